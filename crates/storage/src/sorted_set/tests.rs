//! A sorted set against a sorted vector.

use std::collections::BTreeSet;
use std::ops::RangeBounds;

use fastrand::Rng;
use proptest::prelude::*;

use super::*;
use crate::memory::Loan;

type Model = Vec<(Score, Vec<u8>)>;

/// Kinds of data that stress different parts of a node's prefix and heads.
#[derive(Clone, Copy, Debug)]
struct Shape {
    distinct_scores: u64,
    shared_prefix: usize,
    distinct_members: u32,
}

impl Shape {
    fn score(self, rng: &mut Rng) -> Score {
        const SPECIAL: [f64; 7] =
            [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, -1.5, 5e-324, f64::MAX];
        let pick = rng.u64(..self.distinct_scores);
        Score::new(SPECIAL.get(pick as usize).copied().unwrap_or(pick as f64 / 10.0 - 50.0))
            .unwrap()
    }

    /// Members of many lengths, often ending in the zeros that also pad a probe.
    fn member(self, rng: &mut Rng) -> Vec<u8> {
        let mut member = vec![b'p'; self.shared_prefix];
        let mut digits = rng.u32(..self.distinct_members);
        while digits > 0 {
            digits -= 1;
            member.push([0, 1, b'p', 255][digits as usize % 4]);
            digits /= 4;
        }
        member
    }
}

fn shape(distinct_members: impl Strategy<Value = u32>) -> impl Strategy<Value = Shape> {
    let scores = prop::sample::select(&[1, 9, 100_000][..]);
    let prefixes = prop::sample::select(&[0, 5, 34, 60][..]);
    (scores, prefixes, distinct_members).prop_map(
        |(distinct_scores, shared_prefix, distinct_members)| Shape {
            distinct_scores,
            shared_prefix,
            distinct_members,
        },
    )
}

fn owned<'a>(entries: impl Iterator<Item = Scored<'a>>) -> Model {
    entries.map(|entry| (entry.score, entry.member.to_vec())).collect()
}

fn bound<T>(value: T, rng: &mut Rng) -> Bound<T> {
    match rng.u8(..5) {
        0 => Bound::Unbounded,
        1 | 2 => Bound::Included(value),
        _ => Bound::Excluded(value),
    }
}

fn assert_equal(set: &SortedSet, model: &Model) {
    if let Encoding::Large(large) = &set.0 {
        large.tree().check();
    }
    assert_eq!(set.len(), model.len());
    assert_eq!(&owned(set.iter()), model);
    let (mut scanned, mut cursor) = (Vec::new(), Cursor::START);
    loop {
        cursor = set.scan(cursor, 10, |entry| scanned.push(entry));
        if cursor == Cursor::START {
            break;
        }
    }
    scanned.sort();
    assert_eq!(&owned(scanned.into_iter()), model);
}

fn write(set: &mut SortedSet, model: &mut Model, shape: Shape, limits: Limits, rng: &mut Rng) {
    if rng.u8(..100) == 0 {
        let start = rng.usize(..=model.len());
        let end = start + rng.usize(..=model.len() / 4 + 2);
        set.remove_range(start..end);
        model.drain(start..end.min(model.len()));
        return;
    }
    let member = shape.member(rng);
    let rank = model.iter().position(|(_, other)| *other == member);
    assert_eq!(set.rank(&member), rank.map(|rank| (rank, model[rank].0)));
    let previous = rank.map(|rank| model.remove(rank).0);
    assert_eq!(set.score(&member), previous);
    if rng.u8(..4) == 0 {
        assert_eq!(set.remove(&member), previous.is_some());
    } else {
        let entry = (shape.score(rng), member);
        assert_eq!(set.insert(&entry.1, entry.0, limits), previous);
        model.insert(model.binary_search(&entry).unwrap_err(), entry);
    }
}

fn check_ranges(set: &SortedSet, model: &Model, shape: Shape, rng: &mut Rng) {
    let select = |keep: &dyn Fn(Score, &[u8]) -> bool| -> Model {
        model.iter().filter(|(score, member)| keep(*score, member)).cloned().collect()
    };
    let scores = (bound(shape.score(rng), rng), bound(shape.score(rng), rng));
    let mut backwards = owned(set.range(set.ranks_by_score(scores.0, scores.1)).rev());
    backwards.reverse();
    assert_eq!(backwards, select(&|score, _| scores.contains(&score)));

    if shape.distinct_scores == 1 {
        let (min, max) = (shape.member(rng), shape.member(rng));
        let members = (bound(&min[..], rng), bound(&max[..], rng));
        let found = owned(set.range(set.ranks_by_member(members.0, members.1)));
        assert_eq!(found, select(&|_, member| RangeBounds::<[u8]>::contains(&members, member)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn follows_the_model_and_leaves_clones_alone(
        shape in shape(prop_oneof![1..150u32, 150..3000u32]),
        max_entries in prop::sample::select(&[0, 16, 128][..]),
        seed: u64,
    ) {
        let (rng, limits) = (&mut Rng::with_seed(seed), Limits { max_entries, max_value: 64 });
        let (mut set, mut model, mut clones) = (SortedSet::default(), Model::new(), Vec::new());
        for _ in 0..8 {
            for _ in 0..150 {
                write(&mut set, &mut model, shape, limits, rng);
            }
            check_ranges(&set, &model, shape, rng);
            clones.push((Loan::of(&set), model.clone()));
        }
        for (set, model) in &clones {
            assert_equal(set, model);
        }
    }

    #[test]
    fn builds_what_inserting_would(shape in shape(1..500u32), count in 0..300usize, seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let (mut builder, mut inserted) = (Builder::default(), SortedSet::default());
        for _ in 0..count {
            let (member, score) = (shape.member(rng), shape.score(rng));
            builder.push(&member, score);
            inserted.insert(&member, score, Limits::default());
        }
        assert_equal(&builder.finish(Limits::default()), &owned(inserted.iter()));
    }
}

fn numbered(count: u64) -> SortedSet {
    let mut builder = Builder::default();
    (0..count).for_each(|number| builder.push(format!("{number:016}").as_bytes(), number.into()));
    builder.finish(Limits::default())
}

#[test]
fn a_deep_tree_shrinks_to_nothing_beside_its_loan() {
    let rng = &mut Rng::with_seed(7);
    let mut set = numbered(14_000);
    let original = Loan::of(&set);
    let full = owned(original.iter());
    let mut model = full.clone();
    while !model.is_empty() {
        let start = rng.usize(..model.len());
        let end = model.len().min(start + rng.usize(1..3000));
        set.remove_range(start..end);
        model.drain(start..end);
        assert_equal(&set, &model);
    }
    assert_equal(&original, &full);
}

#[test]
fn converts_just_past_each_limit() {
    assert_eq!(numbered(129).encoding(), "skiplist");
    let mut set = numbered(128);
    set.insert(b"0000000000000005", Score::ONE, Limits::default());
    assert_eq!(set.encoding(), "listpack");
    set.insert(b"new", Score::ONE, Limits::default());
    assert_eq!(set.encoding(), "skiplist");

    let mut set = SortedSet::default();
    set.insert(&[0; 64], Score::ONE, Limits::default());
    assert_eq!(set.encoding(), "listpack");
    set.insert(&[0; 65], Score::ONE, Limits::default());
    assert_eq!(set.encoding(), "skiplist");
}

#[test]
fn converts_before_its_offsets_overflow_whatever_the_limits() {
    let limits = Limits { max_entries: usize::MAX, max_value: usize::MAX };
    let model: Model = (0..70u8).map(|byte| (Score::ONE, vec![byte; 1000])).collect();
    let mut set = SortedSet::default();
    for (score, member) in &model {
        set.insert(member, *score, limits);
    }
    assert_equal(&set, &model);
    assert_equal(&set.iter().collect::<Builder>().finish(limits), &model);
}

#[test]
fn samples_are_distinct_and_fair() {
    let rng = &mut Rng::with_seed(3);
    for len in [10, 200] {
        let set = numbered(len);
        let mut hits = vec![0; set.len()];
        for _ in 0..len * 20 {
            let sample: BTreeSet<_> = set.sample(9, rng).into_iter().collect();
            assert_eq!(sample.len(), 9);
            for entry in sample.into_iter().chain(set.random(rng)) {
                hits[entry.score.get() as usize] += 1;
            }
        }
        assert!(hits.iter().all(|hits| (140..260).contains(hits)), "{hits:?}");
        assert_eq!(set.sample(usize::MAX, rng).len(), set.len());
    }
    assert_eq!(SortedSet::default().random(rng), None);
}

#[test]
fn a_large_set_is_dense() {
    let rng = &mut Rng::with_seed(5);
    let mut set = SortedSet::default();
    for number in 0..20_000u128 {
        set.insert(&number.to_be_bytes(), rng.u64(..).into(), Limits::default());
    }
    let used = set.heap_size(0);
    assert!((52..=62).contains(&(used / set.len())), "{used} bytes");
    assert_eq!(set.heap_size(5), used);
}

#[test]
fn fits_beside_a_key() {
    assert_eq!(size_of::<SortedSet>(), 16);
}
