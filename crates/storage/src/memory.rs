//! The process's allocator, which counts what it hands out, and cache prefetching.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

use libmimalloc_sys as mi;

/// A thread adds to the shared total only after this much net change, so counting is uncontended.
const PUBLISH_AT: usize = 32 * 1024;
/// The alignment of every mimalloc block that is at least this large.
const NATURAL_ALIGN: usize = 16;

static TOTAL: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
}

/// The size of the block that serves a request: four classes for each power of two.
#[inline]
pub fn allocation_size(size: usize) -> usize {
    match size {
        0 => 0,
        1..=8 => 8,
        9..=128 => size.next_multiple_of(16),
        129..=0x8_0000 => {
            let step = 1 << ((size - 1).ilog2() - 2);
            (size + step - 1) & !(step - 1)
        }
        _ => size.next_multiple_of(4096),
    }
}

/// Bytes allocated through [`Allocator`], to within 32 KB for each other running thread.
#[inline]
pub fn used() -> usize {
    (TOTAL.load(Ordering::Relaxed) + UNPUBLISHED.get()).max(0) as usize
}

/// Makes this thread's share of [`used`] visible to the others. Call it before going idle.
#[inline]
pub fn publish() {
    let change = UNPUBLISHED.replace(0);
    if change != 0 {
        TOTAL.fetch_add(change, Ordering::Relaxed);
    }
}

/// Returns this thread's free pages to the operating system.
pub fn release_free_pages() {
    // SAFETY: `mi_collect` has no preconditions.
    unsafe { mi::mi_collect(true) }
}

#[inline]
fn count(change: isize) {
    let unpublished = UNPUBLISHED.get() + change;
    UNPUBLISHED.set(unpublished);
    if unpublished.unsigned_abs() >= PUBLISH_AT {
        publish();
    }
}

/// mimalloc, with a count of the bytes in use.
pub struct Allocator;

#[inline]
fn is_naturally_aligned(size: usize, align: usize) -> bool {
    align <= NATURAL_ALIGN && align <= size
}

// SAFETY: each method hands its request to the mimalloc function of the same contract, and asks for
// an explicit alignment unless every block of that size has it.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(allocation_size(layout.size()) as isize);
        // SAFETY: a `Layout`'s alignment is a power of two.
        unsafe {
            if is_naturally_aligned(layout.size(), layout.align()) {
                mi::mi_malloc(layout.size()).cast()
            } else {
                mi::mi_malloc_aligned(layout.size(), layout.align()).cast()
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(allocation_size(layout.size()) as isize);
        // SAFETY: a `Layout`'s alignment is a power of two.
        unsafe { mi::mi_zalloc_aligned(layout.size(), layout.align()).cast() }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(allocation_size(layout.size()) as isize));
        // SAFETY: the caller got `block` from this allocator.
        unsafe { mi::mi_free(block.cast()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (old, new) = (allocation_size(layout.size()), allocation_size(size));
        if old == new && size <= 0x8_0000 {
            // SAFETY: the caller got `block` from this allocator.
            if unsafe { mi::mi_usable_size(block.cast()) } >= size {
                return block;
            }
        }
        // mimalloc's own realloc keeps a block that shrinks by up to half, which the count would miss.
        // SAFETY: the caller promises that `size` makes a valid layout with this alignment, and that
        // `block` holds `layout.size()` bytes from this allocator. A new block cannot overlap it.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint: it never faults and changes no memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch is a hint: it never faults and changes no memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn blocks_are_aligned_counted_and_keep_their_bytes(
            size in 1..70_000usize,
            new_size in prop_oneof![1..70_000usize, 1..200usize],
            align in 0..8u32,
        ) {
            let layout = Layout::from_size_align(size, 1 << align).unwrap();
            let before = used();
            // SAFETY: the block is used within its size, and freed once with its current layout.
            unsafe {
                let block = Allocator.alloc(layout);
                block.write_bytes(7, size);
                let block = Allocator.realloc(block, layout, new_size);
                prop_assert!(block.addr().is_multiple_of(layout.align()));
                prop_assert_eq!(*block.add(size.min(new_size) - 1), 7);
                prop_assert_eq!(used() - before, allocation_size(new_size));
                Allocator.dealloc(block, Layout::from_size_align(new_size, 1 << align).unwrap());
            }
            prop_assert_eq!(used(), before);
        }
    }

    #[test]
    fn size_classes_are_the_allocators() {
        for size in (1..60_000).step_by(7) {
            // SAFETY: `mi_good_size` has no preconditions.
            assert_eq!(allocation_size(size), unsafe { mi::mi_good_size(size) }, "{size}");
        }
    }
}
