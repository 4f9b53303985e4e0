use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::Value;
use crate::table::tests::partitioner;

type Model = BTreeMap<(u32, Vec<u8>), (Vec<u8>, Option<UnixMillis>)>;

#[derive(Clone, Debug)]
enum Step {
    Write { db: u32, keys: std::ops::Range<u16>, value: u8 },
    Remove { db: u32, keys: std::ops::Range<u16> },
    Expire(i64),
    Flush(u32),
    Swap,
    Advance(usize),
    Abandon,
}

fn step() -> impl Strategy<Value = Step> {
    let keys = || (0..500u16, 0..2500u16).prop_map(|(from, count)| from..from + count);
    prop_oneof![
        6 => (0..2u32, keys(), any::<u8>()).prop_map(|(db, keys, value)| Step::Write { db, keys, value }),
        3 => (0..2u32, keys()).prop_map(|(db, keys)| Step::Remove { db, keys }),
        2 => (0..256i64).prop_map(Step::Expire),
        1 => (0..2u32).prop_map(Step::Flush),
        2 => Just(Step::Swap),
        8 => (1..1500usize).prop_map(Step::Advance),
        1 => Just(Step::Abandon),
    ]
}

fn add(model: &mut Model, db: DbIndex, entry: &Entry) {
    let Value::String(value) = entry.value() else { panic!("only strings are stored") };
    let earlier = model.insert((db.0, entry.key().to_vec()), (value.to_vec(), entry.deadline()));
    assert_eq!(earlier, None, "a key was handed out twice");
}

struct Run {
    keyspace: Keyspace,
    model: Model,
    /// The model at the cut, unless the snapshot was abandoned.
    cut: Option<Model>,
    taken: Model,
}

impl Run {
    /// Checks a snapshot that finishes, and starts the next.
    fn advance(&mut self, count: usize) -> bool {
        let progress =
            self.keyspace.advance_snapshot(count, |db, entry| add(&mut self.taken, db, entry));
        self.keyspace.take_saved().for_each(|(db, entry)| add(&mut self.taken, db, &entry));
        let finished = matches!(progress, Progress::Finished);
        if finished {
            let taken = std::mem::take(&mut self.taken);
            assert!(self.cut.replace(self.model.clone()).is_none_or(|cut| cut == taken));
            self.keyspace.begin_snapshot();
        }
        finished
    }

    fn write(&mut self, db: DbIndex, key: Key<'_>, value: u8) {
        let found = self.keyspace.table(db).find(key);
        let mut deadline = value.is_multiple_of(2).then_some(UnixMillis(key.bytes[1].into()));
        let entry = Entry::string(key.bytes, &[value], deadline);
        match found {
            None => _ = self.keyspace.insert(db, key.hash, entry),
            Some(slot) if value < 128 => self.keyspace.update(db, slot, |old| *old = entry),
            Some(slot) => {
                let old = self.keyspace.edit(db, slot);
                *old.raw_string_mut().unwrap().make_mut() = vec![value];
                deadline = old.deadline();
            }
        }
        self.model.insert((db.0, key.bytes.to_vec()), (vec![value], deadline));
    }

    fn apply(&mut self, step: Step) {
        let Self { keyspace, model, .. } = self;
        match step {
            Step::Write { db, keys, value } => {
                keys.for_each(|key| self.write(DbIndex(db), Key::new(&key.to_be_bytes()), value));
            }
            Step::Remove { db, keys } => keys.map(u16::to_be_bytes).for_each(|key| {
                let slot = keyspace.table(DbIndex(db)).find(Key::new(&key));
                let removed = slot.map(|slot| keyspace.remove(DbIndex(db), slot));
                assert_eq!(removed.is_some(), model.remove(&(db, key.to_vec())).is_some());
            }),
            Step::Expire(now) => {
                let mut expired = Vec::new();
                while let Some(Sweep { db, .. }) = keyspace.sweep(UnixMillis(now), &mut expired) {
                    for entry in expired.drain(..) {
                        let (_, deadline) = model.remove(&(db.0, entry.key().to_vec())).unwrap();
                        assert!(deadline.unwrap().0 < now);
                    }
                }
            }
            Step::Flush(db) => {
                keyspace.flush(DbIndex(db));
                model.retain(|key, _| key.0 != db);
            }
            Step::Swap => {
                keyspace.swap(DbIndex(0), DbIndex(1));
                *model = std::mem::take(model)
                    .into_iter()
                    .map(|((db, k), v)| ((1 - db, k), v))
                    .collect();
            }
            Step::Advance(count) => _ = self.advance(count),
            Step::Abandon => {
                keyspace.abandon_snapshot();
                self.cut = None;
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn each_snapshot_equals_the_model_at_its_cut(steps in vec(step(), 5..25), partitioner in partitioner()) {
        let keyspace = Keyspace::with_layout(Layout { databases: 2, partitioner });
        let mut run = Run { keyspace, model: Model::new(), cut: None, taken: Model::new() };
        run.apply(Step::Write { db: 0, keys: 0..2000, value: 0 });
        run.apply(Step::Write { db: 1, keys: 0..300, value: 1 });
        run.advance(1);
        steps.into_iter().for_each(|step| run.apply(step));
        // The second snapshot shows that the first left no flag behind.
        for _ in 0..2 {
            while !run.advance(1000) {}
        }
    }
}
