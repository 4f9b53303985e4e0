//! The one place where a file's encoding and line ends are undone.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Far above any real configuration, and low enough that naming a data file by mistake is harmless.
const MAX_FILE_SIZE: u64 = 64 << 20;

/// A file's text with `\n` line ends and no byte-order mark. UTF-16 and UTF-32 have become UTF-8;
/// bytes of any other encoding are as they were.
#[derive(Default)]
pub(crate) struct FileText {
    pub bytes: Vec<u8>,
    pub had_crlf: bool,
}

/// Reads another file that people edit, such as the ACL file, as a configuration file is read.
/// One that is not text gives `InvalidData`.
pub fn read_text(file: impl Read) -> io::Result<Vec<u8>> {
    FileText::read(file).map(|text| text.bytes)
}

impl FileText {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        File::open(path).and_then(Self::read)
    }

    pub(crate) fn read(source: impl Read) -> io::Result<Self> {
        let invalid = |why| io::Error::new(io::ErrorKind::InvalidData, why);
        let mut raw = Vec::new();
        if source.take(MAX_FILE_SIZE).read_to_end(&mut raw)? as u64 == MAX_FILE_SIZE {
            return Err(invalid("too large for a configuration file"));
        }
        let decoded = decode(raw)
            .filter(|text| !text.contains(&0))
            .ok_or_else(|| invalid("not a text file, or damaged UTF-16"))?;
        let had_crlf = decoded.windows(2).any(|pair| pair == b"\r\n");
        let mut bytes = Vec::with_capacity(decoded.len());
        let mut rest = decoded.as_slice();
        loop {
            let at_line_start = bytes.last().is_none_or(|&byte| byte == b'\n');
            rest = match rest {
                [] => return Ok(Self { bytes, had_crlf }),
                // Files joined with `cat` have a mark at the start of each part.
                [0xef, 0xbb, 0xbf, after @ ..] if at_line_start => after,
                [b'\r', after @ ..] if after.starts_with(b"\n") => after,
                [byte, after @ ..] => {
                    bytes.push(if *byte == b'\r' { b'\n' } else { *byte });
                    after
                }
            };
        }
    }
}

/// Without a mark, the zero byte of the first character gives UTF-16 away: it is always ASCII.
fn decode(raw: Vec<u8>) -> Option<Vec<u8>> {
    match raw.as_slice() {
        [0xff, 0xfe, 0, 0, ..] => utf32(&raw, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(&raw, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(&raw, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(&raw, u16::from_be_bytes),
        _ => Some(raw),
    }
}

fn utf16(raw: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (units, []) = raw.as_chunks() else { return None };
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    text.ok().map(String::into_bytes)
}

fn utf32(raw: &[u8], unit: fn([u8; 4]) -> u32) -> Option<Vec<u8>> {
    let (units, []) = raw.as_chunks() else { return None };
    let text: Option<String> = units.iter().map(|&bytes| char::from_u32(unit(bytes))).collect();
    text.map(String::into_bytes)
}
