//! The names of groups and consumers, which may be of any size.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Deref;

use crate::memory::{Loan, Piece, Shared};

/// A name as the key of a tree, which owns it.
#[derive(Clone)]
pub(super) struct Name(Shared<Vec<u8>>);

impl Name {
    pub(super) fn new(name: &[u8]) -> Self {
        Self(Shared::new(name.to_vec()))
    }

    pub(super) fn alias(&self) -> Alias {
        Alias(Loan::of(&self.0))
    }

    pub(super) fn heap_size(&self) -> usize {
        self.0.piece_size()
    }
}

impl Piece for Name {
    fn disown(&self) {
        self.0.disown();
    }
}

impl Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0[..].cmp(&other.0)
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl Eq for Name {}

/// A further use of a [`Name`], which costs no memory. Its clone is of the same name.
pub(super) struct Alias(Loan<Shared<Vec<u8>>>);

impl Clone for Alias {
    fn clone(&self) -> Self {
        Self(Loan::of(&self.0))
    }
}

impl Deref for Alias {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}
