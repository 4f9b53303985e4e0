//! The hash type: packed fields and values while it is small, then a table.

pub(crate) mod records;
#[cfg(test)]
mod tests;
mod view;

pub use self::view::HashRef;
use self::view::View;
use crate::hashing::Key;
use crate::packed::{Packed, PackedRef};
use crate::record::Record;
use crate::table::Table;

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

    pub(crate) fn view(&self) -> HashRef<'_> {
        HashRef(match &self.0 {
            Repr::Packed(packed) => View::Packed(packed.view()),
            Repr::Table(table) => View::Table(table),
        })
    }

    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        self.view().get(field)
    }

    /// The bytes of a packed hash, for an entry to keep inside itself.
    pub(crate) fn packed_bytes(&self) -> Option<&[u8]> {
        if let Repr::Packed(packed) = &self.0 { Some(packed.view().0) } else { None }
    }

    pub(crate) fn from_packed_bytes(bytes: &[u8]) -> Self {
        Self(Repr::Packed(PackedRef(bytes).to_packed()))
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
            let mut table = Table::with_capacity(packed.len() / 2 + more);
            for (field, value) in packed.view().pairs() {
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
