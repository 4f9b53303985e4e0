//! The process's allocator, which counts what it hands out, and cache prefetching.

#![allow(unsafe_code)]

mod huge_page;

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::CStr;
use std::sync::atomic::{AtomicIsize, Ordering};

use tikv_jemallocator::Jemalloc;

pub use self::huge_page::HugePage;

/// jemalloc's options.
///
/// - One arena, because the executor moves between threads, and what it frees on one must be there
///   to reuse on the next.
/// - Only small blocks are cached for each thread: a table passes through every larger size as it
///   grows, and would leave a cacheful of each behind.
/// - No extra page for each large block, which would add a quarter to a 16 KB segment.
/// - A thread of jemalloc's own gives free pages back within a fifth of a second.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &u8 = &b"narenas:1,tcache_max:2048,cache_oblivious:false,\
    background_thread:true,dirty_decay_ms:200,muzzy_decay_ms:0\0"[0];

/// A thread adds to the shared total only after this much net change, so counting is uncontended.
const PUBLISH_AT: usize = 32 * 1024;

static TOTAL: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNPUBLISHED: Cell<isize> = const { Cell::new(0) };
    /// Zero until [`FAREWELL`] is armed, and again once it has run.
    static THRESHOLD: Cell<usize> = const { Cell::new(0) };
    static FAREWELL: Farewell = const { Farewell };
}

/// Publishes a thread's share when the thread ends, and each change after that.
struct Farewell;

impl Drop for Farewell {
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

/// Returns all free pages to the operating system now.
pub fn release_free_pages() {
    let (name, none) = (c"arena.0.purge", std::ptr::null_mut());
    // SAFETY: the name ends in NUL, and this control neither reads nor writes a value.
    unsafe { tikv_jemalloc_sys::mallctl(name.as_ptr(), none, none.cast(), none, 0) };
}

/// Bytes of the pages that hold any block. What exceeds [`used`] is lost to holes between blocks.
pub fn pages_in_use() -> usize {
    // SAFETY: these are the controls' types. Arena 4096 stands for all arenas.
    unsafe {
        control::<u64>(c"epoch", Some(1));
        control::<usize>(c"stats.arenas.4096.pactive", None)
            * control::<usize>(c"arenas.page", None)
    }
}

/// Runs `act` with its blocks taken from pages and returned to them at once. A thread's cache would
/// hand out the block that was freed last, wherever that lies.
pub fn without_thread_cache(act: impl FnOnce()) {
    // SAFETY: this control is a `bool`.
    let cache = |enabled| unsafe { control::<bool>(c"thread.tcache.enabled", Some(enabled)) };
    let was_enabled = cache(false);
    act();
    cache(was_enabled);
}

/// Reads one of jemalloc's controls, and then sets it if there is a `new` value.
///
/// # Safety
///
/// `T` must be the control's type.
unsafe fn control<T: Default>(name: &CStr, mut new: Option<T>) -> T {
    let (mut old, mut size) = (T::default(), size_of::<T>());
    let (new, new_size) = match &mut new {
        Some(new) => (std::ptr::from_mut(new).cast(), size),
        None => (std::ptr::null_mut(), 0),
    };
    // SAFETY: the name ends in NUL, and each pointer is null or to a value of the size given.
    unsafe {
        tikv_jemalloc_sys::mallctl(name.as_ptr(), (&raw mut old).cast(), &mut size, new, new_size)
    };
    old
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
    if FAREWELL.try_with(|_| ()).is_ok() {
        THRESHOLD.set(PUBLISH_AT);
    }
}

/// jemalloc, with a count of the bytes in use.
pub struct Allocator;

/// Counts a change of size if `block` shows that it succeeded.
#[inline]
fn counted(block: *mut u8, from: usize, to: usize) -> *mut u8 {
    if !block.is_null() {
        count(allocation_size(to) as isize - allocation_size(from) as isize);
    }
    block
}

// SAFETY: each method passes its arguments and its result through unchanged.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is jemalloc's.
        counted(unsafe { Jemalloc.alloc(layout) }, 0, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is jemalloc's.
        counted(unsafe { Jemalloc.alloc_zeroed(layout) }, 0, layout.size())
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
        counted(unsafe { Jemalloc.realloc(block, layout, size) }, layout.size(), size)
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
        fn blocks_are_counted_at_their_real_size(size in 1..20_000usize, new_size in 1..20_000usize) {
            let (old, new) = (Layout::array::<u8>(size).unwrap(), Layout::array::<u8>(new_size).unwrap());
            let mut block = std::ptr::null_mut();
            // SAFETY: the block is freed once, with its current layout.
            unsafe {
                let mut held = counted_by(|| block = Allocator.alloc(old));
                held += counted_by(|| block = Allocator.realloc(block, old, new_size));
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

    #[test]
    fn the_options_are_in_force() {
        // SAFETY: this control is an `unsigned`.
        let arenas = unsafe { control::<u32>(c"opt.narenas", None) };
        assert_eq!(arenas, 1);
    }
}
