//! Forms that only other servers write, put together by hand.

use ochre_storage::{DbIndex, UnixMillis};

use super::{file, string};
use crate::packed::listpack::tests::build as listpack;
use crate::packed::ziplist::tests::build as ziplist;
use crate::samples::{dataset, load, load_options};

/// The record of the key `k`.
pub(super) fn record(code: u8, parts: &[&[u8]]) -> Vec<u8> {
    [&[code, 1, b'k'], &parts.concat()[..]].concat()
}

/// A stream's one node: entries 5-1 (deleted), 5-2 with the shared field, and 6-0 with its own.
pub(super) fn stream_node(edit: impl FnOnce(&mut Vec<&str>)) -> Vec<u8> {
    let mut node: Vec<_> =
        "2 1 1 f 0  3 0 0 x 4  2 0 1 y 4  0 1 -1 1 g z 6".split_whitespace().collect();
    edit(&mut node);
    [&[1][..], &string(&(5u128 << 64 | 1).to_be_bytes()), &string(&listpack(&node))].concat()
}

/// Each record, and the lines of its value.
pub(super) fn cases() -> Vec<(Vec<u8>, &'static [&'static str])> {
    let (ab, pairs) =
        (string(&ziplist(&[b"\x01a", b"\xf3"])), string(&listpack(&["b", "1.5", "a", "2"])));
    let (id, time) = ((5u128 << 64 | 2).to_be_bytes(), |time: i64| time.to_le_bytes());
    let pending = [&[1][..], &id, &time(8), b"\x03\x01\x01c", &time(9)].concat();
    let node = stream_node(|_| {});
    vec![
        (record(0, &[b"\xc1\x00\x80"]), &["string", "-32768"]),
        (record(0, &[b"\x81\0\0\0\0\0\0\0\x02hi"]), &["string", "hi"]),
        (record(0, &[b"\xc3\x04\x05\x00a\x40\x00"]), &["string", "aaaaa"]),
        (record(1, &[b"\x02\x01a\xc0\x02"]), &["list", "a", "2"]),
        (record(10, &[&ab]), &["list", "a", "2"]),
        (record(14, &[&[3], &ab, &string(&ziplist(&[])), &ab]), &["list", "a", "2", "a", "2"]),
        (record(18, &[b"\x02\x01\x03big\x02", &pairs]), &["list", "big", "b", "1.5", "a", "2"]),
        (record(2, &[b"\x02\x01a\xc0\x02"]), &["set", "2", "a"]),
        (record(11, &[b"\x0c\x02\0\0\0\x02\0\0\0\xff\xff\x07\0"]), &["set", "-1", "7"]),
        (record(20, &[&pairs]), &["set", "1.5", "2", "a", "b"]),
        (record(4, &[b"\x01\x01a\x01b"]), &["hash", "a=b"]),
        (record(9, &[b"\x07\x01\x01a\x01\0b\xff"]), &["hash", "a=b"]),
        (record(13, &[&ab]), &["hash", "a=2"]),
        (record(16, &[&pairs]), &["hash", "a=2", "b=1.5"]),
        (
            record(3, &[b"\x03\x01a\xfe\x01b\xff\x01c\x031e2"]),
            &["zset", "b=-inf", "c=100.0", "a=inf"],
        ),
        (record(5, &[b"\x01\x01a", &0.5f64.to_le_bytes()]), &["zset", "a=0.5"]),
        (record(12, &[&ab]), &["zset", "a=2.0"]),
        (record(17, &[&pairs]), &["zset", "b=1.5", "a=2.0"]),
        (
            record(15, &[&node, b"\x02\x06\x00\x01\x01g\x06\x00", &pending, &[1], &id]),
            &[
                "stream",
                "entries_added: 2",
                "5-2 [([102], [121])]",
                "6-0 [([103], [122])]",
                "read: Some(2)",
                "time: 8, count: 3",
                "9, Some(9)",
            ],
        ),
        (
            record(
                21,
                &[
                    &node,
                    b"\x02\x06\x00\x05\x02\x05\x01\x03\x01\x01g\x05\x02\x02",
                    &pending,
                    &time(7),
                    &[1],
                    &id,
                ],
            ),
            &[
                "stream",
                "seq: 1 }, entries_added: 3",
                "5-2",
                "6-0",
                "read: Some(2)",
                "time: 8, count: 3",
                "9, Some(7)",
            ],
        ),
    ]
}

#[test]
fn every_encoding_is_read() {
    for (record, expected) in cases() {
        let (keyspace, _) = load(&file("REDIS0011", &[&record]), load_options()).unwrap();
        let (_, (_, lines)) = dataset(&keyspace).pop_first().unwrap();
        let agree = |(line, part): (&String, &&str)| {
            if expected[0] == "stream" { line.contains(part) } else { line == part }
        };
        assert!(
            lines.len() == expected.len() && lines.iter().zip(expected).all(agree),
            "{lines:?}"
        );
    }
}

#[test]
fn the_oldest_files_have_expiry_in_seconds_and_no_checksum() {
    let (keyspace, _) =
        load(b"REDIS0001\xfe\x03\xfd\x02\0\0\0\0\x01k\x01v\xff", load_options()).unwrap();
    assert_eq!(dataset(&keyspace)[&(DbIndex(3), b"k".to_vec())].0, Some(UnixMillis(2000)));
}

#[test]
fn later_versions_load_if_they_hold_known_types() {
    for header in ["REDIS0012", "REDIS0013", "VALKEY080"] {
        let slot_info = b"\xf4\x05\x01\x00";
        let (_, loaded) =
            load(&file(header, &[slot_info, &record(0, &[b"\x01v"])]), load_options()).unwrap();
        assert_eq!(loaded.keys, 1);
    }
}

#[test]
fn other_types_are_refused_by_key_and_name() {
    let json_module = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    let cases = [
        (
            "REDIS0012",
            record(24, &[]),
            "key \"k\": the value is a hash with field expiry (RDB type 24)",
        ),
        (
            "VALKEY080",
            record(22, &[]),
            "key \"k\": the value is a hash with field expiry (RDB type 22)",
        ),
        ("VALKEY080", record(24, &[]), "key \"k\": the value is an unknown type (RDB type 24)"),
        (
            "REDIS0009",
            record(7, &[json_module]),
            "key \"k\": the data belongs to the module type ReJSON-RL",
        ),
        ("REDIS0009", [&[247][..], json_module].concat(), "module type ReJSON-RL"),
        ("REDIS0013", vec![243], "(RDB opcode 243)"),
        ("REDIS00x1", vec![], "not an RDB file"),
        ("REDIS0000", vec![], "not an RDB file"),
    ];
    for (header, record, expected) in cases {
        let error = load(&file(header, &[&record]), load_options()).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
