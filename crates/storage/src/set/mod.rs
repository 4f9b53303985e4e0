//! The set type: sorted integers or packed members while it is small, then a table.

pub mod algebra;
mod integers;
#[cfg(test)]
mod tests;

use self::integers::Integers;
use crate::hash::records;
use crate::hashing::Key;
pub use crate::list::Element;
use crate::list::element::canonical_integer;
use crate::memory::allocation_size;
use crate::packed::Packed;
use crate::record::Record;
use crate::table::{Cursor, Table};

/// How large the compact forms of a set may be.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// `set-max-intset-entries`
    pub max_intset_entries: usize,
    /// `set-max-listpack-entries`
    pub max_listpack_entries: usize,
    /// `set-max-listpack-value`
    pub max_listpack_value: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_intset_entries: 512, max_listpack_entries: 128, max_listpack_value: 64 }
    }
}

#[derive(Clone)]
pub struct Set(Repr);

#[derive(Clone)]
enum Repr {
    Integers(Integers),
    Packed(Packed),
    Table(Box<Table<Record>>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Repr::Integers(Integers::default()))
    }
}

fn member(record: &Record) -> Element<'_> {
    record.key().into()
}

impl Set {
    /// Builds a set at its final size, in the most compact form that the limits allow. Where a
    /// member repeats, the set comes out shorter than `members`.
    pub fn from_members<'a>(
        members: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        limits: Limits,
    ) -> Self {
        if members.len() <= limits.max_intset_entries
            && let Some(integers) = members.clone().map(canonical_integer).collect()
        {
            return Self::from_integers(integers, limits);
        }
        let lengths = members.clone().map(<[u8]>::len);
        if members.len() <= limits.max_listpack_entries
            && lengths.clone().all(|length| length <= limits.max_listpack_value)
            && Packed::default().has_room_for(lengths.sum())
            && records::all_distinct(members.clone())
        {
            return Self(Repr::Packed(Packed::from_elements(members)));
        }
        let mut table = Table::with_capacity(members.len());
        for member in members {
            table.insert(Record::new(member, &[]));
        }
        Self(Repr::Table(Box::new(table)))
    }

    /// The same for members that are already integers, in any order.
    pub fn from_integers(mut integers: Vec<i64>, limits: Limits) -> Self {
        integers.sort_unstable();
        integers.dedup();
        let mut set = Self(Repr::Integers(Integers::from_sorted(&integers)));
        if integers.len() > limits.max_intset_entries {
            set.unpack(0);
        }
        set
    }

    pub(crate) fn table(&self) -> Option<&Table<Record>> {
        if let Repr::Table(table) = &self.0 { Some(table) } else { None }
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            Repr::Integers(integers) => integers.len(),
            Repr::Packed(packed) => packed.len(),
            Repr::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Repr::Integers(_) => "intset",
            Repr::Packed(_) => "listpack",
            Repr::Table(_) => "hashtable",
        }
    }

    /// Heap bytes held, estimated from `samples` members, or from all when it is 0.
    pub(crate) fn heap_size(&self, samples: usize) -> usize {
        match &self.0 {
            Repr::Integers(integers) => allocation_size(integers.size()),
            Repr::Packed(packed) => allocation_size(packed.size()),
            Repr::Table(table) => records::heap_size(table, samples),
        }
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Repr::Integers(integers) => {
                canonical_integer(member).is_some_and(|integer| integers.contains(integer))
            }
            Repr::Packed(packed) => packed.find::<1>(member).is_some(),
            Repr::Table(table) => table.find(Key::new(member)).is_some(),
        }
    }

    /// The members in ascending order, if the set is kept as integers.
    pub fn integers(&self) -> Option<impl Iterator<Item = i64> + Clone> {
        if let Repr::Integers(integers) = &self.0 { Some(integers.iter()) } else { None }
    }

    pub fn iter(&self) -> impl Iterator<Item = Element<'_>> {
        let (packed, table) = match &self.0 {
            Repr::Integers(_) => (None, None),
            Repr::Packed(packed) => (Some(packed.iter()), None),
            Repr::Table(table) => (None, Some(table.iter().map(Record::key))),
        };
        let strings = packed.into_iter().flatten().chain(table.into_iter().flatten());
        self.integers().into_iter().flatten().map(Element::from).chain(strings.map(Element::from))
    }

    /// Visits about `count` members from `cursor` on, and returns where to go on. A compact set
    /// is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: Cursor,
        count: usize,
        mut visit: impl FnMut(Element<'a>),
    ) -> Cursor {
        if let Repr::Table(table) = &self.0 {
            return table.scan(cursor, count, |record| visit(member(record)));
        }
        self.iter().for_each(visit);
        Cursor::START
    }

    pub fn random(&self) -> Option<Element<'_>> {
        let index = || records::random_index(self.len());
        match &self.0 {
            Repr::Integers(integers) => Some(integers.at(index()?).into()),
            Repr::Packed(packed) => packed.iter().nth(index()?).map(Element::from),
            Repr::Table(table) => records::random(table).map(member),
        }
    }

    /// Independent random choices, without end unless the set is empty.
    pub fn draws(&self) -> impl Iterator<Item = Element<'_>> {
        let unpacked: Vec<Element<'_>> = match &self.0 {
            Repr::Packed(_) => self.iter().collect(),
            Repr::Integers(_) | Repr::Table(_) => Vec::new(),
        };
        std::iter::from_fn(move || fastrand::choice(&unpacked).copied().or_else(|| self.random()))
    }

    /// `count` different members chosen at random, or all that there are.
    pub fn sample(&self, count: usize) -> Vec<Element<'_>> {
        match &self.0 {
            Repr::Table(table) => records::sample(table, count).into_iter().map(member).collect(),
            Repr::Integers(_) | Repr::Packed(_) => records::select(self.iter(), self.len(), count),
        }
    }

    /// Prepares for `count` insertions, starting with `first`. If they alone would be too many
    /// for the set's form, it leaves that form now.
    pub fn reserve(&mut self, first: &[u8], count: usize, limits: Limits) {
        let fits_integers = count <= limits.max_intset_entries;
        if self.is_empty() && !(fits_integers && canonical_integer(first).is_some()) {
            self.0 = Repr::Packed(Packed::default());
        }
        let fits = match self.0 {
            Repr::Integers(_) => fits_integers,
            Repr::Packed(_) | Repr::Table(_) => count <= limits.max_listpack_entries,
        };
        if !fits {
            self.unpack(count);
        }
    }

    /// Adds a member, and tells whether it is new.
    pub fn insert(&mut self, member: &[u8], limits: Limits) -> bool {
        if let Repr::Integers(integers) = &mut self.0 {
            if let Some(integer) = canonical_integer(member) {
                let added = integers.insert(integer);
                if added && integers.len() > limits.max_intset_entries {
                    self.unpack(0);
                }
                return added;
            }
            let spelled = integers.iter().map(Element::from);
            if integers.len() < limits.max_listpack_entries
                && spelled.clone().all(|digits| digits.len() <= limits.max_listpack_value)
            {
                self.0 = Repr::Packed(Packed::from_elements(spelled));
            }
        }
        if let Repr::Packed(packed) = &mut self.0 {
            if packed.find::<1>(member).is_some() {
                return false;
            }
            if packed.len() < limits.max_listpack_entries
                && member.len() <= limits.max_listpack_value
                && packed.has_room_for(member.len())
            {
                packed.append(&[member]);
                return true;
            }
        }
        let (table, key) = (self.unpack(1), Key::new(member));
        let added = table.find(key).is_none();
        if added {
            table.insert_new(key.hash, Record::new(member, &[]));
        }
        added
    }

    /// Removes a member, and tells whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Repr::Integers(integers) => {
                canonical_integer(member).is_some_and(|integer| integers.remove(integer))
            }
            Repr::Packed(packed) => {
                packed.find::<1>(member).map(|position| packed.splice(position, 1, &[])).is_some()
            }
            Repr::Table(table) => table.remove(Key::new(member)).is_some(),
        }
    }

    /// Removes a member chosen at random, and shows it to `visit`. `None` if the set is empty.
    pub fn pop<R>(&mut self, visit: impl FnOnce(&[u8]) -> R) -> Option<R> {
        if let Repr::Table(table) = &mut self.0 {
            return Some(visit(table.remove_at(table.random()?).key()));
        }
        let member = self.random()?.to_vec();
        self.remove(&member);
        Some(visit(&member))
    }

    /// The table, which is made with room for `more` members if the set was still compact.
    #[inline]
    fn unpack(&mut self, more: usize) -> &mut Table<Record> {
        if !matches!(self.0, Repr::Table(_)) {
            let mut table = Table::with_capacity(self.len() + more);
            for member in self.iter() {
                table.insert_new(Key::new(&member).hash, Record::new(&member, &[]));
            }
            self.0 = Repr::Table(Box::new(table));
        }
        match &mut self.0 {
            Repr::Table(table) => table,
            Repr::Integers(_) | Repr::Packed(_) => unreachable!("it was unpacked above"),
        }
    }
}
