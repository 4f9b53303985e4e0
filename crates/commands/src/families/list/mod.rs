//! Lists, a file for each kind of work, and the arguments that they share.

mod pop;
mod read;
mod transfer;
mod write;

use std::ops::Range;

use ochre_storage::list::End;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[
    family(read::COMMANDS),
    family(write::COMMANDS),
    family(pop::COMMANDS),
    family(transfer::COMMANDS),
];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "list", categories: categories![LIST], commands }
}

fn parse_end(args: &mut Args<'_>) -> Result<End> {
    args.choice(&[("LEFT", End::Front), ("RIGHT", End::Back)]).ok_or(Error::Syntax)
}

/// Reads a number whose sign says which end to count from.
fn parse_signed_count(args: &mut Args<'_>) -> Result<(End, usize)> {
    let count = args.int_in(-i64::MAX..=i64::MAX)?;
    Ok((if count < 0 { End::Back } else { End::Front }, count.unsigned_abs() as usize))
}

/// In several options, 0 stands for no limit.
fn zero_is_all(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

fn push_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpush" } else { "rpush" })
}

fn pop_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpop" } else { "rpop" })
}

/// A negative index counts from the back. `None` if it lies before the front.
fn resolve_index(index: i64, len: usize) -> Option<usize> {
    usize::try_from(if index < 0 { index + len as i64 } else { index }).ok()
}

/// The indices from `start` to `stop`, both included, that exist in a list of `len`.
fn resolve_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let end = resolve_index(stop, len).map_or(0, |last| len.min(last + 1));
    resolve_index(start, len).unwrap_or(0).min(end)..end
}
