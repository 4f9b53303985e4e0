use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::record::Record;

#[derive(Clone)]
struct Timed([u8; 4], Option<UnixMillis>);

impl Piece for Timed {}

impl Item for Timed {
    fn key(&self) -> &[u8] {
        &self.0
    }

    fn prefetch(&self) {}

    fn deadline(&self) -> Option<UnixMillis> {
        self.1
    }
}

type Model = BTreeMap<[u8; 4], Option<UnixMillis>>;

/// Steps act on ranges of keys, so that a few of them split and merge segments.
#[derive(Clone, Debug)]
enum Step {
    Insert { from: u32, count: u32, timed: bool },
    Remove { from: u32, count: u32 },
    Sweep(i64),
}

fn step() -> impl Strategy<Value = Step> {
    let range = || (0..3000u32, prop_oneof![0..20u32, 0..6000u32]);
    prop_oneof![
        3 => (range(), any::<bool>()).prop_map(|((from, count), timed)| Step::Insert { from, count, timed }),
        2 => range().prop_map(|(from, count)| Step::Remove { from: from / 50, count }),
        1 => (0..110i64).prop_map(Step::Sweep),
    ]
}

/// Spreads of keys over partitions: all in one, thinly over all, and two crowds among single keys.
pub(crate) const PARTITIONERS: [Partitioner; 3] = [
    |_| Partition::new(u16::MAX),
    |key| Partition::new(number(key).wrapping_mul(40_503)),
    |key| Partition::new(if number(key).is_multiple_of(8) { number(key) } else { number(key) % 2 }),
];

fn number(key: &[u8]) -> u16 {
    u16::from_be_bytes(*key.last_chunk().unwrap())
}

pub(crate) fn partitioner() -> impl Strategy<Value = Option<Partitioner>> {
    proptest::option::weighted(0.6, proptest::sample::select(&PARTITIONERS[..]))
}

fn apply(step: &Step, table: &mut Table<Timed>, model: &mut Model) {
    match *step {
        Step::Insert { from, count, timed } => (from..from + count).for_each(|n| {
            let item = Timed(n.to_be_bytes(), timed.then_some(UnixMillis((n % 100).into())));
            assert_eq!(model.insert(item.0, item.1), table.insert(item).map(|old| old.1));
        }),
        Step::Remove { from, count } => {
            (from..from + count).map(u32::to_be_bytes).for_each(|key| {
                assert_eq!(table.remove(Key::new(&key)).map(|old| old.1), model.remove(&key));
            })
        }
        Step::Sweep(now) => {
            while let Some(segment) = table.next_due_segment(0, UnixMillis(now)) {
                table.sweep_segment(segment, UnixMillis(now), &mut Vec::new());
            }
            model.retain(|_, deadline| deadline.is_none_or(|at| at.0 >= now));
        }
    }
}

fn assert_equal(table: &Table<Timed>, model: &Model) {
    assert_eq!(table.len(), model.len());
    assert_eq!(&table.iter().map(|item| (item.0, item.1)).collect::<Model>(), model);
    assert!(model.keys().all(|key| table.get(Key::new(key)).is_some()));
    assert_eq!(table.timed_len(), model.values().flatten().count());
    assert_eq!(table.random().is_some(), !model.is_empty());
    assert_eq!(
        table.random_timed().and_then(|slot| table.at(slot).1).is_some(),
        table.timed_len() > 0
    );
}

fn assert_partitions_equal(table: &Table<Timed>, model: &Model, partitioner: Partitioner) {
    let mut expected = vec![Model::new(); Partition::COUNT];
    model.iter().for_each(|(key, at)| _ = expected[partitioner(key).index()].insert(*key, *at));
    let timed = &table.index.partitions().unwrap().timed;
    for (partition, expected) in (0..).map(Partition::new).zip(&expected) {
        let mut listed: Vec<_> = table.in_partition(partition).map(|item| item.0).collect();
        listed.sort();
        assert!(listed.iter().eq(expected.keys()));
        assert_eq!(table.partition_len(partition), expected.len());
        assert_eq!(timed.get(partition), expected.values().flatten().count());
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn behaves_as_a_map_and_clones_stay_put(
        steps in vec(step(), 1..10),
        reserved in 0..3000usize,
        partitioner in partitioner(),
    ) {
        let mut table = partitioner.map_or_else(|| Table::with_capacity(reserved), Table::partitioned);
        let mut model = Model::new();
        for step in &steps {
            let before = (memory::Loan::of(&table), model.clone());
            apply(step, &mut table, &mut model);
            assert_equal(&before.0, &before.1);
        }
        assert_equal(&table, &model);
        partitioner.inspect(|partitioner| assert_partitions_equal(&table, &model, *partitioner));
    }

    #[test]
    fn a_scan_returns_each_lasting_item_once(
        steps in vec((step(), 1..900usize), 1..10),
        partitioner in partitioner(),
    ) {
        let (mut table, mut model) = (partitioner.map_or_else(Table::default, Table::partitioned), Model::new());
        apply(&Step::Insert { from: 0, count: 7000, timed: false }, &mut table, &mut model);
        let mut lasting: BTreeSet<_> = model.keys().copied().collect();
        let (mut seen, mut cursor) = (BTreeSet::new(), Cursor::START);
        for (step, count) in steps.iter().chain([&(Step::Sweep(0), usize::MAX)]) {
            cursor = table.scan(cursor, *count, |item| assert!(seen.insert(item.0)));
            if cursor == Cursor::START {
                break;
            }
            apply(step, &mut table, &mut model);
            lasting.retain(|key| model.contains_key(key));
        }
        prop_assert!(lasting.is_subset(&seen));
    }
}

fn records(count: u32) -> Table<Record> {
    filled(Table::default(), count)
}

fn filled(mut table: Table<Record>, count: u32) -> Table<Record> {
    (0..count).for_each(|n| _ = table.insert(Record::new(&n.to_be_bytes(), b"")));
    table
}

#[test]
fn stays_dense_in_small_segments_and_gives_memory_back() {
    assert_eq!(size_of::<Bucket<Record>>(), 64);
    let mut table = records(40_000);
    assert!(table.overhead() < 16 * table.len());
    assert!(table.segments.iter().all(|segment| segment.buckets.len() <= MAX_BUCKETS));
    (0..40_000u32).for_each(|n| _ = table.remove(Key::new(&n.to_be_bytes())));
    assert!(table.overhead() < 256);
}

#[test]
fn colliding_keys_do_not_blow_up_the_directory() {
    let mut table = Table { salt: 0, ..Table::default() };
    (0..1500u32).for_each(|n| _ = table.insert(Record::new(&n.to_be_bytes(), b"")));
    assert_eq!(table.iter().count(), 1500);
    assert!(table.overhead() < 64 * 1024);
}

#[test]
fn random_items_are_even() {
    let table = records(50);
    let mut hits = [0; 50];
    (0..50_000).for_each(|_| hits[usize::from(table.at(table.random().unwrap()).key()[3])] += 1);
    assert!(hits.iter().all(|count| (700..1300).contains(count)), "{hits:?}");
}

#[test]
fn random_items_stay_even_after_deletion_in_scan_order() {
    let mut table = records(20_000);
    let mut doomed = Vec::new();
    table.scan(Cursor::START, 10_500, |record| doomed.push(record.key().to_vec()));
    doomed.iter().for_each(|key| _ = table.remove(Key::new(key)));
    let mut hits = BTreeMap::<_, u32>::new();
    (0..10_000)
        .for_each(|_| *hits.entry(table.at(table.random().unwrap()).key()).or_default() += 1);
    assert!(hits.values().all(|count| *count < 20));
}

#[test]
fn partitions_stay_dense_in_small_segments_and_give_memory_back() {
    let empty = Table::<Record>::partitioned(PARTITIONERS[0]).overhead();
    let sixty_in_each: Partitioner = |key| Partition::new(number(key) % 666);
    for partitioner in [PARTITIONERS[0], sixty_in_each] {
        let mut table = filled(Table::partitioned(partitioner), 40_000);
        assert!(table.overhead() - empty < 17 * table.len());
        assert!(table.segments.iter().all(|segment| segment.buckets.len() <= MAX_BUCKETS));
        (0..40_000u32).for_each(|n| _ = table.remove(Key::new(&n.to_be_bytes())));
        assert!(table.overhead() - empty < 512);
    }
}

#[test]
fn a_hash_finds_its_key_with_or_without_the_partition() {
    let table = filled(Table::partitioned(PARTITIONERS[2]), 5000);
    for bytes in (0..5000u32).map(u32::to_be_bytes) {
        let prepared = table.prepare(Key::new(&bytes));
        assert_eq!(prepared.hash.partition(), Some(PARTITIONERS[2](&bytes)));
        assert!(table.get(prepared).is_some());
    }
}

#[test]
fn a_scan_skips_empty_partitions() {
    let (table, mut seen) = (filled(Table::partitioned(PARTITIONERS[1]), 10), 0);
    assert_eq!((table.scan(Cursor::START, 10, |_| seen += 1), seen), (Cursor::START, 10));
}

#[test]
fn random_items_are_even_across_uneven_partitions() {
    let table = filled(Table::partitioned(PARTITIONERS[2]), 16_000);
    let mut hits = [0; 8];
    (0..16_000)
        .for_each(|_| hits[usize::from(table.at(table.random().unwrap()).key()[3] % 8)] += 1);
    assert!(hits.iter().all(|count| (1700..2300).contains(count)), "{hits:?}");
}
