//! The interpreter's allocator: the process's own, counted and capped.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr;

/// LuaJIT needs no more than this, and more would waste half of the small size classes.
const ALIGNMENT: usize = 8;

pub(crate) struct Memory {
    used: Cell<usize>,
    limit: Cell<usize>,
}

impl Memory {
    pub(super) fn new() -> Self {
        Self { used: Cell::new(0), limit: Cell::new(usize::MAX) }
    }

    pub(crate) fn used(&self) -> usize {
        self.used.get()
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit.get()
    }

    pub(crate) fn set_limit(&self, limit: usize) {
        self.limit.set(limit);
    }

    pub(crate) fn room(&self) -> usize {
        self.limit().saturating_sub(self.used())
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
        if size.saturating_sub(old_size) > self.room() {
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
