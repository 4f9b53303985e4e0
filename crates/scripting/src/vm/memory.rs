//! The interpreter's allocator: the process's own, counted and capped.
//!
//! The limit is on what a script holds, and only a collection tells that from garbage. LuaJIT cannot
//! collect inside an allocation, so one that passes the limit is granted. The collection follows
//! before the next instruction, and fails the script if the heap is still too large. An instruction
//! begins with at most the limit in garbage, so it is refused outright at twice the limit.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr;

/// LuaJIT needs no more than this, and more would waste half of the small size classes.
const ALIGNMENT: usize = 8;

pub(crate) struct Memory {
    used: Cell<usize>,
    limit: Cell<usize>,
    /// The size beyond which a collection is due.
    threshold: Cell<usize>,
}

impl Memory {
    pub(super) fn new() -> Self {
        Self { used: Cell::new(0), limit: Cell::new(usize::MAX), threshold: Cell::new(usize::MAX) }
    }

    pub(crate) fn used(&self) -> usize {
        self.used.get()
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit.get()
    }

    pub(crate) fn set_limit(&self, limit: usize) {
        self.limit.set(limit);
        self.threshold.set(limit);
    }

    /// Whether `bytes` more fit without a collection.
    pub(super) fn has_room(&self, bytes: usize) -> bool {
        self.used().saturating_add(bytes) <= self.threshold.get()
    }

    /// After a collection: whether `bytes` more fit within the limit. If so, the next collection is
    /// at least a sixteenth of the limit away, or a full heap would be collected at every step.
    pub(super) fn settle(&self, bytes: usize) -> bool {
        let (needed, limit) = (self.used().saturating_add(bytes), self.limit());
        let fits = needed <= limit;
        self.threshold.set(if fits { needed.saturating_add(limit / 16).max(limit) } else { limit });
        fits
    }

    fn may_grow(&self, old_size: usize, size: usize) -> bool {
        size <= self.limit() && self.used() - old_size + size <= self.limit().saturating_mul(2)
    }

    /// Allocates, resizes or frees a block. Null for a size above zero is a refusal, and the
    /// block is then untouched.
    ///
    /// # Safety
    /// `block` is null with an `old_size` of zero, or a live block of `old_size` from this method.
    pub(super) unsafe fn resize(&self, block: *mut u8, old_size: usize, size: usize) -> *mut u8 {
        let layout = |size| Layout::from_size_align(size, ALIGNMENT);
        let (Ok(old), Ok(new)) = (layout(old_size), layout(size)) else {
            return ptr::null_mut();
        };
        if size > old_size && !self.may_grow(old_size, size) {
            return ptr::null_mut();
        }
        // SAFETY: `old` is the layout that the block was made with, and no size passed is zero.
        let resized = unsafe {
            match (block.is_null(), size) {
                (true, 0) => ptr::null_mut(),
                (true, _) => alloc::alloc(new),
                (false, 0) => {
                    alloc::dealloc(block, old);
                    ptr::null_mut()
                }
                (false, _) => alloc::realloc(block, old, size),
            }
        };
        if size == 0 || !resized.is_null() {
            self.used.set(self.used() - old_size + size);
        }
        resized
    }
}
