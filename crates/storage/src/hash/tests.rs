use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::memory::Loan;
use crate::table::Cursor;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Clone, Debug)]
enum Step {
    Insert(Vec<u8>, Vec<u8>),
    Remove(Vec<u8>),
    Sample(usize),
    Snapshot,
    Rebuild,
}

/// Fields and values come from one pool, so that a value is often mistakable for a field.
fn text() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        40 => (0..30u8).prop_map(|number| number.to_string().into_bytes()),
        1 => Just(Vec::new()),
        1 => Just(vec![b'x'; 300]),
    ]
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        10 => (text(), text()).prop_map(|(field, value)| Step::Insert(field, value)),
        4 => text().prop_map(Step::Remove),
        2 => (0..20usize).prop_map(Step::Sample),
        1 => Just(Step::Snapshot),
        1 => Just(Step::Rebuild),
    ]
}

fn sorted<'a>(pairs: impl IntoIterator<Item = Pair<'a>>) -> Vec<Pair<'a>> {
    let mut pairs: Vec<Pair<'_>> = pairs.into_iter().collect();
    pairs.sort_unstable();
    pairs
}

fn pairs(model: &Model) -> impl ExactSizeIterator<Item = Pair<'_>> + Clone {
    model.iter().map(|(field, value)| (&field[..], &value[..]))
}

fn assert_same(hash: &Hash, model: &Model) {
    let (mut scanned, mut cursor) = (Vec::new(), Cursor::START);
    loop {
        cursor = hash.view().scan(cursor, 3, |pair| scanned.push(pair));
        if cursor == Cursor::START {
            break;
        }
    }
    assert_eq!(sorted(scanned), sorted(pairs(model)));
    assert_eq!(sorted(hash.view().iter()), sorted(pairs(model)));
    assert!(pairs(model).all(|(field, value)| hash.get(field) == Some(value)));
}

proptest! {
    #[test]
    fn behaves_like_a_map_and_leaves_clones_alone(
        max_listpack_entries in 0..30usize,
        max_listpack_value in 299..301usize,
        steps in vec(step(), 0..80),
    ) {
        let limits = Limits { max_listpack_entries, max_listpack_value };
        let fits = |model: &Model| {
            let longest = pairs(model).map(|(field, value)| field.len().max(value.len())).max();
            model.len() <= max_listpack_entries && longest <= Some(max_listpack_value)
        };
        let (mut hash, mut model, mut packed) = (Hash::default(), Model::new(), true);
        let mut snapshots = Vec::new();
        for step in steps {
            match step {
                Step::Insert(field, value) => {
                    let added = hash.insert(&field, &value, limits);
                    prop_assert_eq!(added, model.insert(field, value).is_none());
                }
                Step::Remove(field) => {
                    prop_assert_eq!(hash.remove(&field), model.remove(&field).is_some());
                    prop_assert_eq!(hash.get(&field), None);
                }
                Step::Sample(count) => {
                    let mut sample = sorted(hash.view().sample(count));
                    sample.dedup();
                    prop_assert_eq!(sample.len(), count.min(model.len()));
                    sample.extend(hash.view().draws().take(3).chain(hash.view().random()));
                    prop_assert!(sample.iter().all(|&(field, value)| model[field] == value));
                }
                Step::Snapshot => snapshots.push((Loan::of(&hash), model.clone())),
                Step::Rebuild => (hash, packed) = (Hash::from_pairs(pairs(&model), limits), true),
            }
            packed &= fits(&model);
            prop_assert_eq!(hash.view().encoding(), if packed { "listpack" } else { "hashtable" });
            prop_assert_eq!(hash.view().len(), model.len());
        }
        snapshots.push((Loan::of(&hash.clone()), model));
        for (hash, model) in &snapshots {
            assert_same(hash, model);
        }
    }
}

#[test]
fn a_repeated_field_keeps_its_last_value() {
    let pairs: [Pair<'_>; 3] = [(b"a", b"1"), (b"b", b"2"), (b"a", b"3")];
    let hash = Hash::from_pairs(pairs.into_iter(), Limits::default());
    assert_eq!(sorted(hash.view().iter()), [pairs[2], pairs[1]]);
}

#[test]
fn ten_small_fields_take_192_bytes() {
    let mut hash = Hash::default();
    for number in 0..10 {
        hash.insert(format!("field{number}").as_bytes(), b"0123456789", Limits::default());
    }
    assert_eq!(hash.view().heap_size(0), 192);
}
