//! The process's allocator, which counts what it hands out, and cache prefetching.
//!
//! The bytes in use are in two accounts: those that `maxmemory` counts, and those set [aside](Aside).

#![allow(unsafe_code)]

mod aside;
mod estimate;
mod huge_page;
mod jemalloc;
mod shared;

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

use tikv_jemallocator::Jemalloc;

pub(crate) use self::aside::is_lending;
pub use self::aside::{Aside, Charge, Loan, aside_bytes, uncounted};
pub use self::estimate::estimate;
pub(crate) use self::estimate::spread;
pub use self::huge_page::HugePage;
pub use self::jemalloc::{pages_in_use, release_free_pages, without_thread_cache};
pub(crate) use self::shared::Holders;
pub use self::shared::{Piece, Shared};

/// A thread adds to the shared total only after this much net change, so counting is uncontended.
const PUBLISH_AT: usize = 32 * 1024;

static COUNTED: AtomicIsize = AtomicIsize::new(0);
static ASIDE: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
    static UNPUBLISHED_ASIDE: Cell<isize> = const { Cell::new(0) };
    /// All that has passed through `UNPUBLISHED`.
    static PUBLISHED: Cell<isize> = const { Cell::new(0) };
    /// Whether that goes to `ASIDE` too.
    static IS_THREAD_ASIDE: Cell<bool> = const { Cell::new(false) };
    /// Zero until [`PUBLISH_ON_EXIT`] is armed, and again once it has run.
    static THRESHOLD: Cell<usize> = const { Cell::new(0) };
    static PUBLISH_ON_EXIT: PublishOnExit = const { PublishOnExit };
}

/// Publishes a thread's share when the thread ends, and each change after that.
struct PublishOnExit;

impl Drop for PublishOnExit {
    fn drop(&mut self) {
        THRESHOLD.set(0);
        publish();
    }
}

/// The size of the block that serves a request: four classes for each power of two.
#[inline]
pub fn allocation_size(size: usize) -> usize {
    match size {
        0 => 0,
        1..=8 => 8,
        9..=128 => size.next_multiple_of(16),
        _ => {
            let step = 1 << ((size - 1).ilog2() - 2);
            (size + step - 1) & !(step - 1)
        }
    }
}

/// Bytes allocated through [`Allocator`], to within 32 KB for each other running thread.
#[inline]
pub fn used() -> usize {
    let published = COUNTED.load(Ordering::Relaxed) + ASIDE.load(Ordering::Relaxed);
    (published + UNPUBLISHED.get() + UNPUBLISHED_ASIDE.get()).max(0) as usize
}

/// The part of [`used`] that is not set aside.
#[inline]
pub fn counted() -> usize {
    (COUNTED.load(Ordering::Relaxed) + UNPUBLISHED.get()).max(0) as usize
}

/// The rest of [`used`].
pub fn aside() -> usize {
    (ASIDE.load(Ordering::Relaxed) + UNPUBLISHED_ASIDE.get()).max(0) as usize
}

/// Makes this thread's share of [`used`] visible to the others. Call it before going idle.
#[inline]
pub fn publish() {
    let (change, aside) = (UNPUBLISHED.replace(0), UNPUBLISHED_ASIDE.replace(0));
    if change != 0 {
        PUBLISHED.set(PUBLISHED.get() + change);
        let account = if IS_THREAD_ASIDE.get() { &ASIDE } else { &COUNTED };
        account.fetch_add(change, Ordering::Relaxed);
    }
    if aside != 0 {
        ASIDE.fetch_add(aside, Ordering::Relaxed);
    }
}

/// What this thread has allocated, less what it has freed or set aside.
fn net_allocated() -> isize {
    PUBLISHED.get() + UNPUBLISHED.get()
}

/// Treats bytes as freed though they are still in use, or undoes that if `bytes` is negative.
fn set_aside(bytes: isize) {
    let unpublished = UNPUBLISHED_ASIDE.get() + bytes;
    UNPUBLISHED_ASIDE.set(unpublished);
    count(-bytes);
    if unpublished.unsigned_abs() >= PUBLISH_AT {
        publish();
    }
}

#[inline]
fn count(change: isize) {
    let unpublished = UNPUBLISHED.get() + change;
    UNPUBLISHED.set(unpublished);
    if unpublished.unsigned_abs() >= THRESHOLD.get() {
        publish_in_passing();
    }
}

#[cold]
fn publish_in_passing() {
    publish();
    if PUBLISH_ON_EXIT.try_with(|_| ()).is_ok() {
        THRESHOLD.set(PUBLISH_AT);
    }
}

/// jemalloc, with a count of the bytes in use.
pub struct Allocator;

/// Counts a change of size if `block` shows that it succeeded.
#[inline]
fn recorded(block: *mut u8, from: usize, to: usize) -> *mut u8 {
    if !block.is_null() {
        count(allocation_size(to) as isize - allocation_size(from) as isize);
    }
    block
}

// SAFETY: each method asks jemalloc for the layout that it is given, and returns the result.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        recorded(unsafe { jemalloc::allocate(layout) }, 0, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is jemalloc's.
        recorded(unsafe { Jemalloc.alloc_zeroed(layout) }, 0, layout.size())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(allocation_size(layout.size()) as isize));
        // SAFETY: the caller's contract is jemalloc's.
        unsafe { Jemalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's contract is jemalloc's.
        recorded(unsafe { Jemalloc.realloc(block, layout, size) }, layout.size(), size)
    }
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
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

    /// The change in this thread's count, which other threads' tests cannot disturb.
    fn counted_by(act: impl FnOnce()) -> isize {
        publish_in_passing();
        act();
        UNPUBLISHED.get()
    }

    proptest! {
        #[test]
        fn blocks_are_counted_at_their_real_size(
            size in 1..20_000usize,
            new_size in 1..20_000usize,
            align in prop_oneof![Just(1), Just(64)],
        ) {
            let layout = |size| Layout::from_size_align(size, align).unwrap().pad_to_align();
            let (old, new) = (layout(size), layout(new_size));
            let mut block = std::ptr::null_mut();
            // SAFETY: the block is freed once, with its current layout.
            unsafe {
                let mut held = counted_by(|| block = Allocator.alloc(old));
                prop_assert!(block.addr().is_multiple_of(align));
                held += counted_by(|| block = Allocator.realloc(block, old, new.size()));
                prop_assert_eq!(held as usize, tikv_jemallocator::usable_size(block));
                prop_assert_eq!(counted_by(|| Allocator.dealloc(block, new)), -held);
            }
        }
    }

    #[test]
    fn a_thread_that_ends_leaves_nothing_uncounted() {
        let before = used();
        let hold = || (0..20).for_each(|_| count(1000));
        (0..100).for_each(|_| std::thread::spawn(hold).join().unwrap());
        // Another test may hold one block meanwhile.
        assert!(used().abs_diff(before + 2_000_000) < 2 * PUBLISH_AT);
    }
}
