//! Finds out how much memory a flushed table holds, to set that aside until it is freed.

use crate::entry::Entry;
use crate::memory::{self, Aside};
use crate::record::Record;
use crate::table::{Cursor, Item, Slot, Table};
use crate::value::Members;

/// About the most members, chunks or nodes that one step reads.
const PARTS_PER_STEP: usize = 2048;
const SAMPLED_PARTS: usize = 16;
const SAMPLED_KEYS: usize = 256;

impl Entry {
    /// Sets aside a quick estimate of its size.
    pub fn set_aside(&self) -> Aside {
        let mut size = Aside::default();
        size.raise_to(self.heap_size(SAMPLED_PARTS));
        size
    }
}

/// A walk that sets aside the size of a table, in bounded steps. The table may not change meanwhile.
pub struct Weighing {
    size: Aside,
    /// Where the walk goes on, after `slots`.
    rest: Option<Cursor>,
    slots: Vec<Slot>,
    /// How far it has come among the members of the last of those.
    inside: Cursor,
}

impl Weighing {
    pub fn new(table: &Table<Entry>) -> Self {
        let size = Aside::new(table.overhead());
        Self { size, rest: Some(Cursor::START), slots: Vec::new(), inside: Cursor::START }
    }

    pub(super) fn is_done(&self) -> bool {
        self.rest.is_none() && self.slots.is_empty()
    }

    /// Adds about `count` more keys, or fewer if they are large, or a part of one.
    pub(super) fn step(&mut self, table: &Table<Entry>, count: usize) {
        if let Some(rest) = self.rest.filter(|_| self.slots.is_empty()) {
            let rest = table.scan_slots(rest, count, &mut self.slots);
            self.rest = (rest != Cursor::START).then_some(rest);
        }
        let (mut size, mut parts) = (self.size.bytes(), 0);
        while parts < PARTS_PER_STEP
            && let Some(&slot) = self.slots.last()
        {
            let entry = table.at(slot);
            size += match entry.value().members() {
                Some(Members::Records(table)) => self.members(entry, table, Record::heap_size),
                Some(Members::Scored(table)) => self.members(entry, table, |it| it.heap_size()),
                None => entry.heap_size(PARTS_PER_STEP),
            };
            parts += entry.value().elements();
            if self.inside == Cursor::START {
                self.slots.pop();
            }
        }
        self.size.resize(size);
    }

    /// The size of the next members, and with the first of them that of the rest of their entry.
    fn members<T: Item>(&mut self, entry: &Entry, table: &Table<T>, of: fn(&T) -> usize) -> usize {
        let is_first = self.inside == Cursor::START;
        let mut size = if is_first { entry.heap_size(1) - table.items_size(1, of) } else { 0 };
        self.inside = table.scan(self.inside, PARTS_PER_STEP, |member| size += of(member));
        size
    }

    /// What is set aside for the whole table. It is an estimate unless the walk has ended.
    pub fn finish(mut self, table: &Table<Entry>) -> Aside {
        if !self.is_done() {
            let size = |entry: &Entry| entry.heap_size(SAMPLED_PARTS);
            let entries = if table.len() <= SAMPLED_KEYS {
                table.items_size(0, size)
            } else {
                let slots = std::iter::from_fn(|| table.random()).take(SAMPLED_KEYS);
                memory::estimate(table.len(), slots.map(|slot| size(table.at(slot))))
            };
            self.size.raise_to(table.overhead() + entries);
        }
        self.size
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::set::Set;
    use crate::sorted_set::SortedSet;
    use crate::{Collection, Object};

    #[test]
    fn large_values_are_weighed_exactly_and_in_many_steps() {
        const LEN: usize = 5 * PARTS_PER_STEP;
        let (mut set, mut sorted, mut table) =
            (Set::default(), SortedSet::default(), Table::default());
        for number in 0..LEN {
            let member = number.to_be_bytes().repeat(if number % 500 == 0 { 5000 } else { 1 });
            set.insert(&member, Default::default());
            sorted.insert(&member, 1u64.into(), Default::default());
        }
        let string = Object::String(vec![0; 1 << 20].into());
        for (key, object) in (0..).zip([set.into_object(), sorted.into_object(), string]) {
            table.insert(Entry::object(&[key], object, None));
        }
        let (mut weighing, mut steps) = (Weighing::new(&table), 0);
        while !weighing.is_done() {
            weighing.step(&table, 16);
            steps += 1;
        }
        assert!(steps >= 2 * LEN / PARTS_PER_STEP, "{steps} steps");
        let size = table.overhead() + table.iter().map(|entry| entry.heap_size(0)).sum::<usize>();
        assert_eq!(weighing.finish(&table).bytes(), size);
    }
}
