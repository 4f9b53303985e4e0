use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const LIMITS: Limits = Limits { sparse_max_bytes: 3000 };

fn of_numbers(numbers: Range<u32>) -> HyperLogLog<Vec<u8>> {
    let mut sketch = HyperLogLog::default();
    sketch.add(numbers.map(|number| number.to_string()), LIMITS).unwrap();
    sketch
}

fn union_of(sketch: &HyperLogLog<Vec<u8>>) -> Union {
    let mut union = Union::default();
    union.include(sketch).unwrap();
    union
}

#[test]
fn bytes_are_those_that_redis_stores() {
    let mut sketch = HyperLogLog::default();
    sketch.add(["", "a", "12345678", "more than sixteen bytes"], LIMITS).unwrap();
    assert_eq!(sketch.bytes, b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80J{\x80L\xb4\x84R\x1f\x88HR\x84NW");
    assert_eq!(of_numbers(0..1000).bytes.len(), 1923);
}

#[test]
fn estimates_are_those_that_redis_gives() {
    assert_eq!(of_numbers(0..0).estimate(), Ok(0));
    assert_eq!(of_numbers(0..1000).estimate(), Ok(1001));
    assert_eq!(of_numbers(0..50_000).estimate(), Ok(50_354));
}

#[test]
fn the_cached_count_lasts_until_a_register_changes() {
    let mut sketch = of_numbers(0..3);
    assert_eq!(sketch.cached_count(), None);
    assert_eq!(sketch.refresh_count(), Ok(3));
    assert_eq!((sketch.is_changed_by(b"2"), sketch.add(["2"], LIMITS)), (Ok(false), Ok(false)));
    assert_eq!(sketch.cached_count(), Some(3));
    assert_eq!((sketch.is_changed_by(b"3"), sketch.add(["3"], LIMITS)), (Ok(true), Ok(true)));
    assert_eq!(sketch.cached_count(), None);
}

#[test]
fn merging_equals_adding_everything() {
    for (end, encoding) in [(200, Encoding::Sparse), (4000, Encoding::Dense)] {
        let mut merged = of_numbers(0..100);
        merged.merge(&union_of(&of_numbers(50..end)), LIMITS).unwrap();
        assert_eq!(merged.encoding(), encoding);
        assert_eq!(union_of(&merged).registers(), union_of(&of_numbers(0..end)).registers());
    }
}

#[test]
fn saturated_registers_give_a_count_that_can_be_cached() {
    let mut sketch = HyperLogLog::default();
    sketch.make_dense().unwrap();
    sketch.bytes[HEADER_LENGTH..].fill(0xff);
    assert_eq!(sketch.refresh_count(), Ok(i64::MAX as u64));
    assert_eq!(sketch.cached_count(), Some(i64::MAX as u64));
}

#[test]
fn a_bad_header_is_refused() {
    let good = of_numbers(0..3).bytes;
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    for bytes in [good[..15].to_vec(), with(0, b'h'), with(ENCODING_AT, 0), with(ENCODING_AT, 2)] {
        assert_eq!(HyperLogLog::parse(bytes).err(), Some(Error::NotHyperLogLog));
    }
}

#[test]
fn the_self_test_passes() {
    assert_eq!(self_test(), Ok(()));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn registers_match_an_array(
        steps in vec((prop_oneof![0..12usize, 60..70usize, 16380..REGISTERS, 0..REGISTERS], 1..4u8), 0..80),
        last_rank in 1..=51u8,
        sparse_max_bytes in 0..300usize,
    ) {
        let mut sketch = HyperLogLog::default();
        let mut model = Union::default();
        let longest_sparse = sparse_max_bytes.max(sketch.bytes.len());
        for (register, rank) in steps.into_iter().chain([(5, last_rank)]) {
            let raised = sketch.raise(Observation { register, rank }, Limits { sparse_max_bytes });
            prop_assert_eq!(raised, Ok(rank > model.registers[register]));
            model.registers[register] = model.registers[register].max(rank);
            prop_assert!(sketch.encoding() == Encoding::Dense || sketch.bytes.len() <= longest_sparse);
        }
        prop_assert!(union_of(&sketch).registers == model.registers);
        prop_assert_eq!(sketch.estimate(), Ok(model.estimate()));
    }

    #[test]
    fn damaged_runs_give_errors_and_change_nothing(cut in 0..3usize, tail in vec(any::<u8>(), 0..4)) {
        let good = of_numbers(0..20).bytes;
        let bytes = [&good[..good.len() - cut], &tail].concat();
        let mut sketch = HyperLogLog::parse(bytes.clone()).unwrap();
        let covered: usize = sketch.runs().unwrap().map(|run| run.length).sum();
        prop_assume!(covered != REGISTERS);

        prop_assert_eq!(sketch.add(["new"], LIMITS), Err(Error::Corrupt));
        prop_assert_eq!(sketch.refresh_count(), Err(Error::Corrupt));
        prop_assert_eq!(sketch.make_dense(), Err(Error::Corrupt));
        prop_assert_eq!(sketch.merge(&Union::default(), LIMITS), Err(Error::Corrupt));
        prop_assert_eq!(sketch.bytes, bytes);
    }
}
