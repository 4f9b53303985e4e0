//! What is written is read back unchanged.

use std::io::Read;

use ochre_storage::{Entry, Value};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::format::checksum_of;
use crate::packed::listpack::MAX_PORTABLE_STRING;
use crate::payload::{self, Payload};
use crate::samples::{WRITE, dataset, entries, keyspace_of, lines, load, load_options, save};
use crate::{Checksum, Compression, Limits, Reader, WriteOptions};

fn text() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![number(), vec(any::<u8>(), 0..8), vec(0..2u8, 15..100), Just(b"007".to_vec())]
}

fn number() -> impl Strategy<Value = Vec<u8>> {
    (any::<i64>(), 0..64u32).prop_map(|(number, shift)| (number >> shift).to_string().into_bytes())
}

fn score() -> impl Strategy<Value = f64> {
    use proptest::num::f64::{INFINITE, NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    let any_but_nan = POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO | INFINITE;
    prop_oneof![any_but_nan, any::<i32>().prop_map(f64::from), Just(2f64.powi(63))]
}

fn assert_round_trips(entries: Vec<Entry>, options: WriteOptions) {
    for entry in &entries {
        let bytes = payload::dump(entry.value(), options.compression).unwrap();
        let payload = Payload::open(&bytes, Checksum::On).unwrap();
        let restored = payload.entry(b"key", None, Limits::default()).unwrap();
        assert_eq!(lines(restored.value()), lines(entry.value()));
    }
    let keyspace = keyspace_of((0..16).step_by(5).cycle().zip(entries));
    let (reloaded, _) = load(&save(&keyspace, options), load_options()).unwrap();
    assert_eq!(dataset(&reloaded), dataset(&keyspace));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn every_type_survives_a_file_and_a_payload(
        texts in prop_oneof![vec(text(), 1..6), vec(text(), 100..150), vec(number(), 1..20)],
        scores in vec(score(), 1..20),
        compression in prop_oneof![Just(Compression::On), Just(Compression::Off)],
        checksum in prop_oneof![Just(Checksum::On), Just(Checksum::Off)],
    ) {
        assert_round_trips(entries("", &texts, &scores), WriteOptions { compression, checksum, ..WRITE });
    }
}

#[test]
fn large_collections_and_long_strings_survive() {
    let many: Vec<_> = (0..3000).map(|i| format!("member {i}").into_bytes()).collect();
    assert_round_trips(entries("", &many, &[1.5, 2.0]), WRITE);
    let long = [300_000, 5].map(|len| (0..len).map(|i: u64| (i * i / 7) as u8).collect());
    assert_round_trips(entries("", &long, &[0.0]), WRITE);
}

#[test]
fn small_collections_are_packed_unless_servers_disagree_on_the_form() {
    let codes = |texts: &[Vec<u8>]| {
        let code = |value: Value| payload::dump(value, Compression::On).unwrap()[0];
        entries("", texts, &[1.0]).iter().map(|entry| code(entry.value())).collect::<Vec<_>>()
    };
    assert_eq!(codes(&[b"1".to_vec()]), [18, 11, 16, 17, 19, 0]);
    assert_eq!(codes(&[vec![b'x'; MAX_PORTABLE_STRING]]), [18, 2, 4, 5, 19, 0]);
    assert_eq!(codes(&[vec![b'x'; MAX_PORTABLE_STRING + 1]]), [1, 2, 4, 5, 19, 0]);
}

#[test]
fn the_checksum_is_redis_s() {
    assert_eq!(checksum_of(b"123456789"), 0xe9c6_d914_c4b8_d9ca);
}

#[test]
fn libraries_survive_a_payload() {
    let sources = [b"first".to_vec(), b"second ".repeat(50)];
    let bytes = payload::dump_libraries(&sources, Compression::On).unwrap();
    assert_eq!(Payload::open(&bytes, Checksum::On).unwrap().libraries().unwrap(), sources);
}

#[test]
fn a_slow_source_is_not_read_beyond_the_end() {
    struct Trickle<'a>(&'a [u8]);
    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            assert!(!self.0.is_empty(), "a socket would block here");
            self.0.read(&mut buffer[..3])
        }
    }
    let keyspace = keyspace_of((0..).zip(entries("", &[b"text".repeat(9)], &[1.0])));
    let file = save(&keyspace, WRITE);
    let mut reader = Reader::new(Trickle(&file), Limits::default(), Checksum::On).unwrap();
    while reader.next_record().unwrap().is_some() {}
    assert_eq!(reader.offset(), file.len() as u64);
}
