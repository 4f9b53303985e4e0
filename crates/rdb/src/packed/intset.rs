//! Intsets: a width, a count, and ascending integers of that width.

use super::{fits, take_int, take_size};
use crate::error::Problem;

pub(crate) fn parse(input: &[u8]) -> Result<Vec<i64>, Problem> {
    let numbers = numbers(input).filter(|numbers| numbers.is_sorted_by(|a, b| a < b));
    numbers.ok_or(Problem::Corrupt("an intset is invalid"))
}

fn numbers(mut input: &[u8]) -> Option<Vec<i64>> {
    let (width, count) = (take_size(&mut input)?, take_size(&mut input)?);
    if !matches!(width, 2 | 4 | 8) || count.checked_mul(width) != Some(input.len()) {
        return None;
    }
    (0..count).map(|_| take_int(&mut input, width)).collect()
}

/// `numbers` must ascend, and be fewer than 2^32.
pub(crate) fn build(numbers: &[i64]) -> Vec<u8> {
    let all_fit = |width: &usize| numbers.iter().all(|&number| fits(number, *width));
    let width = [2, 4].into_iter().find(all_fit).unwrap_or(8);
    let mut bytes = Vec::with_capacity(8 + numbers.len() * width);
    bytes.extend((width as u32).to_le_bytes());
    bytes.extend((numbers.len() as u32).to_le_bytes());
    for number in numbers {
        bytes.extend_from_slice(&number.to_le_bytes()[..width]);
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_the_narrowest_width() {
        for (numbers, width) in [([-32768, 32767], 2), ([-32769, 0], 4), ([0, 1 << 31], 8)] {
            let bytes = build(&numbers);
            assert_eq!(bytes.len(), 8 + 2 * width);
            assert_eq!(parse(&bytes).unwrap(), numbers);
        }
    }

    #[test]
    fn refuses_disorder_and_wrong_sizes() {
        assert!(parse(&build(&[2, 1])).is_err());
        assert!(parse(&build(&[1, 1])).is_err());
        assert!(parse(&build(&[1, 2])[..11]).is_err());
        assert!(parse(&[0, 0, 0, 0, 255, 255, 255, 255]).is_err());
    }
}
