//! Moves memory onto huge pages once it is full, which spares lookups most of their TLB misses.
//!
//! Marking the heap for transparent huge pages would be simpler, but then a page fault may wait for
//! the kernel to compact memory, and the kernel fills again what the allocator has given back. Here
//! only this thread waits for that, and resident memory hardly grows.

use std::collections::HashSet;
use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};
use std::{fs, thread};

use ochre_storage::memory::{self, HugePage};

const SETTING: &str = "/sys/kernel/mm/transparent_hugepage/enabled";
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Memory that rises and falls passes one look by chance, and would pay for a sweep in page faults.
const STEADY_LOOKS: u32 = 3;
const LEAST_REST: Duration = Duration::from_millis(2);
/// The most resident memory that one huge page may add.
const MOST_MISSING: usize = HugePage::SIZE / 64;

pub(crate) fn start(disable_thp: bool) {
    if disable_thp {
        if let Err(error) = rustix::thread::disable_transparent_huge_pages(true) {
            tracing::warn!(%error, "Cannot apply disable-thp");
        }
    } else if fs::read_to_string(SETTING).is_ok_and(|choices| !choices.contains("[never]"))
        && rustix::param::page_size() == 4096
        && let Err(error) = thread::Builder::new().name("huge-pages".into()).spawn(run)
    {
        tracing::warn!(%error, "Cannot start a thread; going on without huge pages");
    }
}

fn notable_change(used: usize) -> usize {
    HugePage::SIZE.max(used / 64)
}

fn run() {
    let (mut huge, mut swept, mut steady_looks) = (HashSet::new(), memory::used(), 0);
    loop {
        let before = memory::used();
        thread::sleep(LOOK_EVERY);
        let used = memory::used();
        let is_steady = used.abs_diff(before) < HugePage::SIZE / 2;
        steady_looks = if is_steady { STEADY_LOOKS.min(steady_looks + 1) } else { 0 };
        if steady_looks == STEADY_LOOKS && used.abs_diff(swept) > notable_change(swept) {
            // Giving these back later would break up the pages made now.
            memory::release_free_pages();
            if sweep(&mut huge).is_continue() {
                swept = used;
            }
        }
    }
}

/// `huge` remembers the pages that were made, since asking the kernel about one again is costly.
fn sweep(huge: &mut HashSet<HugePage>) -> ControlFlow<()> {
    let used = memory::used();
    let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    for page in maps.lines().filter_map(heap_addresses).flat_map(HugePage::all_within) {
        let missing = page.missing_bytes().unwrap_or(HugePage::SIZE);
        if missing > 0 {
            huge.remove(&page);
        }
        if missing > MOST_MISSING || huge.contains(&page) {
            continue;
        }
        let started = Instant::now();
        if page.collapse().is_ok() {
            huge.insert(page);
        }
        // Other threads' page faults wait for the copy. So leave room for them between copies, and
        // stop once memory grows again.
        thread::sleep(started.elapsed().max(LEAST_REST));
        if memory::used() > used + notable_change(used) {
            return ControlFlow::Break(());
        }
    }
    ControlFlow::Continue(())
}

/// Those of a line of `/proc/self/maps`, if it is private, writable and has no name.
fn heap_addresses(line: &str) -> Option<Range<usize>> {
    let fields: Vec<_> = line.split_whitespace().collect();
    let [addresses, "rw-p", _, _, _] = fields[..] else { return None };
    let (start, end) = addresses.split_once('-')?;
    Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_stacks_and_code_are_not_the_heap() {
        assert_eq!(heap_addresses("1000-3f000 rw-p 00000000 00:00 0 "), Some(0x1000..0x3f000));
        assert_eq!(heap_addresses("1000-3000 rw-p 00001000 fe:00 7   /usr/bin/ochre-server"), None);
        assert_eq!(heap_addresses("1000-3000 rw-p 00000000 00:00 0   [stack]"), None);
        assert_eq!(heap_addresses("1000-3000 r-xp 00000000 00:00 0"), None);
    }
}
