//! Damaged files and payloads give errors, or else values that are sound.

use ochre_storage::{Entry, Value};

use super::encodings::{cases, record, stream_node};
use super::{file, string};
use crate::packed::listpack::tests::build as listpack;
use crate::payload::{self, Payload};
use crate::samples::{WRITE, entries, keyspace_of, lines, load, load_options, save};
use crate::{Checksum, Compression, Error, Limits, Problem, Reader, Record};

fn read_all(file: &[u8], checksum: Checksum) -> Result<Vec<Entry>, Error> {
    let mut reader = Reader::new(file, Limits::default(), checksum)?;
    let mut entries = Vec::new();
    while let Some(record) = reader.next_record()? {
        if let Record::Key { entry, .. } = record {
            entries.push(entry);
        }
    }
    Ok(entries)
}

fn restore(bytes: &[u8], checksum: Checksum) -> Option<Entry> {
    Payload::open(bytes, checksum)?.entry(b"k", None, Limits::default()).ok()
}

fn own_entries() -> Vec<Entry> {
    entries("", &[b"a".repeat(30), b"12".to_vec(), b"b".to_vec(), b"-70000".to_vec()], &[1.5, 3.0])
}

fn own_file() -> Vec<u8> {
    save(&keyspace_of((0..).zip(own_entries())), WRITE)
}

/// Every encoding, with a footer whose checksum is not filled in.
fn payloads() -> Vec<Vec<u8>> {
    let foreign = cases().into_iter().map(|(r, _)| [&r[..1], &r[3..], &[11, 0], &[0; 8]].concat());
    let own =
        own_entries().into_iter().map(|e| payload::dump(e.value(), Compression::Off).unwrap());
    foreign.chain(own).collect()
}

/// A sound value has as many distinct elements as it says, and survives being written again.
fn assert_sound(value: Value<'_>) {
    let mut found = lines(value);
    let again = restore(&payload::dump(value, Compression::Off).unwrap(), Checksum::On).unwrap();
    assert_eq!(lines(again.value()), found);
    assert!(!value.is_spent());
    if let Value::Set(_) | Value::Hash(_) | Value::SortedSet(_) = value {
        found.dedup();
        assert_eq!(found.len(), 1 + value.elements());
    }
}

/// Each byte in turn gets small changes, and the values that mean "long" or "special".
fn mutations(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).flat_map(move |at| {
        let old = bytes[at];
        let new = [old.wrapping_add(1), old.wrapping_sub(1), 0, 0x80, 0x81, 0xc3, 0xf0, 0xff];
        let changed = new.into_iter().filter(move |&new| new != old).map(|new| vec![new]);
        let huge_length = vec![0x81, 0x3f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff];
        changed
            .chain([vec![], huge_length])
            .map(move |new| [&bytes[..at], &new, &bytes[at + 1..]].concat())
    })
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    let file = own_file();
    for len in 0..file.len() {
        let error = read_all(&file[..len], Checksum::On).err().unwrap();
        assert!(matches!(error.problem, Problem::Truncated), "{error}");
    }
}

#[test]
fn a_changed_file_is_refused_or_without_its_checksum_sound() {
    let file = own_file();
    // A changed version may be one that has no checksum.
    for rest in mutations(&file[9..]) {
        let changed = [&file[..9], &rest].concat();
        if let Ok(entries) = read_all(&changed, Checksum::Off) {
            entries.iter().for_each(|entry| assert_sound(entry.value()));
            // Zeros where a checksum is expected mean that none was computed.
            let ends_early = changed.windows(9).any(|end| end == b"\xff\0\0\0\0\0\0\0\0");
            assert!(
                changed.starts_with(&file)
                    || ends_early
                    || read_all(&changed, Checksum::On).is_err()
            );
        }
    }
}

#[test]
fn a_payload_cut_anywhere_is_refused() {
    for (record, _) in cases() {
        for len in 3..record.len() {
            assert!(
                restore(&[&record[..1], &record[3..len], &[0; 10]].concat(), Checksum::Off)
                    .is_none()
            );
        }
    }
}

#[test]
fn a_changed_payload_is_refused_or_without_its_checksum_sound() {
    let mut accepted = 0;
    for payload in payloads() {
        for changed in mutations(&payload) {
            assert!(restore(&changed, Checksum::On).is_none());
            if let Some(entry) = restore(&changed, Checksum::Off) {
                assert_sound(entry.value());
                accepted += 1;
            }
        }
    }
    assert!(accepted > 1000);
}

#[test]
fn inconsistent_values_are_refused() {
    let packed = |texts: &[&str]| string(&listpack(texts));
    let stream = |node: &[u8], rest: &[u8]| record(15, &[node, rest]);
    let (node, plain) = (stream_node(|_| {}), b"\x02\x06\x00\x00");
    let pending = [&b"\x02\x06\x00\x01\x01g\x06\x00\x01"[..], &[0; 25], &[0]].concat();
    let cases = [
        (record(2, &[b"\x02\x011\xc0\x01"]), "occurs twice"),
        (record(20, &[&packed(&["a", "a"])]), "occurs twice"),
        (record(4, &[b"\x02\x01a\x01b\x01a\x01c"]), "occurs twice"),
        (record(16, &[&packed(&["a", "1", "a", "2"])]), "occurs twice"),
        (record(17, &[&packed(&["a", "1", "a", "2"])]), "occurs twice"),
        (record(16, &[&packed(&["a"])]), "no value"),
        (record(17, &[&packed(&["a", "nan"])]), "not a number"),
        (record(17, &[&packed(&["a", "high"])]), "not a number"),
        (record(3, &[b"\x01\x01a\xfd"]), "not a number"),
        (record(5, &[b"\x01\x01a", &f64::NAN.to_le_bytes()]), "not a number"),
        (record(18, &[b"\x01\x03\x01a"]), "unknown kind"),
        (stream(&node, b"\x03\x06\x00\x00"), "length differs"),
        (stream(&node, b"\x02\x05\x09\x00"), "beyond its last id"),
        (stream(&node, &pending), "no consumer"),
        (stream(&stream_node(|node| node[16] = "0"), plain), "out of order"),
        (stream(&stream_node(|node| node[5] = "2"), plain), "node is invalid"),
        (stream(&stream_node(|node| node[9] = "5"), plain), "node is invalid"),
        (stream(&stream_node(|node| node.push("0")), plain), "node is invalid"),
        (b"\xfc\0\0\0\0\0\0\0\0".to_vec(), "a key is missing"),
    ];
    for (record, expected) in cases {
        let error =
            read_all(&file("REDIS0011", &[&record]), Checksum::On).err().unwrap().to_string();
        assert!(error.contains(expected), "{error} lacks {expected}");
    }
}

#[test]
fn an_empty_collection_is_skipped_in_a_file_and_refused_in_a_payload() {
    let nothing = string(&listpack(&[""; 0]));
    let plain = [1, 2, 3, 4, 5, 14, 18].map(|code| (code, &[0][..]));
    for (code, value) in plain.into_iter().chain([16, 17, 20].map(|code| (code, &nothing[..]))) {
        let file = file("REDIS0011", &[&record(code, &[value]), &record(0, &[b"\x01v"])]);
        let (_, loaded) = load(&file, load_options()).unwrap();
        assert_eq!((loaded.empty_keys, loaded.keys), (1, 1));
        assert!(restore(&[&[code], value, &[0; 10]].concat(), Checksum::Off).is_none());
    }
}
