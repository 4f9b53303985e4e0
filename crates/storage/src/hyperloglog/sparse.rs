//! The sparse encoding: runs of registers that hold the same value.
//!
//! | bits                | run                                  |
//! |---------------------|--------------------------------------|
//! | `00nnnnnn`          | `n + 1` zeros                        |
//! | `01nnnnnn nnnnnnnn` | `n + 1` zeros                        |
//! | `1vvvvvnn`          | `n + 1` registers that hold `v + 1`  |

use std::fmt;
use std::ops::Range;

use super::{Error, HEADER_LENGTH, Limits, Observation, REGISTERS};

const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN: usize = 4;
const MAX_SHORT_ZERO_RUN: usize = 64;
/// How many runs are considered for joining after a change. The same registers have many
/// encodings; this reach gives the one that Redis stores.
const JOIN_REACH: usize = 5;

/// Neighbouring registers with one value. It displays in the notation of `PFDEBUG DECODE`.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub(super) value: u8,
    pub(super) length: usize,
    /// The bytes that it takes.
    width: usize,
}

impl Run {
    fn new(value: u8, length: usize) -> Self {
        let width = usize::from(length > 0) + usize::from(length > MAX_SHORT_ZERO_RUN);
        Self { value, length, width }
    }

    pub(super) fn zeros(length: usize) -> Self {
        Self::new(0, length)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (value, count, width) = match *bytes {
            [byte @ 0x80..=0xff, ..] => ((byte >> 2 & 0x1f) + 1, u16::from(byte & 3), 1),
            [byte @ 0..0x40, ..] => (0, u16::from(byte), 1),
            [high, low, ..] => (0, u16::from_be_bytes([high & 0x3f, low]), 2),
            _ => return None,
        };
        Some(Self { value, length: usize::from(count) + 1, width })
    }

    /// An empty run has no bytes.
    pub(super) fn encode(self) -> impl Iterator<Item = u8> {
        let [high, low] = (self.length.saturating_sub(1) as u16).to_be_bytes();
        let first = match (self.value, self.width) {
            (0, 2) => 0x40 | high,
            (0, _) => low,
            (value, _) => 0x80 | (value - 1) << 2 | low,
        };
        [first, low].into_iter().take(self.width)
    }

    fn join(self, next: Self) -> Option<Self> {
        let length = self.length + next.length;
        let fits = self.value != 0 && self.value == next.value && length <= MAX_VALUE_RUN;
        fits.then(|| Self::new(self.value, length))
    }
}

impl fmt::Display for Run {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.value, self.width) {
            (0, 2) => write!(out, "Z:{}", self.length),
            (0, _) => write!(out, "z:{}", self.length),
            (value, _) => write!(out, "v:{value},{}", self.length),
        }
    }
}

/// The runs in `body`, which may be too many or too few.
pub(super) fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let run = Run::decode(body)?;
        body = &body[run.width..];
        Some(run)
    })
}

/// Checks that the runs fill `body` and cover each register once.
pub(super) fn check(body: &[u8]) -> Result<(), Error> {
    let totals = runs(body)
        .take(REGISTERS)
        .fold((0, 0), |(registers, bytes), run| (registers + run.length, bytes + run.width));
    if totals == (REGISTERS, body.len()) { Ok(()) } else { Err(Error::Corrupt) }
}

pub(super) fn checked_runs(body: &[u8]) -> Result<impl Iterator<Item = Run>, Error> {
    check(body).map(|()| runs(body))
}

pub(super) fn for_each_nonzero(body: &[u8], mut visit: impl FnMut(usize, u8)) -> Result<(), Error> {
    let mut first = 0;
    for run in checked_runs(body)? {
        if run.value != 0 {
            (first..first + run.length).for_each(|register| visit(register, run.value));
        }
        first += run.length;
    }
    Ok(())
}

/// The run that holds some register.
struct Place {
    run: Run,
    /// How many of the run's registers come before that one.
    skipped: usize,
    /// The offset of the run.
    at: usize,
    /// The offset of the run before it, if there is one.
    previous_at: usize,
}

fn locate(body: &[u8], register: usize) -> Result<Place, Error> {
    let (mut skipped, mut at, mut previous_at) = (register, 0, 0);
    for run in runs(body) {
        if skipped < run.length {
            return Ok(Place { run, skipped, at, previous_at });
        }
        skipped -= run.length;
        previous_at = at;
        at += run.width;
    }
    Err(Error::Corrupt)
}

pub(super) fn get(body: &[u8], register: usize) -> Result<u8, Error> {
    locate(body, register).map(|place| place.run.value)
}

pub(super) enum Outcome {
    Unchanged,
    Raised,
    /// The rank or the new length is more than this encoding may hold. Nothing has changed.
    NeedsDense,
}

/// Raises a register of `bytes`, a whole value with its header, by cutting its run in three.
pub(super) fn raise(
    bytes: &mut Vec<u8>,
    Observation { register, rank }: Observation,
    limits: Limits,
) -> Result<Outcome, Error> {
    let Place { run, skipped, at, previous_at } = locate(&bytes[HEADER_LENGTH..], register)?;
    if rank <= run.value {
        return Ok(Outcome::Unchanged);
    }
    let pieces = [
        Run::new(run.value, skipped),
        Run::new(rank, 1),
        Run::new(run.value, run.length - skipped - 1),
    ];
    let growth = pieces.iter().map(|piece| piece.width).sum::<usize>().saturating_sub(run.width);
    if rank > MAX_VALUE || (growth > 0 && bytes.len() + growth > limits.sparse_max_bytes) {
        return Ok(Outcome::NeedsDense);
    }
    let at = HEADER_LENGTH + at;
    replace(bytes, at..at + run.width, &pieces);
    join_runs(bytes, HEADER_LENGTH + previous_at);
    Ok(Outcome::Raised)
}

fn join_runs(bytes: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_REACH {
        let Some(run) = Run::decode(&bytes[at..]) else { return };
        match Run::decode(&bytes[at + run.width..]).and_then(|next| run.join(next)) {
            Some(joined) => replace(bytes, at..at + 2, &[joined]),
            None => at += run.width,
        }
    }
}

fn replace(bytes: &mut Vec<u8>, old: Range<usize>, new: &[Run]) {
    bytes.splice(old, new.iter().flat_map(|run| run.encode()));
}
