use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::record::Record;

#[derive(Clone)]
struct Timed([u8; 4], Option<UnixMillis>);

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

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn behaves_as_a_map_and_clones_stay_put(steps in vec(step(), 1..10), reserved in 0..3000usize) {
        let (mut table, mut model) = (Table::with_capacity(reserved), Model::new());
        for step in &steps {
            let before = (table.clone(), model.clone());
            apply(step, &mut table, &mut model);
            assert_equal(&before.0, &before.1);
        }
        assert_equal(&table, &model);
    }

    #[test]
    fn a_scan_returns_each_lasting_item_once(steps in vec((step(), 1..900usize), 1..10)) {
        let (mut table, mut model) = (Table::default(), Model::new());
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
    let mut table = Table::default();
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
