//! Why RDB data cannot be read.

use std::{fmt, io};

use ochre_storage::added::StoredId;
use ochre_storage::stream::Inconsistency;

/// A problem, and where in the data it was found.
#[derive(Debug)]
pub struct Error {
    /// How many bytes had been read.
    pub offset: u64,
    /// The key whose value was being read.
    pub key: Option<Box<[u8]>>,
    pub problem: Problem,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 200;
        write!(f, "at offset {}", self.offset)?;
        if let Some(key) = &self.key {
            let more = if key.len() > SHOWN { "..." } else { "" };
            write!(f, ", key \"{}{more}\"", key[..key.len().min(SHOWN)].escape_ascii())?;
        }
        write!(f, ": {}", self.problem)
    }
}

impl std::error::Error for Error {}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("this is not an RDB file")]
    NotRdb,
    #[error("the data ends too early")]
    Truncated,
    #[error("the checksum is wrong")]
    Checksum,
    #[error("{0}")]
    Corrupt(&'static str),
    #[error(transparent)]
    Stream(Box<Inconsistency>),
    #[error("the collection has no elements")]
    EmptyCollection,
    #[error("the value is {name} (RDB type {code}), which Ochre does not support")]
    UnsupportedType { code: u8, name: &'static str },
    #[error("the data belongs to the module type {0}, and Ochre has no modules")]
    Module(Box<str>),
    #[error("the data is of version {} of the type {}, which is newer than Ochre reads", .0.version(), .0.name())]
    NewerType(StoredId),
    #[error("functions saved by a release candidate of Redis 7.0 are not supported")]
    PrereleaseFunction,
    #[error("there is a record of an unknown kind (RDB opcode {0})")]
    UnknownOpcode(u8),
}

impl From<Inconsistency> for Problem {
    fn from(inconsistency: Inconsistency) -> Self {
        Self::Stream(Box::new(inconsistency))
    }
}

impl Problem {
    pub(super) fn module(id: u64) -> Self {
        Self::Module(StoredId(id).name().into())
    }
}
