//! The stream against a model made of standard maps.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use proptest::prelude::*;

use super::*;
use crate::memory::Loan;

type OwnedFields = Vec<(Vec<u8>, Vec<u8>)>;

const ALL: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;
const GROUP: &[u8] = b"group";
const ONCE: Delivery = Delivery { time: 1, count: 1 };

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    entries: BTreeMap<StreamId, OwnedFields>,
    metadata: Metadata,
    pending: BTreeMap<StreamId, (Vec<u8>, Delivery)>,
    seen_times: BTreeMap<Vec<u8>, i64>,
}

#[derive(Clone, Debug)]
enum Step {
    Append { gap: u128, copies: usize, fields: OwnedFields },
    Delete(prop::sample::Index),
    RewindLastId,
    TrimLen(usize, Precision),
    TrimId(prop::sample::Index, Precision),
    See(u8, i64),
    Assign(Vec<u64>, u8),
    Acknowledge(Vec<u64>),
    RemoveConsumer(u8),
}

fn step() -> impl Strategy<Value = Step> {
    let value = (any::<u8>(), prop_oneof![0..4usize, 120..140usize]).prop_map(|(b, n)| vec![b; n]);
    let fields = prop::collection::vec((prop::collection::vec(0..2u8, 0..2), value), 1..3);
    let gap = prop_oneof![1..3u128, Just(1 << 64), Just((1 << 64) - 1), 1..1u128 << 110];
    let precision = prop_oneof![
        Just(Precision::Exact),
        (0..30usize).prop_map(|limit| Precision::WholeNodes { limit })
    ];
    let ids = prop::collection::vec(0..60u64, 0..20);
    prop_oneof![
        6 => (gap, 1..8usize, fields).prop_map(|(gap, copies, fields)| Step::Append { gap, copies, fields }),
        4 => any::<prop::sample::Index>().prop_map(Step::Delete),
        1 => Just(Step::RewindLastId),
        1 => (0..60usize, precision.clone()).prop_map(|(len, how)| Step::TrimLen(len, how)),
        1 => (any::<prop::sample::Index>(), precision).prop_map(|(at, how)| Step::TrimId(at, how)),
        2 => (0..3u8, 0..100i64).prop_map(|(consumer, now)| Step::See(consumer, now)),
        2 => (ids.clone(), 0..3u8).prop_map(|(ids, consumer)| Step::Assign(ids, consumer)),
        1 => ids.prop_map(Step::Acknowledge),
        1 => (0..3u8).prop_map(Step::RemoveConsumer),
    ]
}

fn id(ms: u64) -> StreamId {
    StreamId::new(ms, 0)
}

fn borrowed(fields: &OwnedFields) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
    fields.iter().map(|(name, value)| (&name[..], &value[..]))
}

fn field(value: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
    [(&b"f"[..], value)].into_iter()
}

fn pick(model: &Model, at: prop::sample::Index) -> StreamId {
    let index = at.index(model.entries.len() + 1);
    model.entries.keys().nth(index).copied().unwrap_or(id(3))
}

fn node_lens(entries: &Entries) -> Vec<usize> {
    entries.nodes().map(Iterator::count).collect()
}

fn trim(entries: &mut Entries, model: &mut Model, threshold: Threshold, precision: Precision) {
    let excess = match threshold {
        Threshold::MaxLen(max) => model.entries.len().saturating_sub(max),
        Threshold::MinId(min) => model.entries.range(..min).count(),
    };
    let nodes = node_lens(entries);
    let removed = entries.trim(threshold, precision);
    match precision {
        Precision::Exact => assert_eq!(removed, excess),
        Precision::WholeNodes { limit } => {
            assert!(removed <= excess.min(limit));
            assert!(nodes.ends_with(&node_lens(entries)));
        }
    }
    (0..removed).for_each(|_| drop(model.entries.pop_first()));
}

fn apply(step: Step, stream: &mut Stream, model: &mut Model, limits: Limits) {
    let Stream { entries, groups } = stream;
    let group = groups.get_mut(GROUP).unwrap();
    match step {
        Step::Append { gap, copies, fields } => {
            for _ in 0..copies {
                let id = StreamId::from(u128::from(model.metadata.last_id) + gap);
                entries.append(id, borrowed(&fields), limits).unwrap();
                model.entries.insert(id, fields.clone());
                model.metadata.last_id = id;
                model.metadata.entries_added += 1;
            }
        }
        Step::Delete(at) => {
            let id = pick(model, at);
            let was_there = model.entries.remove(&id).is_some();
            assert_eq!(entries.delete(id), was_there);
            if was_there {
                model.metadata.max_deleted_id = model.metadata.max_deleted_id.max(id);
            }
        }
        Step::RewindLastId => {
            model.metadata.last_id = model.entries.keys().last().copied().unwrap_or_default();
            entries.set_metadata(model.metadata).unwrap();
        }
        Step::TrimLen(len, how) => trim(entries, model, Threshold::MaxLen(len), how),
        Step::TrimId(at, how) => trim(entries, model, Threshold::MinId(pick(model, at)), how),
        Step::See(name, now) => {
            assert_eq!(
                group.mark_seen(&[name], now),
                model.seen_times.insert(vec![name], now).is_none()
            );
        }
        Step::Assign(ids, name) => {
            let exists = model.seen_times.contains_key(&vec![name]);
            for (count, ms) in (0..).zip(ids) {
                let delivery = Delivery { time: 7, count };
                assert_eq!(group.assign(id(ms), &[name], delivery), exists);
                if exists {
                    model.pending.insert(id(ms), (vec![name], delivery));
                }
            }
        }
        Step::Acknowledge(ids) => ids.into_iter().for_each(|ms| {
            assert_eq!(group.acknowledge(id(ms)), model.pending.remove(&id(ms)).is_some());
        }),
        Step::RemoveConsumer(name) => {
            let held = model.pending.extract_if(.., |_, (owner, _)| *owner == [name]).count();
            let expected = model.seen_times.remove(&vec![name]).map(|_| held);
            assert_eq!(group.remove_consumer(&[name]), expected);
        }
    }
}

fn assert_same(stream: &Stream, model: &Model) {
    let (entries, group) = (stream.entries(), stream.group(GROUP).unwrap());
    assert_eq!((entries.len(), entries.metadata()), (model.entries.len(), model.metadata));
    assert!(entries.range(ALL).map(|entry| entry.id).eq(model.entries.keys().copied()));
    for (id, fields) in &model.entries {
        assert!(entries.get(*id).unwrap().fields().eq(borrowed(fields)));
    }
    assert_eq!(entries.first().map(|entry| entry.id), model.entries.keys().next().copied());
    assert_eq!(entries.last().map(|entry| entry.id), model.entries.keys().last().copied());

    let pending = |(id, (owner, delivery)): (&StreamId, &(Vec<u8>, Delivery))| {
        (*id, owner.clone(), *delivery)
    };
    let actual = group.pending_range(ALL).map(|p| (p.id, p.consumer.to_vec(), p.delivery));
    assert!(actual.eq(model.pending.iter().map(pending)));
    let seen = group.consumers().map(|consumer| (consumer.name().to_vec(), consumer.seen_time()));
    assert!(seen.eq(model.seen_times.clone()));
    for consumer in group.consumers() {
        let held = model.pending.iter().filter(|(_, (owner, _))| owner == consumer.name());
        assert!(consumer.pending_ids(ALL).eq(held.map(|(id, _)| *id)));
    }
}

fn assert_same_range(entries: &Entries, model: &Model, ids: RangeInclusive<StreamId>) {
    let expected = model.entries.keys().copied().filter(|id| ids.contains(id));
    assert!(entries.range(ids.clone()).map(|entry| entry.id).eq(expected.clone()));
    assert!(entries.range_rev(ids.clone()).map(|entry| entry.id).eq(expected.rev()));
}

fn rebuild(stream: &Stream) -> Result<Stream, Inconsistency> {
    let mut builder = Builder::default();
    for mut node in stream.entries().nodes() {
        node.try_for_each(|entry| builder.push(entry.id, entry.fields()))?;
        builder.end_node();
    }
    let mut rebuilt = builder.finish(stream.entries().metadata())?;
    for (name, group) in stream.groups() {
        let mut builder = GroupBuilder::new(group.position);
        group.pending_range(ALL).try_for_each(|p| builder.add_pending(p.id, p.delivery))?;
        for c in group.consumers() {
            builder.add_consumer(c.name(), c.seen_time(), c.active_time(), c.pending_ids(ALL))?;
        }
        builder.finish(name, &mut rebuilt)?;
    }
    Ok(rebuilt)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn a_stream_its_clones_and_its_rebuilt_copy_match_the_model(
        steps in prop::collection::vec((step(), any::<[prop::sample::Index; 2]>()), 1..70),
        node_max_bytes in prop_oneof![Just(0), 1..900usize],
        node_max_entries in 0..6usize,
    ) {
        let limits = Limits { node_max_bytes, node_max_entries };
        let (mut stream, mut model) = (Stream::default(), Model::default());
        stream.create_group(GROUP, Position::default());
        let mut clones = Vec::new();
        for (step, [from, to]) in steps {
            apply(step, &mut stream, &mut model, limits);
            let (start, end) = (pick(&model, from), pick(&model, to));
            assert_same_range(stream.entries(), &model, start..=end);
            let inner = start.successor().unwrap()..=end.predecessor().unwrap();
            assert_same_range(stream.entries(), &model, inner);
            if from.index(4) == 0 {
                clones.push((Loan::of(&stream), model.clone()));
            }
        }
        assert_same(&stream, &model);
        let rebuilt = rebuild(&stream).unwrap();
        assert_same(&rebuilt, &model);
        assert_eq!(node_lens(rebuilt.entries()), node_lens(stream.entries()));
        clones.iter().for_each(|(clone, model)| assert_same(clone, model));
    }
}

fn filled(count: u64, value: &[u8], limits: Limits) -> Entries {
    let mut entries = Entries::default();
    (1..=count).for_each(|ms| entries.append(id(ms), field(value), limits).unwrap());
    entries
}

#[test]
fn a_refused_entry_changes_nothing() {
    let limits = Limits::default();
    let mut entries = filled(2, b"v", limits);
    let megabyte = vec![0; 1 << 20];
    let gigabyte = field(&megabyte).cycle().take(1024);
    assert_eq!(entries.append(id(2), field(b"v"), limits), Err(AppendError::IdNotGreater));
    assert_eq!(entries.append(id(3), field(b"v").take(0), limits), Err(AppendError::NoFields));
    assert_eq!(entries.append(id(3), gigabyte, limits), Err(AppendError::TooLarge));
    assert_eq!((entries.len(), entries.metadata().last_id), (2, id(2)));
}

#[test]
fn deleted_entries_still_fill_their_node() {
    let limits = Limits { node_max_bytes: 0, node_max_entries: 3 };
    let mut entries = filled(3, b"v", limits);
    entries.delete(id(2));
    entries.append(id(4), field(b"v"), limits).unwrap();
    assert_eq!(node_lens(&entries), [2, 1]);
}

#[test]
fn approximate_trimming_takes_every_whole_node_that_it_may() {
    let trimmed = |threshold, limit| {
        filled(350, b"v", Limits::default()).trim(threshold, Precision::WholeNodes { limit })
    };
    assert_eq!(trimmed(Threshold::MaxLen(150), usize::MAX), 200);
    assert_eq!(trimmed(Threshold::MaxLen(151), usize::MAX), 100);
    assert_eq!(trimmed(Threshold::MaxLen(0), 299), 200);
    assert_eq!(trimmed(Threshold::MinId(id(200)), usize::MAX), 100);
    assert_eq!(trimmed(Threshold::MinId(id(201)), usize::MAX), 200);
}

#[test]
fn an_entry_costs_a_few_bytes_beyond_its_values() {
    let entries = filled(10_000, b"0123456789", Limits::default());
    assert!((100_000..170_000).contains(&entries.heap_size(0)));
    assert_eq!(entries.heap_size(5) / 10_000, entries.heap_size(0) / 10_000);
}

#[test]
fn one_huge_node_is_not_taken_for_all_of_them() {
    let limits = Limits { node_max_entries: 1, ..Limits::default() };
    let huge = vec![0; 1 << 20];
    for place in 1..=100 {
        let mut entries = Entries::default();
        for ms in 1..=100 {
            entries.append(id(ms), field(if ms == place { &huge } else { b"v" }), limits).unwrap();
        }
        assert!(entries.heap_size(16) <= entries.heap_size(0));
    }
}

#[test]
fn lag_is_unknown_while_a_deletion_lies_ahead() {
    let mut entries = filled(5, b"v", Limits::default());
    let mut position = Position::default().advanced(id(1), &entries);
    assert_eq!((position.entries_read, position.lag(&entries)), (Some(1), Some(4)));
    entries.delete(id(3));
    assert_eq!(position.lag(&entries), None);
    for ms in [2, 4, 5] {
        position = position.advanced(id(ms), &entries);
    }
    assert_eq!((position.entries_read, position.lag(&entries)), (Some(5), Some(0)));
}

#[test]
fn entries_trimmed_unread_do_not_stay_in_the_lag() {
    let mut entries = filled(6, b"v", Limits::default());
    let position = Position::default().advanced(id(1), &entries);
    entries.trim(Threshold::MaxLen(3), Precision::Exact);
    assert_eq!(position.advanced(id(4), &entries).lag(&entries), Some(2));
}

#[test]
fn the_builder_refuses_contradictory_entries() {
    let started = || {
        let mut builder = Builder::default();
        builder.push(id(5), field(b"v")).unwrap();
        builder.end_node();
        builder
    };
    let finished = |last_id, entries_added| {
        started().finish(Metadata { last_id, entries_added, ..Metadata::default() }).err()
    };
    assert_eq!(started().push(id(5), field(b"v")), Err(Inconsistency::EntryOutOfOrder(id(5))));
    let no_fields = field(b"v").take(0);
    assert_eq!(started().push(id(6), no_fields), Err(Inconsistency::EntryWithoutFields(id(6))));
    assert_eq!(finished(id(4), 1), Some(Inconsistency::LastIdBelowLastEntry));
    assert_eq!(finished(id(5), 0), Some(Inconsistency::FewerAddedThanPresent));
    assert_eq!(finished(id(5), 1), None);
}

#[test]
fn the_builder_refuses_contradictory_groups() {
    use Inconsistency::*;
    let started = || {
        let mut builder = GroupBuilder::new(Position::default());
        builder.add_pending(id(1), ONCE).unwrap();
        builder.add_consumer(b"a", 0, None, [id(1)]).unwrap();
        builder
    };
    assert_eq!(started().add_pending(id(1), ONCE), Err(DuplicatePending(id(1))));
    assert_eq!(started().add_consumer(b"a", 0, None, []), Err(DuplicateConsumer));
    assert_eq!(started().add_consumer(b"b", 0, None, [id(1)]), Err(UnknownPending(id(1))));
    assert_eq!(started().add_consumer(b"b", 0, None, [id(2)]), Err(UnknownPending(id(2))));

    let mut stream = Stream::default();
    let mut orphaned = started();
    orphaned.add_pending(id(2), ONCE).unwrap();
    assert_eq!(orphaned.finish(GROUP, &mut stream), Err(PendingWithoutConsumer(id(2))));
    assert_eq!(started().finish(GROUP, &mut stream), Ok(()));
    assert_eq!(started().finish(GROUP, &mut stream), Err(DuplicateGroup));
}
