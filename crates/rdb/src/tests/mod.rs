//! Tests of whole files and payloads.

mod damage;
mod encodings;
mod round_trip;

use super::format::checksum_of;

/// A string of fewer than 2^14 bytes.
fn string(text: &[u8]) -> Vec<u8> {
    [&(0x4000 | text.len() as u16).to_be_bytes(), text].concat()
}

/// A file with this header and these records.
fn file(header: &str, records: &[&[u8]]) -> Vec<u8> {
    let mut file = [header.as_bytes(), &records.concat(), b"\xff"].concat();
    file.extend(checksum_of(&file).to_le_bytes());
    file
}
