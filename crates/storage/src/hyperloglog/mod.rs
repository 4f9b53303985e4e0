//! HyperLogLog cardinality estimates, kept in string values in Redis's own byte format.
//!
//! Clients move these values with `GET` and `SET`, so the bytes, the hash and the estimator are
//! all part of the interface, and any bytes at all may turn up here.
//!
//! A value is the magic `HYLL`, an encoding byte, three unused bytes, the last estimate as a
//! little-endian `u64` whose top bit says that it is stale, and then 16,384 registers.

mod dense;
mod estimate;
mod observation;
mod self_test;
mod sparse;
#[cfg(test)]
mod tests;

use std::borrow::BorrowMut;
use std::ops::Range;

use estimate::Histogram;
use observation::Observation;
pub use self_test::self_test;
pub use sparse::Run;

const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const CACHE: Range<usize> = 8..16;
const HEADER_LENGTH: usize = CACHE.end;
const STALE: u8 = 0x80;

/// Why some bytes cannot be used as a HyperLogLog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// The header or the length is not that of a HyperLogLog.
    NotHyperLogLog,
    /// The runs of a sparse value do not cover the registers exactly.
    Corrupt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Dense = 0,
    Sparse = 1,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// A sparse value that would grow beyond this, header included, becomes dense.
    pub sparse_max_bytes: usize,
}

/// A HyperLogLog in the bytes `B`: a slice to read one, or a vector to change one.
#[derive(Clone, Debug)]
pub struct HyperLogLog<B> {
    bytes: B,
}

impl Default for HyperLogLog<Vec<u8>> {
    fn default() -> Self {
        let mut bytes = MAGIC.to_vec();
        bytes.resize(HEADER_LENGTH, 0);
        bytes[ENCODING_AT] = Encoding::Sparse as u8;
        bytes.extend(Run::zeros(REGISTERS).encode());
        Self { bytes }
    }
}

impl<B: AsRef<[u8]>> HyperLogLog<B> {
    /// Checks the header. Sparse registers are checked by the methods that use them.
    pub fn parse(bytes: B) -> Result<Self, Error> {
        let valid = bytes.as_ref().split_at_checked(HEADER_LENGTH).is_some_and(|(header, body)| {
            let dense = header[ENCODING_AT] == Encoding::Dense as u8 && body.len() == dense::LENGTH;
            header.starts_with(MAGIC) && (dense || header[ENCODING_AT] == Encoding::Sparse as u8)
        });
        if valid { Ok(Self { bytes }) } else { Err(Error::NotHyperLogLog) }
    }

    pub fn into_bytes(self) -> B {
        self.bytes
    }

    pub fn encoding(&self) -> Encoding {
        let dense = self.bytes.as_ref()[ENCODING_AT] == Encoding::Dense as u8;
        if dense { Encoding::Dense } else { Encoding::Sparse }
    }

    /// The estimate in the header, unless a register has changed since it was stored.
    pub fn cached_count(&self) -> Option<u64> {
        let cache: [u8; 8] = self.bytes.as_ref()[CACHE].try_into().ok()?;
        (cache[7] & STALE == 0).then(|| u64::from_le_bytes(cache))
    }

    /// Estimates the number of distinct elements from the registers. It is at most `i64::MAX`.
    pub(crate) fn estimate(&self) -> Result<u64, Error> {
        let mut histogram = Histogram::default();
        match self.encoding() {
            Encoding::Dense => dense::values(self.body()).for_each(|value| histogram.add(value, 1)),
            Encoding::Sparse => {
                sparse::checked_runs(self.body())?
                    .for_each(|run| histogram.add(run.value, run.length));
            }
        }
        Ok(histogram.estimate())
    }

    /// Whether adding `element` would change a register. Once a set is large, few elements do.
    pub fn is_changed_by(&self, element: &[u8]) -> Result<bool, Error> {
        let Observation { register, rank } = Observation::of(element);
        let current = match self.encoding() {
            Encoding::Dense => dense::get(self.body(), register),
            Encoding::Sparse => sparse::get(self.body(), register)?,
        };
        Ok(rank > current)
    }

    /// The runs of a sparse value as they are stored, or `None` for a dense one.
    pub fn runs(&self) -> Option<impl Iterator<Item = Run>> {
        (self.encoding() == Encoding::Sparse).then(|| sparse::runs(self.body()))
    }

    fn body(&self) -> &[u8] {
        &self.bytes.as_ref()[HEADER_LENGTH..]
    }
}

/// A method that fails has changed nothing.
impl<B: AsRef<[u8]> + BorrowMut<Vec<u8>>> HyperLogLog<B> {
    /// Returns whether any register changed.
    pub fn add(
        &mut self,
        elements: impl IntoIterator<Item: AsRef<[u8]>>,
        limits: Limits,
    ) -> Result<bool, Error> {
        if self.encoding() == Encoding::Sparse {
            sparse::check(self.body())?;
        }
        let mut changed = false;
        for element in elements {
            changed |= self.raise(Observation::of(element.as_ref()), limits)?;
        }
        if changed {
            self.forget_count();
        }
        Ok(changed)
    }

    /// Adds every element of `union`.
    pub fn merge(&mut self, union: &Union, limits: Limits) -> Result<(), Error> {
        let mut own = Union::default();
        own.include(self)?;
        if union.has_dense {
            self.make_dense()?;
        }
        for (register, (&rank, &current)) in union.registers.iter().zip(own.registers()).enumerate()
        {
            if rank > current {
                self.raise(Observation { register, rank }, limits)?;
            }
        }
        self.forget_count();
        Ok(())
    }

    /// Estimates the number of distinct elements, and keeps the result in the header.
    pub fn refresh_count(&mut self) -> Result<u64, Error> {
        let count = self.estimate()?;
        self.bytes.borrow_mut()[CACHE].copy_from_slice(&count.to_le_bytes());
        Ok(count)
    }

    /// Marks the estimate in the header as stale.
    pub fn forget_count(&mut self) {
        self.bytes.borrow_mut()[CACHE.end - 1] |= STALE;
    }

    pub fn make_dense(&mut self) -> Result<(), Error> {
        if self.encoding() == Encoding::Dense {
            return Ok(());
        }
        let mut bytes = vec![0; HEADER_LENGTH + dense::LENGTH];
        let (header, body) = bytes.split_at_mut(HEADER_LENGTH);
        header.copy_from_slice(&self.bytes.as_ref()[..HEADER_LENGTH]);
        header[ENCODING_AT] = Encoding::Dense as u8;
        sparse::for_each_nonzero(self.body(), |register, value| dense::set(body, register, value))?;
        *self.bytes.borrow_mut() = bytes;
        Ok(())
    }

    fn raise(&mut self, observation: Observation, limits: Limits) -> Result<bool, Error> {
        if self.encoding() == Encoding::Sparse {
            match sparse::raise(self.bytes.borrow_mut(), observation, limits)? {
                sparse::Outcome::Unchanged => return Ok(false),
                sparse::Outcome::Raised => return Ok(true),
                sparse::Outcome::NeedsDense => self.make_dense()?,
            }
        }
        let body = &mut self.bytes.borrow_mut()[HEADER_LENGTH..];
        let raised = observation.rank > dense::get(body, observation.register);
        if raised {
            dense::set(body, observation.register, observation.rank);
        }
        Ok(raised)
    }
}

/// The union of some HyperLogLogs: the greatest value of each register, a byte for each.
pub struct Union {
    registers: Vec<u8>,
    has_dense: bool,
}

impl Default for Union {
    fn default() -> Self {
        Self { registers: vec![0; REGISTERS], has_dense: false }
    }
}

impl Union {
    pub fn include(&mut self, other: &HyperLogLog<impl AsRef<[u8]>>) -> Result<(), Error> {
        match other.encoding() {
            Encoding::Dense => {
                self.has_dense = true;
                dense::raise_all(&mut self.registers, other.body());
                Ok(())
            }
            Encoding::Sparse => sparse::for_each_nonzero(other.body(), |register, value| {
                self.registers[register] = self.registers[register].max(value);
            }),
        }
    }

    pub fn registers(&self) -> &[u8] {
        &self.registers
    }

    /// Estimates the number of distinct elements. It is at most `i64::MAX`.
    pub fn estimate(&self) -> u64 {
        let mut histogram = Histogram::default();
        self.registers.iter().for_each(|&value| histogram.add(value, 1));
        histogram.estimate()
    }
}
