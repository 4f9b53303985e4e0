//! Moves memory onto huge pages once it is full, which spares lookups most of their TLB misses.
//!
//! Marking the heap for transparent huge pages would be simpler, but then a page fault may wait for
//! the kernel to compact memory, and the kernel fills again what the allocator has given back. Here
//! only this thread waits, and resident memory hardly grows.

use std::collections::HashSet;
use std::ops::Range;
use std::time::{Duration, Instant};
use std::{fs, thread};

use ochre_storage::memory::{self, HugePage};

const SETTING: &str = "/sys/kernel/mm/transparent_hugepage/enabled";
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Memory that keeps changing is swept after this long all the same.
const PATIENCE: Duration = Duration::from_secs(10);
/// The most resident memory that one huge page may add.
const MOST_MISSING: usize = HugePage::SIZE / 64;
/// After a sweep the thread rests this many times as long.
const REST: u32 = 4;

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

fn run() {
    let mut huge = HashSet::new();
    let (mut swept, mut swept_at) = (memory::used(), Instant::now());
    loop {
        let before = memory::used();
        thread::sleep(LOOK_EVERY);
        let used = memory::used();
        let is_steady = used.abs_diff(before) < HugePage::SIZE / 2;
        if used.abs_diff(swept) > HugePage::SIZE.max(swept / 64)
            && (is_steady || swept_at.elapsed() > PATIENCE)
        {
            let started = Instant::now();
            // Giving these back later would break up the pages made now.
            memory::release_free_pages();
            huge = sweep(&huge);
            (swept, swept_at) = (used, Instant::now());
            thread::sleep(started.elapsed() * REST);
        }
    }
}

/// Returns the pages that are huge now. Asking the kernel about each again would be costly.
fn sweep(known: &HashSet<HugePage>) -> HashSet<HugePage> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let pages = maps.lines().filter_map(heap_addresses).flat_map(HugePage::all_within);
    pages
        .filter(|page| match page.missing_bytes() {
            Ok(0) if known.contains(page) => true,
            Ok(0..=MOST_MISSING) => page.collapse().is_ok(),
            _ => false,
        })
        .collect()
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
