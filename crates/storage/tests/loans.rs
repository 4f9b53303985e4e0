//! What is set aside for loans is exactly what they alone keep alive, by the allocator's own count.
//!
//! That count is the whole process's, so this binary has one test.

use fastrand::Rng;
use ochre_storage::list::End;
use ochre_storage::memory::{self, Allocator, Aside, Loan};
use ochre_storage::stream::{Delivery, Position, Precision, StreamId, Threshold};
use ochre_storage::{DbIndex, Entry, Key, Keyspace, Kind, Object, Progress};
use proptest::prelude::*;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// A measure leaves out the rounding of a few small blocks at a value's root.
const MEASURED_WITHIN: usize = 64;

fn empty(kind: Kind) -> Object {
    match kind {
        Kind::String => Object::String(bytes::Bytes::from(vec![7; 50_000]).into()),
        Kind::List => Object::List(Default::default()),
        Kind::Hash => Object::Hash(Default::default()),
        Kind::Set => Object::Set(Default::default()),
        Kind::SortedSet => Object::SortedSet(Default::default()),
        Kind::Stream => Object::Stream(Default::default()),
        Kind::Added(_) => unreachable!(),
    }
}

/// Most are short. One in ten is a long record, and one in a hundred fills a chunk.
fn member(number: u16) -> Vec<u8> {
    let len = [(100, 10_000), (10, 300), (1, 8)].iter().find(|it| number.is_multiple_of(it.0));
    number.to_be_bytes().repeat(len.unwrap().1 / 2)
}

fn add(object: &mut Object, number: u16) {
    let member = member(number);
    match object {
        Object::String(string) => string.make_mut().extend_from_slice(&member),
        Object::List(list) => list.insert(number.into(), &member, Default::default()),
        Object::Hash(hash) => _ = hash.insert(&member[..2], &member, Default::default()),
        Object::Set(set) => _ = set.insert(&member, Default::default()),
        Object::SortedSet(set) => {
            set.insert(&member, (set.len() as u64).into(), Default::default());
        }
        Object::Stream(stream) => {
            let id = StreamId::new(stream.entries().metadata().last_id.ms + 1, 0);
            let fields = [(&b"field"[..], &member[..])].into_iter();
            stream.entries_mut().append(id, fields, Default::default()).unwrap();
            let (group, consumer) = names(number);
            stream.create_group(&group, Position::default());
            let (group, _) = stream.group_mut(&group).unwrap();
            group.mark_seen(&consumer, 0);
            group.assign(id, &consumer, Delivery { time: 0, count: 1 });
        }
        Object::Added(_) => unreachable!(),
    }
}

/// Of a group and a consumer, with enough consumers for several pages.
fn names(number: u16) -> (Vec<u8>, Vec<u8>) {
    (member(number % 2), member(number % 300))
}

fn remove(object: &mut Object, number: u16) {
    let member = member(number);
    match object {
        Object::String(string) => string.make_mut().truncate(number.into()),
        Object::List(list) => _ = list.set(number.into(), b"", Default::default()),
        Object::Hash(hash) => _ = hash.remove(&member[..2]),
        Object::Set(set) => _ = set.remove(&member),
        Object::SortedSet(set) => _ = set.remove(&member),
        Object::Stream(stream) => {
            let id = StreamId::new(number.into(), 0);
            stream.entries_mut().delete(id);
            let (group, consumer) = names(number);
            if let Some((group, _)) = stream.group_mut(&group) {
                group.acknowledge(id);
                number.is_multiple_of(3).then(|| group.remove_consumer(&consumer));
            }
        }
        Object::Added(_) => unreachable!(),
    }
}

fn trim(object: &mut Object, count: usize) {
    match object {
        Object::String(_) | Object::Hash(_) | Object::Added(_) => {}
        Object::List(list) => list.discard(End::Front, count, Default::default()),
        Object::Set(set) => (0..count).for_each(|_| _ = set.pop(|_| ())),
        Object::SortedSet(set) => set.remove_range(0..count),
        Object::Stream(stream) => {
            stream.entries_mut().trim(Threshold::MaxLen(count), Precision::Exact);
            stream.remove_group(&names(0).0);
        }
    }
}

fn change(entry: &mut Entry, kind: Kind, rng: &mut Rng) {
    let count = rng.choice([1, 30, 1500]).unwrap();
    entry.expand();
    let object = entry.as_object_mut().unwrap();
    match rng.u8(..10) {
        0..4 => (0..count).for_each(|_| add(object, rng.u16(..3000))),
        4..7 => (0..count).for_each(|_| remove(object, rng.u16(..3000))),
        7 => trim(object, count),
        8 => *entry = entry.clone(),
        _ => *entry = Entry::object(&member(rng.u16(..2)).repeat(2), empty(kind), None),
    }
}

fn check(kind: Kind, rng: &mut Rng) -> Result<(), TestCaseError> {
    let mut loans = Vec::with_capacity(8);
    let at_rest = memory::aside();
    let mut entry = Entry::object(&[0; 20_000], empty(kind), None);
    (0..3000).for_each(|number| add(entry.as_object_mut().unwrap(), number));
    for _ in 0..4 {
        for _ in 0..rng.usize(1..4) {
            let counted = memory::counted();
            loans.push(Loan::of(&entry));
            prop_assert_eq!(memory::counted(), counted, "a loan of a {:?} is free", kind);
            (0..rng.usize(..3)).for_each(|_| change(&mut entry, kind, rng));
        }
        rng.shuffle(&mut loans);
        let counted = memory::counted();
        loans.clear();
        prop_assert_eq!(memory::counted(), counted, "loans of a {:?} were set aside", kind);
        prop_assert_eq!(memory::aside(), at_rest);
    }
    Ok(())
}

/// A value's measure is the allocator's, for a copy too, and a flush sets just that aside.
fn check_size(kind: Kind, rng: &mut Rng) {
    let mut keyspace = Keyspace::new(1);
    let mut entry = Entry::object(b"key", empty(kind), None);
    (0..3).for_each(|_| change(&mut entry, kind, rng));
    (0..300).for_each(|number| add(entry.as_object_mut().unwrap(), number));
    entry = entry.renamed(b"key");
    let copy = entry.clone();
    let (counted, size) = (memory::counted(), entry.heap_size(0));
    drop(entry);
    let freed = counted - memory::counted();
    assert!(freed.abs_diff(size) <= MEASURED_WITHIN, "{kind:?} held {freed}, not {size}");

    let size = copy.heap_size(0);
    keyspace.insert(DbIndex(0), Key::new(b"key").hash, copy);
    let size = size + keyspace.table(DbIndex(0)).overhead();
    keyspace.begin_snapshot();
    keyspace.flush(DbIndex(0));
    while keyspace.weigh_flushed(16) {}
    keyspace.abandon_snapshot();
    let Progress::Released(_, aside) = keyspace.advance_snapshot(1, |_, _| ()) else { panic!() };
    assert_eq!(aside.bytes(), size);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(6))]

    #[test]
    fn counted_memory_is_the_same_with_loans_as_without(seed: u64) {
        let mut rng = Rng::with_seed(seed);
        Kind::CORE.into_iter().try_for_each(|kind| check(kind, &mut rng))?;
        Kind::CORE.into_iter().for_each(|kind| check_size(kind, &mut rng));

        let (counted, mut guess) = (memory::counted(), Aside::default());
        guess.raise_to(1 << 40);
        prop_assert_eq!(guess.bytes(), counted);
        drop(guess);

        let (counted, used) = (memory::counted(), memory::used());
        let kept = memory::uncounted(|| {
            let buffer = vec![1u8; 1 << 20];
            assert_eq!((memory::counted(), memory::used()), (counted, used + buffer.len()));
            buffer
        });
        prop_assert_eq!(memory::counted(), counted + kept.len());
    }
}
