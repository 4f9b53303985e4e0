//! Asks Linux to back a stretch of this process's memory with one huge page.

use std::io;
use std::ops::Range;

/// Since Linux 6.1. Not every C library names it.
const MADV_COLLAPSE: libc::c_int = 25;
const SMALL: usize = 4096;

/// Addresses that one huge page could cover. They need not be mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HugePage(usize);

impl HugePage {
    /// With small pages of 4 KB.
    pub const SIZE: usize = 2 << 20;

    pub fn all_within(addresses: Range<usize>) -> impl Iterator<Item = Self> {
        (addresses.start.div_ceil(Self::SIZE)..addresses.end / Self::SIZE).map(Self)
    }

    fn start(self) -> *mut libc::c_void {
        std::ptr::without_provenance_mut(self.0 * Self::SIZE)
    }

    /// How much resident memory [`Self::collapse`] would add.
    pub fn missing_bytes(self) -> io::Result<usize> {
        let mut pages = [0u8; Self::SIZE / SMALL];
        // SAFETY: the kernel checks the addresses, and writes a byte for each page, of which none
        // is smaller than `SMALL`.
        match unsafe { libc::mincore(self.start(), Self::SIZE, pages.as_mut_ptr()) } {
            0 => Ok(pages.iter().filter(|page| **page & 1 == 0).count() * SMALL),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Waits while the kernel finds a huge page and copies the small ones into it.
    pub fn collapse(self) -> io::Result<()> {
        // SAFETY: the kernel checks the addresses, and neither they nor their contents change.
        match unsafe { libc::madvise(self.start(), Self::SIZE, MADV_COLLAPSE) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_pages_are_listed() {
        let pages = |range| HugePage::all_within(range).collect::<Vec<_>>();
        assert_eq!(pages(1..3 * HugePage::SIZE), [HugePage(1), HugePage(2)]);
        assert_eq!(pages(1..2 * HugePage::SIZE - 1), []);
    }

    #[test]
    fn contents_stay_whether_or_not_the_kernel_obliges() {
        let written = || (0..HugePage::SIZE as u32).collect::<Vec<_>>();
        let numbers = written();
        let Range { start, end } = numbers.as_ptr_range();
        let page = HugePage::all_within(start.addr()..end.addr()).next().unwrap();
        assert_eq!(page.missing_bytes().unwrap(), 0);
        _ = page.collapse();
        assert!(numbers == written());
        assert!(HugePage(0).missing_bytes().is_err() && HugePage(0).collapse().is_err());
    }
}
