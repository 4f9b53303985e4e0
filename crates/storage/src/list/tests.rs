use std::collections::VecDeque;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::memory::Loan;

type Model = VecDeque<Vec<u8>>;

#[derive(Clone, Debug)]
enum Step {
    Push(End, Vec<u8>),
    Insert(Index, Vec<u8>),
    Set(Index, Vec<u8>),
    Discard(End, usize),
    Remove(Vec<u8>, End, usize),
    Search(Vec<u8>, End, usize),
    Read(Index, usize),
    Snapshot,
    Rebuild,
}

fn element() -> impl Strategy<Value = Vec<u8>> {
    let words = &["", "a", "0", "-0", "007", "+1", "-1", "128", "9223372036854775808"];
    let lengths = &[245, 246, 900, 900, 2000, 2000, 4090, 65_535, 65_536];
    prop_oneof![
        4 => select(words).prop_map(Vec::from),
        2 => (any::<i64>(), 0..64u32).prop_map(|(bits, shift)| (bits >> shift).to_string().into()),
        2 => select(lengths).prop_map(|length| vec![0xff; length]),
    ]
}

fn step() -> impl Strategy<Value = Step> {
    let end = || select(&[End::Front, End::Back]);
    let count = || prop_oneof![9 => 0..5usize, 1 => Just(usize::MAX)];
    prop_oneof![
        12 => (end(), element()).prop_map(|(end, element)| Step::Push(end, element)),
        5 => (any::<Index>(), element()).prop_map(|(at, element)| Step::Insert(at, element)),
        5 => (any::<Index>(), element()).prop_map(|(at, element)| Step::Set(at, element)),
        3 => (end(), count()).prop_map(|(end, count)| Step::Discard(end, count)),
        3 => (element(), end(), count()).prop_map(|(e, end, count)| Step::Remove(e, end, count)),
        2 => (element(), end(), count()).prop_map(|(e, end, count)| Step::Search(e, end, count)),
        3 => (any::<Index>(), count()).prop_map(|(at, count)| Step::Read(at, count)),
        1 => Just(Step::Snapshot),
        1 => Just(Step::Rebuild),
    ]
}

fn owned<'a>(elements: impl Iterator<Item = Element<'a>>) -> Model {
    elements.map(|element| element.to_vec()).collect()
}

fn indices_from(end: End, len: usize) -> impl Iterator<Item = usize> {
    (0..len).map(move |depth| if end == End::Front { depth } else { len - 1 - depth })
}

fn apply(step: Step, list: &mut List, model: &mut Model, limits: Limits) {
    let len = model.len();
    match step {
        Step::Push(end, element) => {
            list.push(end, &element, limits);
            model.insert(if end == End::Front { 0 } else { len }, element);
        }
        Step::Insert(at, element) => {
            list.insert(at.index(len + 1), &element, limits);
            model.insert(at.index(len + 1), element);
        }
        Step::Set(at, element) => {
            let found = list.set(at.index(len + 1), &element, limits);
            assert_eq!(found, model.get_mut(at.index(len + 1)).map(|old| *old = element).is_some());
        }
        Step::Discard(end, count) => {
            let expected = indices_from(end, len).take(count).map(|index| &model[index]);
            assert!(owned(list.outermost(end, count)).iter().eq(expected));
            list.discard(end, count, limits);
            model.drain(end.range(count.min(len), len));
        }
        Step::Remove(element, from, limit) => {
            let matches = indices_from(from, len).filter(|&index| model[index] == element);
            let mut doomed: Vec<usize> = matches.take(limit).collect();
            assert_eq!(list.remove(&element, from, limit, limits), doomed.len());
            doomed.sort_unstable();
            doomed.iter().rev().for_each(|&index| drop(model.remove(index)));
        }
        Step::Search(element, from, within) => {
            let expected = indices_from(from, len).take(within).filter(|&i| model[i] == element);
            assert!(list.positions(&element, from, within).eq(expected));
        }
        Step::Read(at, count) => {
            let start = at.index(len + 2);
            let expected = model.iter().skip(start).take(count);
            assert!(owned(list.range(start..start.saturating_add(count))).iter().eq(expected));
            assert_eq!(list.get(start).as_deref(), model.get(start).map(Vec::as_slice));
        }
        Step::Rebuild => *list = List::from_elements(&*model, limits),
        Step::Snapshot => {}
    }
}

fn assert_chunks_are_well_filled(list: &List, limits: Limits) {
    let chunks: Vec<&Chunk> = match &list.0 {
        Repr::Short(chunk) => return assert!(limits.allow(chunk.len(), chunk.size())),
        Repr::Long(chain) => chain.chunks().collect(),
    };
    for chunk in &chunks {
        assert!(chunk.len() == 1 || chunk.len() > 1 && limits.allow(chunk.len(), chunk.size()));
    }
    for pair in chunks.windows(2) {
        assert!(!limits.allow(pair[0].len() + pair[1].len(), pair[0].size() + pair[1].size()));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn behaves_like_a_deque_and_leaves_clones_alone(
        max_listpack_size in select(&[0, 1, 2, 3, 5, 128, -1, -2, -5, i64::MIN]),
        steps in vec(step(), 0..120),
    ) {
        let limits = Limits { max_listpack_size };
        let (mut list, mut model) = (List::default(), Model::new());
        let mut snapshots = Vec::new();
        for step in steps {
            if matches!(step, Step::Snapshot) {
                snapshots.push((Loan::of(&list), model.clone()));
            }
            apply(step, &mut list, &mut model, limits);
            prop_assert_eq!(list.len(), model.len());
            assert_chunks_are_well_filled(&list, limits);
        }
        snapshots.push((Loan::of(&list.clone()), model));
        for (list, model) in snapshots {
            prop_assert!(owned(list.iter()) == model);
            prop_assert!(owned(list.iter().rev()).iter().eq(model.iter().rev()));
        }
    }

    #[test]
    fn the_limit_may_change_at_any_time(steps in vec((step(), -2..6i64), 0..60)) {
        let (mut list, mut model) = (List::default(), Model::new());
        for (step, max_listpack_size) in steps {
            apply(step, &mut list, &mut model, Limits { max_listpack_size });
        }
        prop_assert!(owned(list.iter()) == model);
    }
}

#[test]
fn turns_long_past_the_limit_and_short_at_half_of_it() {
    // 80 entries of 102 bytes are the most that fit in 8 KB.
    for (max_listpack_size, most) in [(10, 10), (-2, 80)] {
        let limits = Limits { max_listpack_size };
        let mut list = List::from_elements(vec![[b'x'; 100]; most], limits);
        assert_eq!(list.encoding(), "listpack");
        list.push(End::Front, &[b'x'; 100], limits);
        assert_eq!(list.encoding(), "quicklist");
        list.discard(End::Back, most / 2, limits);
        assert_eq!(list.encoding(), "quicklist");
        list.discard(End::Back, 1, limits);
        assert_eq!(list.encoding(), "listpack");
    }
}

#[test]
fn the_largest_chunk_counts_its_smallest_entries() {
    let limits = Limits { max_listpack_size: -5 };
    let mut list = List::default();
    for _ in 0..70_000 {
        list.push(End::Back, b"", limits);
    }
    assert_eq!((list.len(), list.iter().count()), (70_000, 70_000));
}

#[test]
fn a_queue_wastes_little_memory_as_it_fills_and_drains() {
    let (mut list, limits) = (List::default(), Limits::default());
    for _ in 0..20_000 {
        list.push(End::Front, &[b'x'; 30], limits);
    }
    assert!(list.heap_size(0) < 20_000 * 33, "{}", list.heap_size(0));
    for _ in 0..19_990 {
        list.discard(End::Back, 1, limits);
    }
    assert!(list.heap_size(0) <= 2 * 10 * 33, "{}", list.heap_size(0));
}
