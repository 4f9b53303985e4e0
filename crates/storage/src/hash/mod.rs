//! The hash type: packed fields and values while it is small, then a table.

pub(crate) mod records;
#[cfg(test)]
mod tests;

use crate::hashing::Key;
use crate::memory::allocation_size;
use crate::packed::Packed;
use crate::record::Record;
use crate::table::{Cursor, Table};

/// A field and its value.
pub type Pair<'a> = (&'a [u8], &'a [u8]);

/// How large a packed hash may be.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// `hash-max-listpack-entries`
    pub max_listpack_entries: usize,
    /// `hash-max-listpack-value`
    pub max_listpack_value: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_listpack_entries: 512, max_listpack_value: 64 }
    }
}

impl Limits {
    fn admit(self, (field, value): Pair<'_>) -> bool {
        field.len().max(value.len()) <= self.max_listpack_value
    }
}

#[derive(Clone)]
pub struct Hash(Repr);

#[derive(Clone)]
enum Repr {
    Packed(Packed),
    Table(Box<Table<Record>>),
}

impl Default for Hash {
    fn default() -> Self {
        Self(Repr::Packed(Packed::default()))
    }
}

fn pair(record: &Record) -> Pair<'_> {
    (record.key(), record.value())
}

impl Hash {
    /// Builds a hash at its final size. Where a field repeats, its last value wins, and the hash
    /// comes out shorter than `pairs`.
    pub fn from_pairs<'a>(
        pairs: impl ExactSizeIterator<Item = Pair<'a>> + Clone,
        limits: Limits,
    ) -> Self {
        let elements = pairs.clone().flat_map(|(field, value)| [field, value]);
        if pairs.len() <= limits.max_listpack_entries
            && pairs.clone().all(|pair| limits.admit(pair))
            && Packed::default().has_room_for(elements.clone().map(<[u8]>::len).sum())
            && records::all_distinct(pairs.clone().map(|(field, _)| field))
        {
            return Self(Repr::Packed(Packed::from_elements(elements)));
        }
        let mut hash = Self::default();
        hash.reserve(pairs.len(), limits);
        for (field, value) in pairs {
            hash.insert(field, value, limits);
        }
        hash
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            Repr::Packed(packed) => packed.len() / 2,
            Repr::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Repr::Packed(_) => "listpack",
            Repr::Table(_) => "hashtable",
        }
    }

    /// Heap bytes held, estimated from `samples` fields, or from all when it is 0.
    pub fn heap_size(&self, samples: usize) -> usize {
        match &self.0 {
            Repr::Packed(packed) => allocation_size(packed.size()),
            Repr::Table(table) => records::heap_size(table, samples),
        }
    }

    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        match &self.0 {
            Repr::Packed(packed) => packed.iter_from(packed.find::<2>(field)?).nth(1),
            Repr::Table(table) => table.get(Key::new(field)).map(Record::value),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Pair<'_>> {
        let (packed, table) = match &self.0 {
            Repr::Packed(packed) => (Some(packed.pairs()), None),
            Repr::Table(table) => (None, Some(table.iter().map(pair))),
        };
        packed.into_iter().flatten().chain(table.into_iter().flatten())
    }

    /// Visits about `count` fields from `cursor` on, and returns where to go on. A packed hash
    /// is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: Cursor,
        count: usize,
        mut visit: impl FnMut(Pair<'a>),
    ) -> Cursor {
        match &self.0 {
            Repr::Packed(packed) => {
                packed.pairs().for_each(visit);
                Cursor::START
            }
            Repr::Table(table) => table.scan(cursor, count, |record| visit(pair(record))),
        }
    }

    pub fn random(&self) -> Option<Pair<'_>> {
        match &self.0 {
            Repr::Packed(packed) => packed.pairs().nth(records::random_index(self.len())?),
            Repr::Table(table) => records::random(table).map(pair),
        }
    }

    /// Independent random choices, without end unless the hash is empty.
    pub fn draws(&self) -> impl Iterator<Item = Pair<'_>> {
        let unpacked: Vec<Pair<'_>> = match &self.0 {
            Repr::Packed(packed) => packed.pairs().collect(),
            Repr::Table(_) => Vec::new(),
        };
        std::iter::from_fn(move || fastrand::choice(&unpacked).copied().or_else(|| self.random()))
    }

    /// `count` different fields chosen at random, or all that there are.
    pub fn sample(&self, count: usize) -> Vec<Pair<'_>> {
        match &self.0 {
            Repr::Packed(packed) => records::select(packed.pairs(), self.len(), count),
            Repr::Table(table) => records::sample(table, count).into_iter().map(pair).collect(),
        }
    }

    /// Prepares for `count` insertions. If they alone would be too many to pack, the hash
    /// becomes a table now, with room for them.
    pub fn reserve(&mut self, count: usize, limits: Limits) {
        if count > limits.max_listpack_entries {
            self.unpack(count);
        }
    }

    /// Sets a field, and tells whether it is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8], limits: Limits) -> bool {
        if let Repr::Packed(packed) = &mut self.0
            && limits.admit((field, value))
            && packed.has_room_for(field.len() + value.len())
        {
            let found = packed.find::<2>(field);
            if packed.len() / 2 + usize::from(found.is_none()) <= limits.max_listpack_entries {
                match found {
                    Some(position) => packed.splice(position, 2, &[field, value]),
                    None => packed.append(&[field, value]),
                }
                return found.is_none();
            }
        }
        let table = self.unpack(1);
        let key = Key::new(field);
        let found = table.find(key);
        match found {
            Some(slot) => table.at_mut(slot).set_value(value),
            None => _ = table.insert_new(key.hash, Record::new(field, value)),
        }
        found.is_none()
    }

    /// Removes a field, and tells whether it was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            Repr::Packed(packed) => {
                packed.find::<2>(field).map(|position| packed.splice(position, 2, &[])).is_some()
            }
            Repr::Table(table) => table.remove(Key::new(field)).is_some(),
        }
    }

    /// The table, which is made with room for `more` fields if the hash was still packed.
    #[inline]
    fn unpack(&mut self, more: usize) -> &mut Table<Record> {
        if let Repr::Packed(packed) = &self.0 {
            let mut table = Table::with_capacity(self.len() + more);
            for (field, value) in packed.pairs() {
                table.insert_new(Key::new(field).hash, Record::new(field, value));
            }
            self.0 = Repr::Table(Box::new(table));
        }
        match &mut self.0 {
            Repr::Table(table) => table,
            Repr::Packed(_) => unreachable!("it was unpacked above"),
        }
    }
}
