//! What a stream's groups share with a loan.

use super::{Consumer, Delivery, Group, Name};
use crate::memory::{Piece, allocation_size};

/// A name is not disowned by itself, so it counts as part of each page that has it as a key. That
/// errs by the names in the pages that a write has copied.
impl Piece for Name {
    fn own_size(&self) -> usize {
        allocation_size(size_of::<usize>() + self.len())
    }
}

impl Piece for (Name, Delivery) {}

impl Piece for Consumer {
    fn disown(&self) {
        self.pending.disown();
    }
}

impl Piece for Group {
    fn disown(&self) {
        self.pending.disown();
        self.consumers.disown();
    }
}
