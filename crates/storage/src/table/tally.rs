//! A count for each partition, under two levels of sums. Those find a random item's partition, or
//! the next partition with any items, in a few cache lines.

use crate::hashing::Partition;

const FAN_OUT: usize = 32;

#[derive(Clone)]
pub(super) struct Tally {
    top: [usize; Partition::COUNT / FAN_OUT / FAN_OUT],
    middle: Box<[usize]>,
    counts: Box<[usize]>,
}

impl Default for Tally {
    fn default() -> Self {
        let zeros = |len| vec![0; len].into();
        Self {
            top: Default::default(),
            middle: zeros(Partition::COUNT / FAN_OUT),
            counts: zeros(Partition::COUNT),
        }
    }
}

impl Tally {
    #[inline]
    pub(super) fn get(&self, partition: Partition) -> usize {
        self.counts[partition.index()]
    }

    #[inline]
    pub(super) fn add(&mut self, partition: Partition, change: isize) {
        let at = partition.index();
        let top = &mut self.top[at / FAN_OUT / FAN_OUT];
        for count in [top, &mut self.middle[at / FAN_OUT], &mut self.counts[at]] {
            *count = count.wrapping_add_signed(change);
        }
    }

    /// A partition, with a chance in proportion to its count.
    pub(super) fn random(&self) -> Option<Partition> {
        let mut rank = fastrand::usize(..self.top.iter().sum::<usize>().max(1));
        let mut at = 0;
        for level in [&self.top[..], &self.middle, &self.counts] {
            let holds = |count: &usize| rank.checked_sub(*count).map(|rest| rank = rest).is_none();
            at = at * FAN_OUT + level[at * FAN_OUT..].iter().position(holds)?;
        }
        Some(Partition::new(at as u16))
    }

    /// The first partition from `from` on whose count is not zero.
    pub(super) fn next(&self, from: Partition) -> Option<Partition> {
        let mut at = from.index();
        while *self.counts.get(at)? == 0 {
            at = if self.middle[at / FAN_OUT] == 0 { (at / FAN_OUT + 1) * FAN_OUT } else { at + 1 };
        }
        Some(Partition::new(at as u16))
    }

    pub(super) fn heap_size(&self) -> usize {
        size_of_val(&*self.middle) + size_of_val(&*self.counts)
    }
}
