//! Tells the size of a collection from that of a few of its parts.

/// `samples` places spread evenly over `len`, in order, or all of them if it is 0.
pub(crate) fn spread(len: usize, samples: usize) -> impl Iterator<Item = usize> {
    let count = if samples == 0 { len } else { samples.min(len) } as u128;
    (0..count).map(move |at| ((2 * at + 1) * len as u128 / (2 * count)) as usize)
}

/// The size of `len` parts, given that of some. One that dwarfs the other samples together is taken
/// to be alone of its kind: scaled up, it could come to more memory than the machine has.
pub fn estimate(len: usize, sampled: impl IntoIterator<Item = usize>) -> usize {
    let (mut count, mut sum, mut largest) = (0, 0, 0);
    for size in sampled {
        (count, sum, largest) = (count + 1, sum + size, largest.max(size));
    }
    let scaled =
        |sum, count: usize, len| (sum as u128 * len as u128 / count.max(1) as u128) as usize;
    if count > 1 && largest / 4 > sum - largest {
        largest + scaled(sum - largest, count - 1, len - 1)
    } else {
        scaled(sum, count, len)
    }
}
