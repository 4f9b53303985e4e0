use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::memory::Loan;

type Model = BTreeSet<Vec<u8>>;

#[derive(Clone, Debug)]
enum Step {
    Insert(Vec<u8>),
    Remove(Vec<u8>),
    Pop,
    Sample(usize),
    Snapshot,
    Rebuild,
}

fn text() -> impl Strategy<Value = Vec<u8>> {
    let words = &["", "a", "-0", "01", "+1", "1 ", "9223372036854775808", "-9223372036854775808"];
    prop_oneof![
        20 => (-9..9i8).prop_map(|small| small.to_string().into()),
        8 => (any::<i64>(), 0..64u32).prop_map(|(bits, shift)| (bits >> shift).to_string().into()),
        2 => select(words).prop_map(Vec::from),
    ]
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        10 => text().prop_map(Step::Insert),
        3 => text().prop_map(Step::Remove),
        1 => Just(Step::Pop),
        2 => (0..20usize).prop_map(Step::Sample),
        1 => Just(Step::Snapshot),
        1 => Just(Step::Rebuild),
    ]
}

fn limits() -> impl Strategy<Value = Limits> {
    (0..30usize, 0..30usize, 15..25usize).prop_map(|(integers, entries, value)| Limits {
        max_intset_entries: integers,
        max_listpack_entries: entries,
        max_listpack_value: value,
    })
}

fn build(model: &Model, limits: Limits) -> Set {
    Set::from_members(model.iter().map(Vec::as_slice), limits)
}

/// Fails if a member comes twice.
fn collect<'a>(members: impl IntoIterator<Item = Element<'a>>) -> Model {
    let mut model = Model::new();
    members.into_iter().for_each(|member| assert!(model.insert(member.to_vec())));
    model
}

fn assert_same(set: &Set, model: &Model) {
    let (mut scanned, mut cursor) = (Vec::new(), Cursor::START);
    loop {
        cursor = set.scan(cursor, 3, |member| scanned.push(member));
        if cursor == Cursor::START {
            break;
        }
    }
    assert_eq!(&collect(scanned), model);
    assert_eq!(&collect(set.iter()), model);
    assert!(model.iter().all(|member| set.contains(member)));
    assert!(set.integers().is_none_or(Iterator::is_sorted));
}

proptest! {
    #[test]
    fn behaves_like_a_set_and_leaves_clones_alone(limits in limits(), steps in vec(step(), 0..80)) {
        let (mut set, mut model) = (Set::default(), Model::new());
        let mut snapshots = Vec::new();
        for step in steps {
            match step {
                Step::Insert(new) => prop_assert_eq!(set.insert(&new, limits), model.insert(new)),
                Step::Remove(old) => {
                    prop_assert_eq!(set.remove(&old), model.remove(&old));
                    prop_assert!(!set.contains(&old));
                }
                Step::Pop => {
                    let expected = (!model.is_empty()).then_some(true);
                    prop_assert_eq!(set.pop(|member| model.remove(member)), expected);
                }
                Step::Sample(count) => {
                    let sample = collect(set.sample(count));
                    prop_assert_eq!(sample.len(), count.min(model.len()));
                    prop_assert!(sample.is_subset(&model));
                }
                Step::Snapshot => snapshots.push((Loan::of(&set), model.clone())),
                Step::Rebuild => set = build(&model, limits),
            }
            prop_assert_eq!(set.len(), model.len());
        }
        snapshots.push((Loan::of(&set.clone()), model));
        for (set, model) in &snapshots {
            assert_same(set, model);
        }
    }

    #[test]
    fn algebra_agrees_with_the_model(
        limits in limits(),
        first in btree_set(text(), 0..30),
        others in vec(btree_set(text(), 0..8), 0..8),
    ) {
        let sets: Vec<Set> = [&first].into_iter().chain(&others).map(|m| build(m, limits)).collect();
        let sets: Vec<&Set> = sets.iter().collect();
        let fold = |combine: fn(&Model, &Model) -> Model| {
            others.iter().fold(first.clone(), |result, other| combine(&result, other))
        };
        prop_assert_eq!(collect(algebra::intersection(sets.clone())), fold(|a, b| a & b));
        prop_assert_eq!(collect(algebra::union(&sets)), fold(|a, b| a | b));
        prop_assert_eq!(collect(algebra::difference(sets[0], sets[1..].to_vec())), fold(|a, b| a - b));
    }
}

#[test]
fn changes_form_at_the_limits() {
    let limits = Limits { max_intset_entries: 4, max_listpack_entries: 3, max_listpack_value: 2 };
    for (members, encoding) in [
        ("1 2 3 4 4", "intset"),
        ("1 2 3 4 5", "hashtable"),
        ("1 2 a a", "listpack"),
        ("1 2 3 a", "hashtable"),
        ("100 a", "hashtable"),
        ("1 abc", "hashtable"),
        ("a b c d", "hashtable"),
        ("01", "listpack"),
    ] {
        let mut set = Set::default();
        for member in members.split(' ') {
            set.insert(member.as_bytes(), limits);
        }
        assert_eq!(set.encoding(), encoding, "{members}");
    }
}

#[test]
fn every_way_of_choosing_is_fair_in_every_form() {
    let ways: [fn(&Set) -> Vec<Element<'_>>; 4] = [
        |set| set.random().into_iter().collect(),
        |set| set.draws().take(20).collect(),
        |set| set.sample(4),
        |set| set.sample(15),
    ];
    fastrand::seed(1);
    for prefix in ["", "packed", &"long".repeat(20)] {
        let model = (0..20).map(|number| format!("{prefix}{number}").into_bytes()).collect();
        let set = build(&model, Limits::default());
        for way in ways {
            let mut tally = BTreeMap::<Vec<u8>, u32>::new();
            for member in std::iter::repeat_with(|| way(&set)).flatten().take(12_000) {
                *tally.entry(member.to_vec()).or_default() += 1;
            }
            // Each is expected 600 times, and these bounds are eight standard deviations away.
            assert_eq!(tally.len(), 20);
            assert!(tally.values().all(|times| (400..800).contains(times)), "{tally:?}");
        }
    }
}
