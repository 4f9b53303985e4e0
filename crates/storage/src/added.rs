//! Types of value that other crates add. They are stored as Redis stores a module's values: under a
//! name and a version, as a row of tagged fields.

use std::any::Any;
use std::sync::OnceLock;

use crate::memory::{Piece, Shared, allocation_size};

/// All that the server needs to know of a type. A clone is a whole copy, apart from what
/// [`Shared`] handles share with a loan. COPY and defragmentation clone, and freeing drops.
pub trait ValueType: Clone + Send + Sync + 'static {
    /// What TYPE gives, and files record: nine letters, digits, `-` or `_`.
    const NAME: &'static str;
    /// Of the form that [`Self::save`] writes, below 1,024.
    const VERSION: u16;

    /// Equal values must give the same fields, because DEBUG DIGEST hashes them.
    fn save(&self, put: &mut dyn FnMut(Field<'_>));

    /// Reads what this `version` or an earlier one saved. The fields may come from a client, so
    /// it must not panic, or allocate on the word of a count.
    fn load(fields: &mut dyn Fields, version: u16) -> Result<Self, Malformed>;

    /// Heap bytes held, estimated from `samples` parts, or from all when it is 0.
    fn heap_size(&self, samples: usize) -> usize;

    /// See [`Piece::own_size`]. A write under a snapshot copies this much. A type that can grow large
    /// keeps its parts in [`Shared`] handles, leaves them out here, and disowns them below.
    fn own_size(&self) -> usize {
        self.heap_size(0)
    }

    /// See [`Piece::disown`].
    fn disown(&self) {}

    /// How many parts it has. A value with many can be freed in the background.
    fn elements(&self) -> usize {
        1
    }

    /// Whether its key is to be deleted, as that of an empty set is.
    fn is_spent(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field<'a> {
    /// A signed one is stored as its bits.
    Integer(u64),
    Float(f32),
    Double(f64),
    Bytes(&'a [u8]),
}

/// Why some fields are not a value of their type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(pub &'static str);

/// The fields of a stored value. Each call takes the next, and fails if it is of another kind.
pub trait Fields {
    fn integer(&mut self) -> Result<u64, Malformed>;
    fn float(&mut self) -> Result<f32, Malformed>;
    fn double(&mut self) -> Result<f64, Malformed>;
    fn bytes(&mut self) -> Result<Vec<u8>, Malformed>;
}

/// A name, in nine characters of six bits, and then ten bits of version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoredId(pub u64);

impl StoredId {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

    /// A bad name or version fails to compile.
    const fn of<T: ValueType>() -> Self {
        const {
            assert!(T::NAME.len() == 9 && T::VERSION < 1 << 10);
            let (mut id, mut at) = (0, 0);
            while at < T::NAME.len() {
                let mut digit = 0;
                while Self::ALPHABET[digit] != T::NAME.as_bytes()[at] {
                    digit += 1;
                }
                (id, at) = (id << 6 | digit as u64, at + 1);
            }
            Self(id << 10 | T::VERSION as u64)
        }
    }

    pub fn name(self) -> String {
        (1..=9)
            .map(|at| char::from(Self::ALPHABET[(self.0 >> (64 - 6 * at)) as usize & 63]))
            .collect()
    }

    pub fn version(self) -> u16 {
        self.0 as u16 & 0x3ff
    }
}

/// A [`ValueType`] as data.
#[derive(Clone, Copy)]
pub struct AddedType {
    pub name: &'static str,
    pub id: StoredId,
    pub load: fn(&mut dyn Fields, u16) -> Result<Added, Malformed>,
}

/// Which types exist is a fact about the program, so every reader of stored data sees one list.
static TYPES: OnceLock<Vec<AddedType>> = OnceLock::new();

impl AddedType {
    pub const fn of<T: ValueType>() -> Self {
        let load = |fields: &mut dyn Fields, version| T::load(fields, version).map(Added::new);
        Self { name: T::NAME, id: StoredId::of::<T>(), load }
    }

    /// Returns false if the list has been set or read before.
    #[must_use]
    pub fn register(all: Vec<Self>) -> bool {
        TYPES.set(all).is_ok()
    }

    pub fn all() -> &'static [Self] {
        TYPES.get_or_init(Vec::new)
    }

    /// The type of this name, whatever its version.
    pub fn find(id: StoredId) -> Option<&'static Self> {
        Self::all().iter().find(|it| it.id.0 >> 10 == id.0 >> 10)
    }
}

/// A value of any added type.
pub struct Added(Box<dyn Erased>);

impl Added {
    pub(crate) fn new<T: ValueType>(value: T) -> Self {
        Self(Box::new(Shared::new(Root(value))))
    }

    pub(crate) fn get<T: ValueType>(&self) -> Option<&T> {
        (&*self.0 as &dyn Any).downcast_ref::<Shared<Root<T>>>().map(|root| &root.0)
    }

    pub(crate) fn get_mut<T: ValueType>(&mut self) -> Option<&mut T> {
        let root = (&mut *self.0 as &mut dyn Any).downcast_mut::<Shared<Root<T>>>();
        root.map(|root| &mut root.make_mut().0)
    }
}

impl Clone for Added {
    fn clone(&self) -> Self {
        Self(self.0.boxed_clone())
    }
}

impl std::ops::Deref for Added {
    type Target = dyn Erased;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

/// The methods of a [`ValueType`], without the type.
pub trait Erased: Any + Send + Sync {
    fn added_type(&self) -> AddedType;
    fn boxed_clone(&self) -> Box<dyn Erased>;
    fn save(&self, put: &mut dyn FnMut(Field<'_>));
    fn heap_size(&self, samples: usize) -> usize;
    fn elements(&self) -> usize;
    fn is_spent(&self) -> bool;
}

/// Makes the value itself a piece, so that a loan of it copies nothing.
#[derive(Clone)]
struct Root<T>(T);

impl<T: ValueType> Piece for Root<T> {
    fn own_size(&self) -> usize {
        self.0.own_size()
    }

    fn disown(&self) {
        self.0.disown();
    }
}

impl<T: ValueType> Erased for Shared<Root<T>> {
    fn added_type(&self) -> AddedType {
        AddedType::of::<T>()
    }

    fn boxed_clone(&self) -> Box<dyn Erased> {
        Box::new(self.clone())
    }

    fn save(&self, put: &mut dyn FnMut(Field<'_>)) {
        (**self).0.save(put);
    }

    fn heap_size(&self, samples: usize) -> usize {
        let blocks = allocation_size(size_of::<Self>()) + allocation_size(Self::BLOCK_SIZE);
        blocks + (**self).0.heap_size(samples)
    }

    fn elements(&self) -> usize {
        (**self).0.elements()
    }

    fn is_spent(&self) -> bool {
        (**self).0.is_spent()
    }
}
