//! How jemalloc is set up, and its controls.

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{CStr, c_int, c_uint};
use std::sync::LazyLock;

use tikv_jemalloc_sys::{MALLOCX_ALIGN, MALLOCX_ARENA, mallctl, mallocx};
use tikv_jemallocator::Jemalloc;

/// The largest block that a thread caches. It is a macro so that the options can spell it.
macro_rules! largest_cached {
    () => {
        2048
    };
}

/// jemalloc's options.
///
/// - One arena for all threads, because the executor moves between them, and what it frees on one
///   must be there to reuse on the next.
/// - Only small blocks are cached for each thread: a table passes through every larger size as it
///   grows, and would leave a cacheful of each behind.
/// - No extra page for each large block, which would add a quarter to a 16 KB segment.
/// - A thread of jemalloc's own gives free pages back within a fifth of a second.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &u8 = &concat!(
    "narenas:1,cache_oblivious:false,background_thread:true,max_background_threads:1,",
    "dirty_decay_ms:200,muzzy_decay_ms:0,tcache_max:",
    largest_cached!(),
    "\0"
)
.as_bytes()[0];

/// The flag for an arena that holds the buckets of large tables. They pass through every size as a
/// table grows, and among the entries they would leave holes that rule out huge pages.
// SAFETY: this control is an `unsigned`. If it fails, that gives the usual arena.
static BUCKET_ARENA: LazyLock<c_int> =
    LazyLock::new(|| MALLOCX_ARENA(unsafe { control::<c_uint>(c"arenas.create", None) } as usize));

/// Little else is aligned to a cache line. No thread caches blocks of these sizes, so the arenas do
/// not mix.
#[inline]
fn is_for_buckets(layout: Layout) -> bool {
    layout.align() == 64 && layout.size() > largest_cached!()
}

/// # Safety
///
/// The size must not be zero.
#[inline]
pub(super) unsafe fn allocate(layout: Layout) -> *mut u8 {
    // SAFETY: that is all that either asks. A block is freed or resized alike from any arena.
    unsafe {
        if is_for_buckets(layout) {
            mallocx(layout.size(), MALLOCX_ALIGN(layout.align()) | *BUCKET_ARENA).cast()
        } else {
            Jemalloc.alloc(layout)
        }
    }
}

/// Returns all free pages to the operating system now.
pub fn release_free_pages() {
    let (name, none) = (c"arena.4096.purge", std::ptr::null_mut());
    // SAFETY: the name ends in NUL, and this control has no value. Arena 4096 stands for all arenas.
    unsafe { mallctl(name.as_ptr(), none, none.cast(), none, 0) };
}

/// Bytes of the pages that hold any block. What exceeds [`super::used`] is lost to holes.
pub fn pages_in_use() -> usize {
    // SAFETY: these are the controls' types.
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
    unsafe { mallctl(name.as_ptr(), (&raw mut old).cast(), &mut size, new, new_size) };
    old
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_many_buckets_are_kept_apart() {
        let arena_of = |size, align| {
            let layout = Layout::from_size_align(size, align).unwrap();
            let (mut arena, mut arena_size) = (c_uint::MAX, size_of::<c_uint>());
            // SAFETY: this control takes a block's address, and gives an `unsigned`.
            unsafe {
                let mut block = allocate(layout);
                let (old, new) = ((&raw mut arena).cast(), (&raw mut block).cast());
                let name = c"arenas.lookup".as_ptr();
                mallctl(name, old, &mut arena_size, new, size_of::<usize>());
                Jemalloc.dealloc(block, layout);
            }
            arena as usize
        };
        // SAFETY: this control is a `size_t`.
        let cached = unsafe { control::<usize>(c"arenas.tcache_max", None) };
        assert_eq!([arena_of(cached, 64), arena_of(4096, 8)], [0, 0]);
        assert_ne!(arena_of(cached + 64, 64), 0);
        assert_eq!(MALLOCX_ARENA(arena_of(4096, 64)), *BUCKET_ARENA);
    }

    #[test]
    fn the_options_are_in_force() {
        // SAFETY: this control is an `unsigned`.
        let arenas = unsafe { control::<u32>(c"opt.narenas", None) };
        assert_eq!(arenas, 1);
    }
}
