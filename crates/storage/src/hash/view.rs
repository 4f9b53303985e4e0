//! Reading a hash, whether it has allocations of its own or lies inside its key's entry.

use super::{Pair, records};
use crate::hashing::Key;
use crate::memory::allocation_size;
use crate::packed::PackedRef;
use crate::record::Record;
use crate::table::{Cursor, Table};

#[derive(Clone, Copy)]
pub struct HashRef<'a>(pub(super) View<'a>);

#[derive(Clone, Copy)]
pub(super) enum View<'a> {
    Packed(PackedRef<'a>),
    Table(&'a Table<Record>),
}

fn pair(record: &Record) -> Pair<'_> {
    (record.key(), record.value())
}

impl<'a> HashRef<'a> {
    pub(crate) fn from_packed_bytes(bytes: &'a [u8]) -> Self {
        Self(View::Packed(PackedRef(bytes)))
    }

    pub(crate) fn table(self) -> Option<&'a Table<Record>> {
        if let View::Table(table) = self.0 { Some(table) } else { None }
    }

    pub fn len(self) -> usize {
        match self.0 {
            View::Packed(packed) => packed.len() / 2,
            View::Table(table) => table.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(self) -> &'static str {
        match self.0 {
            View::Packed(_) => "listpack",
            View::Table(_) => "hashtable",
        }
    }

    /// Heap bytes held, estimated from `samples` fields, or from all when it is 0.
    pub(crate) fn heap_size(self, samples: usize) -> usize {
        match self.0 {
            View::Packed(packed) => allocation_size(packed.0.len()),
            View::Table(table) => records::heap_size(table, samples),
        }
    }

    pub fn get(self, field: &[u8]) -> Option<&'a [u8]> {
        match self.0 {
            View::Packed(packed) => packed.iter_from(packed.find::<2>(field)?).nth(1),
            View::Table(table) => table.get(Key::new(field)).map(Record::value),
        }
    }

    pub fn iter(self) -> impl Iterator<Item = Pair<'a>> {
        let (packed, table) = match self.0 {
            View::Packed(packed) => (Some(packed.pairs()), None),
            View::Table(table) => (None, Some(table.iter().map(pair))),
        };
        packed.into_iter().flatten().chain(table.into_iter().flatten())
    }

    /// Visits about `count` fields from `cursor` on, and returns where to go on. A packed hash
    /// is visited whole.
    pub fn scan(self, cursor: Cursor, count: usize, mut visit: impl FnMut(Pair<'a>)) -> Cursor {
        match self.0 {
            View::Packed(packed) => {
                packed.pairs().for_each(visit);
                Cursor::START
            }
            View::Table(table) => table.scan(cursor, count, |record| visit(pair(record))),
        }
    }

    pub fn random(self) -> Option<Pair<'a>> {
        match self.0 {
            View::Packed(packed) => packed.pairs().nth(records::random_index(self.len())?),
            View::Table(table) => records::random(table).map(pair),
        }
    }

    /// Independent random choices, without end unless the hash is empty.
    pub fn draws(self) -> impl Iterator<Item = Pair<'a>> {
        let unpacked: Vec<Pair<'a>> = match self.0 {
            View::Packed(packed) => packed.pairs().collect(),
            View::Table(_) => Vec::new(),
        };
        std::iter::from_fn(move || fastrand::choice(&unpacked).copied().or_else(|| self.random()))
    }

    /// `count` different fields chosen at random, or all that there are.
    pub fn sample(self, count: usize) -> Vec<Pair<'a>> {
        match self.0 {
            View::Packed(packed) => records::select(packed.pairs(), self.len(), count),
            View::Table(table) => records::sample(table, count).into_iter().map(pair).collect(),
        }
    }
}
