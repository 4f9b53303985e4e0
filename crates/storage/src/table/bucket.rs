//! One cache line of a table: up to six items, each with a 16-bit tag.

pub(super) const LANES: usize = 6;

/// An item with what its bucket knows of it, so that it can move without being read.
pub(super) struct Tagged<T> {
    pub(super) item: T,
    pub(super) tag: u16,
    pub(super) timed: bool,
}

/// Lanes `0..len` are occupied.
#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Bucket<T> {
    tags: [u16; LANES],
    /// A filter over the tags that found this bucket full and went on. Most searches for a missing
    /// key end at their first bucket because of it. It may have stale bits, never missing ones.
    passed: u16,
    len: u8,
    /// A bit for each lane whose item has a deadline.
    timed: u8,
    items: [Option<T>; LANES],
}

/// The indices of the bits in a mask.
pub(super) struct Lanes(u8);

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}

/// Tags with one home share their high bits, so the filter uses the low ones.
fn filter_bit(tag: u16) -> u16 {
    1 << (tag % 16)
}

impl<T> Bucket<T> {
    pub(super) fn new() -> Self {
        Self { tags: [0; LANES], passed: 0, len: 0, timed: 0, items: [const { None }; LANES] }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.len() == LANES
    }

    #[inline]
    pub(super) fn tag(&self, lane: usize) -> u16 {
        self.tags[lane]
    }

    #[inline]
    pub(super) fn item(&self, lane: usize) -> &T {
        self.items[lane].as_ref().expect("the lane is occupied")
    }

    #[inline]
    pub(super) fn item_mut(&mut self, lane: usize) -> &mut T {
        self.items[lane].as_mut().expect("the lane is occupied")
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &T> + Clone {
        self.items.iter().map_while(Option::as_ref)
    }

    /// The lanes that have this tag, compared all at once, and perhaps some after the first of them.
    #[inline(always)]
    pub(super) fn matches(&self, tag: u16) -> impl Iterator<Item = usize> {
        const ONES: u128 = 0x0001_0001_0001_0001_0001_0001;
        let tags = self.tags.iter().rfold(0, |all, tag| all << 16 | u128::from(*tag));
        let differences = tags ^ (ONES * u128::from(tag));
        // Subtracting one borrows through the top bit of a lane only if the lane was zero.
        let mut zeros = differences.wrapping_sub(ONES) & !differences & (ONES << 15);
        let len = self.len();
        std::iter::from_fn(move || {
            let lane = zeros.trailing_zeros() as usize / 16;
            zeros &= zeros.wrapping_sub(1);
            (lane < len).then_some(lane)
        })
    }

    pub(super) fn timed_lanes(&self) -> Lanes {
        Lanes(self.timed)
    }

    #[inline]
    pub(super) fn set_timed(&mut self, lane: usize, timed: bool) {
        self.timed = self.timed & !(1 << lane) | u8::from(timed) << lane;
    }

    #[inline]
    pub(super) fn may_have_passed(&self, tag: u16) -> bool {
        self.passed & filter_bit(tag) != 0
    }

    pub(super) fn note_passing(&mut self, tag: u16) {
        self.passed |= filter_bit(tag);
    }

    pub(super) fn forget_passing(&mut self) {
        self.passed = 0;
    }

    /// Returns the item's lane.
    #[inline]
    pub(super) fn push(&mut self, Tagged { item, tag, timed }: Tagged<T>) -> usize {
        let lane = self.len();
        self.tags[lane] = tag;
        self.items[lane] = Some(item);
        self.set_timed(lane, timed);
        self.len += 1;
        lane
    }

    /// Takes an item out, and moves the last one into its lane.
    #[inline]
    pub(super) fn take(&mut self, lane: usize) -> Tagged<T> {
        self.len -= 1;
        let last = self.len();
        let (tag, timed) = (self.tags[lane], self.timed >> lane & 1 == 1);
        self.tags[lane] = self.tags[last];
        self.set_timed(lane, self.timed >> last & 1 == 1);
        self.set_timed(last, false);
        self.items.swap(lane, last);
        Tagged { item: self.items[last].take().expect("the lane is occupied"), tag, timed }
    }

    #[inline]
    pub(super) fn into_tagged(self) -> impl Iterator<Item = Tagged<T>> {
        let Self { tags, timed, items, .. } = self;
        items.into_iter().enumerate().map_while(move |(lane, item)| {
            Some(Tagged { item: item?, tag: tags[lane], timed: timed >> lane & 1 == 1 })
        })
    }
}
