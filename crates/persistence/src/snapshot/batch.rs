//! Keys on their way from the executor to the thread that writes them.

use std::ops::AddAssign;

use ochre_rdb::SavedKey;
use ochre_storage::access::Access;
use ochre_storage::memory::{Aside, Loan, allocation_size};
use ochre_storage::{DbIndex, Entry, Str, UnixMillis, Value};

const FULL: usize = 256 << 10;
/// A large value is shared with the keyspace and not copied, so it weighs no more than this.
const MAX_SHARED_WEIGHT: usize = 1 << 20;

/// Short strings are copied end to end, so that the usual key costs no allocation. Other entries
/// are borrowed.
#[derive(Default)]
pub(super) struct Batch {
    text: Vec<u8>,
    strings: Vec<ShortString>,
    objects: Vec<(DbIndex, Loan<Entry>)>,
    /// The room in those three.
    room: Aside,
    pub(super) load: Load,
    /// No key here was used later than this.
    pub(super) sent_at: UnixMillis,
}

/// What some batches hold.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub(super) keys: usize,
    pub(super) weight: usize,
    /// The size, beyond their weight, of large values that the keyspace has changed or dropped.
    pub(super) displaced: usize,
}

impl AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.keys += other.keys;
        self.weight += other.weight;
        self.displaced += other.displaced;
    }
}

struct ShortString {
    db: DbIndex,
    access: Access,
    deadline: Option<UnixMillis>,
    key_len: usize,
    value_len: usize,
}

impl Batch {
    pub(super) fn push(&mut self, db: DbIndex, entry: &Entry) {
        let (true, Value::String(value)) = (entry.is_flat(), entry.value()) else {
            return self.push_object(db, Loan::of(entry));
        };
        let key = entry.key();
        if self.text.len() + key.len() + value.len() > self.text.capacity() {
            // Doubling would hold up to twice its weight.
            self.text.reserve_exact(key.len() + value.len() + FULL / 4);
        }
        self.text.extend_from_slice(key);
        self.text.extend_from_slice(&value);
        self.strings.push(ShortString {
            db,
            access: entry.access(),
            deadline: entry.deadline(),
            key_len: key.len(),
            value_len: value.len(),
        });
        self.load.keys += 1;
        self.load.weight += size_of::<ShortString>() + key.len() + value.len();
        self.set_room_aside();
    }

    pub(super) fn push_displaced(&mut self, db: DbIndex, entry: Loan<Entry>) {
        if entry.is_flat() {
            return self.push(db, &entry);
        }
        self.load.displaced += entry.heap_size(1).saturating_sub(MAX_SHARED_WEIGHT);
        self.push_object(db, entry);
    }

    fn push_object(&mut self, db: DbIndex, entry: Loan<Entry>) {
        self.load.keys += 1;
        self.load.weight += entry.heap_size(1).min(MAX_SHARED_WEIGHT);
        self.objects.push((db, entry));
        self.set_room_aside();
    }

    fn set_room_aside(&mut self) {
        fn room<T>(items: &Vec<T>) -> usize {
            allocation_size(items.capacity() * size_of::<T>())
        }
        self.room.resize(room(&self.text) + room(&self.strings) + room(&self.objects));
    }

    pub(super) fn is_full(&self) -> bool {
        self.load.weight >= FULL
    }

    /// Shows `visit` each key, and frees it on this thread.
    pub(super) fn drain<E>(
        &mut self,
        mut visit: impl FnMut(SavedKey<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut rest = &self.text[..];
        for ShortString { db, access, deadline, key_len, value_len } in self.strings.drain(..) {
            let (key, value);
            (key, rest) = rest.split_at(key_len);
            (value, rest) = rest.split_at(value_len);
            visit(SavedKey {
                db,
                key,
                value: Value::String(Str::Inline(value)),
                deadline,
                access,
            })?;
        }
        self.text.clear();
        self.objects.drain(..).try_for_each(|(db, entry)| visit(SavedKey::of(db, &entry)))
    }
}
