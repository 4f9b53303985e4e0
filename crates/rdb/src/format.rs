//! The numbers of the RDB format.

use std::fmt;

use crc_fast::{CrcAlgorithm, Digest};

/// The newest version that Redis 7.0 reads.
pub(super) const WRITTEN_VERSION: u16 = 10;
const FIRST_VALKEY_VERSION: u16 = 80;

/// The aux field before a stream that holds what only RDB 11 has a place for: each consumer's
/// active time, in the order of the stream's consumers. Other servers skip it.
pub(super) const ACTIVE_TIMES_AUX: &[u8] = b"ochre-active-times";

pub(super) mod opcode {
    /// Smaller bytes are value types.
    pub(crate) const FIRST: u8 = 240;
    pub(crate) const SLOT_INFO: u8 = 244;
    pub(crate) const FUNCTION: u8 = 245;
    pub(crate) const PRERELEASE_FUNCTION: u8 = 246;
    pub(crate) const MODULE_AUX: u8 = 247;
    pub(crate) const IDLE: u8 = 248;
    pub(crate) const FREQUENCY: u8 = 249;
    pub(crate) const AUX: u8 = 250;
    pub(crate) const RESIZE_DB: u8 = 251;
    pub(crate) const EXPIRY_MILLIS: u8 = 252;
    pub(crate) const EXPIRY_SECONDS: u8 = 253;
    pub(crate) const SELECT_DB: u8 = 254;
    pub(crate) const END: u8 = 255;
}

pub(super) mod value_type {
    pub(crate) const STRING: u8 = 0;
    pub(crate) const LIST: u8 = 1;
    pub(crate) const SET: u8 = 2;
    pub(crate) const ZSET_TEXT_SCORES: u8 = 3;
    pub(crate) const HASH: u8 = 4;
    pub(crate) const ZSET: u8 = 5;
    pub(crate) const PRERELEASE_MODULE: u8 = 6;
    pub(crate) const MODULE: u8 = 7;
    pub(crate) const HASH_ZIPMAP: u8 = 9;
    pub(crate) const LIST_ZIPLIST: u8 = 10;
    pub(crate) const SET_INTSET: u8 = 11;
    pub(crate) const ZSET_ZIPLIST: u8 = 12;
    pub(crate) const HASH_ZIPLIST: u8 = 13;
    pub(crate) const LIST_OF_ZIPLISTS: u8 = 14;
    pub(crate) const STREAM_1: u8 = 15;
    pub(crate) const HASH_LISTPACK: u8 = 16;
    pub(crate) const ZSET_LISTPACK: u8 = 17;
    pub(crate) const LIST_OF_NODES: u8 = 18;
    pub(crate) const STREAM_2: u8 = 19;
    pub(crate) const SET_LISTPACK: u8 = 20;
    pub(crate) const STREAM_3: u8 = 21;
}

/// First bytes that say how a length or a string goes on. Lengths below 2^14 need none.
pub(super) mod prefix {
    pub(crate) const LENGTH_32: u8 = 0x80;
    pub(crate) const LENGTH_64: u8 = 0x81;
    pub(crate) const INT_8: u8 = 0xc0;
    pub(crate) const INT_16: u8 = 0xc1;
    pub(crate) const INT_32: u8 = 0xc2;
    pub(crate) const COMPRESSED: u8 = 0xc3;
}

/// What a node of a list holds.
pub(super) mod list_node {
    pub(crate) const ONE_ELEMENT: u64 = 1;
    pub(crate) const LISTPACK: u64 = 2;
}

/// What comes next in the value of a module's type.
pub(super) mod field_tag {
    pub(crate) const END: u64 = 0;
    /// Signed integers have this tag too.
    pub(crate) const INTEGER: u64 = 2;
    pub(crate) const FLOAT: u64 = 3;
    pub(crate) const DOUBLE: u64 = 4;
    pub(crate) const BYTES: u64 = 5;
}

/// The flags of a stream entry.
pub(super) mod stream_flag {
    pub(crate) const DELETED: i64 = 1;
    /// The entry has the field names that its node lists at its start, and does not repeat them.
    pub(crate) const SHARED_NAMES: i64 = 2;
}

/// An RDB version. Redis and Valkey share 1 to 11; Redis goes on from 12 and Valkey from 80, and
/// they give different meanings to the types that they have added since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u16);

impl Version {
    pub(super) fn from_header(header: &[u8; 9]) -> Option<Self> {
        let digits = header.strip_prefix(b"REDIS").or_else(|| header.strip_prefix(b"VALKEY"))?;
        let number = digits.iter().try_fold(0, |number, digit| {
            digit.is_ascii_digit().then(|| number * 10 + u16::from(digit - b'0'))
        })?;
        (number > 0).then_some(Self(number))
    }

    pub(super) fn has_checksum(self) -> bool {
        self.0 >= 5
    }

    /// What a type that Ochre lacks is called.
    pub(super) fn describe_type(self, code: u8) -> &'static str {
        match (self.0, code) {
            (FIRST_VALKEY_VERSION.., 22) | (12..FIRST_VALKEY_VERSION, 22..=25) => {
                "a hash with field expiry"
            }
            _ => "an unknown type",
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Whether a checksum is computed: `rdbchecksum`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksum {
    On,
    Off,
}

impl Checksum {
    pub(super) fn digest(self) -> Option<Digest> {
        (self == Self::On).then(|| Digest::new(CrcAlgorithm::Crc64Redis))
    }
}

pub(super) fn checksum_of(bytes: &[u8]) -> u64 {
    crc_fast::checksum(CrcAlgorithm::Crc64Redis, bytes)
}
