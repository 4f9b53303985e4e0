//! Moves entries to new blocks, so that pages which deletions left mostly empty become free.
//!
//! The allocator serves each request from the oldest page that has a hole. Once every entry has been
//! copied, they therefore fill as few pages as they can, and nothing needs to know which pages were
//! sparse.

use super::{DbIndex, Keyspace};
use crate::entry::Entry;
use crate::table::Cursor;

/// A larger value has whole pages to itself, or would take too long to copy.
const LARGEST_MOVED: usize = 14 * 1024;

/// How far one pass over the keyspace has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pass {
    db: DbIndex,
    cursor: Cursor,
}

impl Keyspace {
    /// Goes over about `count` keys. Returns how many it moved, and the rest of the pass, if any.
    pub fn compact(&mut self, pass: Pass, count: usize) -> (usize, Option<Pass>) {
        let Some(db) = self.dbs.get_mut(pass.db.0 as usize) else { return (0, None) };
        let mut slots = Vec::with_capacity(2 * count);
        let cursor = db.table.scan_slots(pass.cursor, count, &mut slots);
        // One sample rules out the values whose every element it would take long to look at.
        let is_small = |entry: &Entry| [1, 0].iter().all(|n| entry.heap_size(*n) <= LARGEST_MOVED);
        slots.retain(|slot| is_small(db.table.at(*slot)));
        for slot in &slots {
            let entry = db.table.at_mut(*slot);
            *entry = entry.clone();
        }
        let db = DbIndex(pass.db.0 + u32::from(cursor == Cursor::START));
        (slots.len(), Some(Pass { db, cursor }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Key, UnixMillis, Value};

    #[test]
    fn a_pass_moves_each_small_entry_once_and_changes_none() {
        let mut keyspace = Keyspace::new(3);
        let value = |n: u16| vec![n as u8; if n < 10 { LARGEST_MOVED } else { n as usize % 200 }];
        let place = |n: u16| (DbIndex(u32::from(n % 2) * 2), Some(UnixMillis(n.into())));
        for n in 0..3000u16 {
            let entry = Entry::string(&n.to_be_bytes(), &value(n), place(n).1);
            keyspace.insert(place(n).0, Key::new(entry.key()).hash, entry);
        }
        let (mut moved, mut rest) = (0, Some(Pass::default()));
        while let Some(pass) = rest {
            let step = keyspace.compact(pass, 50);
            (moved, rest) = (moved + step.0, step.1);
        }
        assert_eq!(moved, 2990);
        for n in 0..3000u16 {
            let entry = keyspace.table(place(n).0).get(Key::new(&n.to_be_bytes())).unwrap();
            assert_eq!(entry.deadline(), place(n).1);
            assert!(matches!(entry.value(), Value::String(held) if *held == value(n)[..]));
        }
    }
}
