//! The three ways to name a stretch of a sorted set, and the ranks that each comes to.

use std::ops::{Bound, Range};

use ochre_protocol::number::{parse_f64_saturating, parse_i64};
use ochre_storage::sorted_set::{Score, SortedSet};

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// Of `ranks` taken in this order, at most `count` after the first `skip`.
    pub(super) fn window(self, ranks: Range<usize>, skip: usize, count: usize) -> Range<usize> {
        let skip = skip.min(ranks.len());
        let count = count.min(ranks.len() - skip);
        match self {
            Self::Ascending => ranks.start + skip..ranks.start + skip + count,
            Self::Descending => ranks.end - skip - count..ranks.end - skip,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum By {
    Rank,
    Score,
    Lex,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Interval<'a> {
    /// Places in an order, both included. Negative ones count back from the end.
    Places(i64, i64, Order),
    Scores(Bound<Score>, Bound<Score>),
    Members(Bound<&'a [u8]>, Bound<&'a [u8]>),
    /// From `+`, or up to `-`.
    Empty,
}

impl<'a> Interval<'a> {
    /// `from` and `to` are the ends as they come in `order`.
    pub(super) fn parse(by: By, order: Order, from: &'a [u8], to: &'a [u8]) -> Result<Self> {
        let place = |text| parse_i64(text).ok_or(Error::NotInteger);
        let (min, max) = if order == Order::Ascending { (from, to) } else { (to, from) };
        Ok(match by {
            By::Rank => Self::Places(place(from)?, place(to)?, order),
            By::Score => Self::Scores(score_bound(min)?, score_bound(max)?),
            By::Lex => match (member_bound(min)?, member_bound(max)?) {
                _ if min == b"+" || max == b"-" => Self::Empty,
                (min, max) => Self::Members(min, max),
            },
        })
    }

    pub(super) fn ranks(self, set: &SortedSet) -> Range<usize> {
        match self {
            Self::Places(first, last, order) => {
                let from_start =
                    |place: i64| if place < 0 { place + set.len() as i64 } else { place };
                let start = from_start(first).max(0) as usize;
                let end = from_start(last).saturating_add(1).max(0) as usize;
                order.window(0..set.len(), start, end.saturating_sub(start))
            }
            Self::Scores(min, max) => set.ranks_by_score(min, max),
            Self::Members(min, max) => set.ranks_by_member(min, max),
            Self::Empty => 0..0,
        }
    }
}

/// Redis is laxer here than with a score to store: no digits mean zero, spaces may lead, and a
/// number may be out of range.
fn score_bound(text: &[u8]) -> Result<Bound<Score>> {
    let score = |text: &[u8]| match text {
        [] => Some(Score::ZERO),
        _ => Score::new(parse_f64_saturating(text.trim_ascii_start())?),
    };
    let bound = match text {
        [b'(', text @ ..] => score(text).map(Bound::Excluded),
        _ => score(text).map(Bound::Included),
    };
    bound.ok_or(Error::Message("min or max is not a float"))
}

fn member_bound(text: &[u8]) -> Result<Bound<&[u8]>> {
    match text {
        b"-" | b"+" => Ok(Bound::Unbounded),
        [b'[', member @ ..] => Ok(Bound::Included(member)),
        [b'(', member @ ..] => Ok(Bound::Excluded(member)),
        _ => Err(Error::Message("min or max not valid string range item")),
    }
}
