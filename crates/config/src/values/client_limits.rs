//! `client-output-buffer-limit` and `maxmemory-clients`: how much memory clients may hold.

use crate::error::InvalidValue;
use crate::syntax::{LONG, Memory, Shape, Syntax, byte_count, number, spaced, words};

/// A client is closed when its unsent replies reach `hard` bytes, or stay above `soft` bytes for
/// `soft_seconds`. Zero bytes means no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputBufferLimit {
    pub hard: u64,
    pub soft: u64,
    pub soft_seconds: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputBufferLimits {
    pub normal: OutputBufferLimit,
    pub replica: OutputBufferLimit,
    pub pubsub: OutputBufferLimit,
}

impl Default for OutputBufferLimits {
    fn default() -> Self {
        Self {
            normal: OutputBufferLimit { hard: 0, soft: 0, soft_seconds: 0 },
            replica: OutputBufferLimit { hard: 256 << 20, soft: 64 << 20, soft_seconds: 60 },
            pubsub: OutputBufferLimit { hard: 32 << 20, soft: 8 << 20, soft_seconds: 60 },
        }
    }
}

pub(crate) struct LimitsByClass;

impl Syntax<OutputBufferLimits> for LimitsByClass {
    fn parse(&self, text: &[u8]) -> Result<OutputBufferLimits, InvalidValue> {
        let mut limits = OutputBufferLimits::default();
        self.assign(&mut limits, text).map(|()| limits)
    }

    /// Classes that the text does not name keep their limits.
    fn assign(&self, limits: &mut OutputBufferLimits, text: &[u8]) -> Result<(), InvalidValue> {
        let words: Vec<_> = words(text).collect();
        let (groups, []) = words.as_chunks() else {
            return Err(InvalidValue::new(
                "Wrong number of arguments in buffer limit configuration.",
            ));
        };
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_slice() {
                b"normal" => &mut limits.normal,
                b"replica" | b"slave" => &mut limits.replica,
                b"pubsub" => &mut limits.pubsub,
                _ => {
                    return Err(InvalidValue::new(
                        "Invalid client class specified in buffer limit configuration.",
                    ));
                }
            };
            let (Some(hard), Some(soft), Some(seconds)) =
                (byte_count(hard), byte_count(soft), number::<u32>(seconds))
            else {
                return Err(InvalidValue::new(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration.",
                ));
            };
            *limit = OutputBufferLimit { hard, soft, soft_seconds: seconds.into() };
        }
        Ok(())
    }

    fn format(&self, limits: &OutputBufferLimits) -> Vec<u8> {
        let classes =
            [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        spaced(classes.map(|(class, OutputBufferLimit { hard, soft, soft_seconds })| {
            format!("{class} {hard} {soft} {soft_seconds}")
        }))
    }

    fn shape(&self) -> Shape {
        Shape::Groups(4)
    }
}

/// The memory that all clients together may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaxmemoryClients {
    Bytes(u64),
    /// A share of `maxmemory`.
    Percent(u8),
}

impl MaxmemoryClients {
    /// The limit in bytes, or `None` if there is none.
    pub fn limit(self, maxmemory: u64) -> Option<u64> {
        let bytes = match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (maxmemory / 100).saturating_mul(percent.into()),
        };
        (bytes > 0).then_some(bytes)
    }
}

pub(crate) struct MemoryOrPercent;

impl Syntax<MaxmemoryClients> for MemoryOrPercent {
    fn parse(&self, text: &[u8]) -> Result<MaxmemoryClients, InvalidValue> {
        match text.strip_suffix(b"%").and_then(number::<u64>) {
            Some(percent @ 0..=100) => Ok(MaxmemoryClients::Percent(percent as u8)),
            Some(_) => Err(InvalidValue::new("percentage argument must be less or equal to 100")),
            None => Memory(0, LONG)
                .parse(text)
                .map(MaxmemoryClients::Bytes)
                .map_err(|_| InvalidValue::new("argument must be a memory or percent value")),
        }
    }

    fn format(&self, value: &MaxmemoryClients) -> Vec<u8> {
        match value {
            MaxmemoryClients::Bytes(bytes) => bytes.to_string().into_bytes(),
            MaxmemoryClients::Percent(percent) => format!("{percent}%").into_bytes(),
        }
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}
