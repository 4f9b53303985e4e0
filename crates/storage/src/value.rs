//! The kinds of value that a key can hold.

use crate::added::{Added, AddedType, ValueType};
use crate::hash::{Hash, HashRef};
use crate::list::List;
use crate::memory::allocation_size;
use crate::record::Record;
use crate::set::Set;
use crate::sorted_set::{Indexed, SortedSet};
use crate::stream::Stream;
use crate::string::{RawString, Str};
use crate::table::Table;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
    /// With its [name](ValueType::NAME).
    Added(&'static str),
}

impl Kind {
    pub const CORE: [Self; 6] =
        [Self::String, Self::List, Self::Hash, Self::Set, Self::SortedSet, Self::Stream];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::CORE.into_iter().chain(AddedType::all().iter().map(|it| Self::Added(it.name)))
    }

    /// The name that TYPE gives.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Hash => "hash",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Stream => "stream",
            Self::Added(name) => name,
        }
    }
}

/// A value outside its entry's own bytes. A clone is a whole copy; a
/// [`Loan`](crate::memory::Loan) shares the pieces of a large value with the original.
#[derive(Clone)]
pub enum Object {
    String(RawString),
    List(List),
    Hash(Hash),
    Set(Set),
    SortedSet(SortedSet),
    Stream(Box<Stream>),
    Added(Added),
}

// With its header and a 16-byte key, an entry then fills a 48-byte block.
const _: () = assert!(size_of::<Object>() <= 24);

impl Object {
    #[inline]
    pub fn view(&self) -> Value<'_> {
        match self {
            Self::String(string) => Value::String(Str::Raw(string)),
            Self::List(list) => Value::List(list),
            Self::Hash(hash) => Value::Hash(hash.view()),
            Self::Set(set) => Value::Set(set),
            Self::SortedSet(set) => Value::SortedSet(set),
            Self::Stream(stream) => Value::Stream(stream),
            Self::Added(added) => Value::Added(added),
        }
    }
}

/// A view of a key's value.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    String(Str<'a>),
    List(&'a List),
    Hash(HashRef<'a>),
    Set(&'a Set),
    SortedSet(&'a SortedSet),
    Stream(&'a Stream),
    Added(&'a Added),
}

/// The table inside a large value.
pub(crate) enum Members<'a> {
    Records(&'a Table<Record>),
    Scored(&'a Table<Indexed>),
}

impl<'a> Value<'a> {
    #[inline]
    pub fn kind(self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::List(_) => Kind::List,
            Self::Hash(_) => Kind::Hash,
            Self::Set(_) => Kind::Set,
            Self::SortedSet(_) => Kind::SortedSet,
            Self::Stream(_) => Kind::Stream,
            Self::Added(added) => Kind::Added(added.added_type().name),
        }
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::String(string) => string.encoding(),
            Self::List(list) => list.encoding(),
            Self::Hash(hash) => hash.encoding(),
            Self::Set(set) => set.encoding(),
            Self::SortedSet(set) => set.encoding(),
            Self::Stream(stream) => stream.encoding(),
            Self::Added(_) => "raw",
        }
    }

    /// The number of elements; 1 for a string.
    #[inline]
    pub fn elements(self) -> usize {
        match self {
            Self::String(_) => 1,
            Self::List(list) => list.len(),
            Self::Hash(hash) => hash.len(),
            Self::Set(set) => set.len(),
            Self::SortedSet(set) => set.len(),
            Self::Stream(stream) => stream.len(),
            Self::Added(added) => added.elements(),
        }
    }

    /// Whether this is a collection with no elements, which must not stay in the keyspace. A stream
    /// stays, for its groups and its last id.
    #[inline]
    pub fn is_spent(self) -> bool {
        match self {
            Self::Stream(_) => false,
            Self::Added(added) => added.is_spent(),
            _ => self.elements() == 0,
        }
    }

    #[inline]
    pub(crate) fn members(self) -> Option<Members<'a>> {
        match self {
            Self::Hash(hash) => hash.table().map(Members::Records),
            Self::Set(set) => set.table().map(Members::Records),
            Self::SortedSet(set) => set.table().map(Members::Scored),
            _ => None,
        }
    }

    /// Heap bytes outside the entry, estimated from `samples` elements, or from all if it is 0.
    pub fn heap_size(self, samples: usize) -> usize {
        match self {
            Self::String(Str::Inline(_)) => 0,
            Self::String(Str::Raw(string)) => string.heap_size(),
            Self::List(list) => list.heap_size(samples),
            Self::Hash(hash) => hash.heap_size(samples),
            Self::Set(set) => set.heap_size(samples),
            Self::SortedSet(set) => set.heap_size(samples),
            Self::Stream(stream) => {
                allocation_size(size_of::<Stream>()) + stream.heap_size(samples)
            }
            Self::Added(added) => added.heap_size(samples),
        }
    }
}

/// A type of value that commands can ask for by name, and edit in place.
pub trait Collection: Sized {
    const KIND: Kind;

    fn of(object: &Object) -> Option<&Self>;
    fn of_mut(object: &mut Object) -> Option<&mut Self>;
    fn into_object(self) -> Object;
}

macro_rules! collections {
    ($($name:ident),*) => {$(
        impl Collection for $name {
            const KIND: Kind = Kind::$name;

            #[inline]
            fn of(object: &Object) -> Option<&Self> {
                if let Object::$name(value) = object { Some(value) } else { None }
            }

            #[inline]
            fn of_mut(object: &mut Object) -> Option<&mut Self> {
                if let Object::$name(value) = object { Some(value) } else { None }
            }

            fn into_object(self) -> Object {
                Object::$name(self.into())
            }
        }
    )*};
}

collections!(List, Hash, Set, SortedSet, Stream);

impl<T: ValueType> Collection for T {
    const KIND: Kind = Kind::Added(T::NAME);

    fn of(object: &Object) -> Option<&Self> {
        if let Object::Added(added) = object { added.get() } else { None }
    }

    fn of_mut(object: &mut Object) -> Option<&mut Self> {
        if let Object::Added(added) = object { added.get_mut() } else { None }
    }

    fn into_object(self) -> Object {
        Object::Added(Added::new(self))
    }
}
