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
    pub(in crate::rdb) const FIRST: u8 = 240;
    pub(in crate::rdb) const SLOT_INFO: u8 = 244;
    pub(in crate::rdb) const FUNCTION: u8 = 245;
    pub(in crate::rdb) const PRERELEASE_FUNCTION: u8 = 246;
    pub(in crate::rdb) const MODULE_AUX: u8 = 247;
    pub(in crate::rdb) const IDLE: u8 = 248;
    pub(in crate::rdb) const FREQUENCY: u8 = 249;
    pub(in crate::rdb) const AUX: u8 = 250;
    pub(in crate::rdb) const RESIZE_DB: u8 = 251;
    pub(in crate::rdb) const EXPIRY_MILLIS: u8 = 252;
    pub(in crate::rdb) const EXPIRY_SECONDS: u8 = 253;
    pub(in crate::rdb) const SELECT_DB: u8 = 254;
    pub(in crate::rdb) const END: u8 = 255;
}

pub(super) mod value_type {
    pub(in crate::rdb) const STRING: u8 = 0;
    pub(in crate::rdb) const LIST: u8 = 1;
    pub(in crate::rdb) const SET: u8 = 2;
    pub(in crate::rdb) const ZSET_TEXT_SCORES: u8 = 3;
    pub(in crate::rdb) const HASH: u8 = 4;
    pub(in crate::rdb) const ZSET: u8 = 5;
    pub(in crate::rdb) const PRERELEASE_MODULE: u8 = 6;
    pub(in crate::rdb) const MODULE: u8 = 7;
    pub(in crate::rdb) const HASH_ZIPMAP: u8 = 9;
    pub(in crate::rdb) const LIST_ZIPLIST: u8 = 10;
    pub(in crate::rdb) const SET_INTSET: u8 = 11;
    pub(in crate::rdb) const ZSET_ZIPLIST: u8 = 12;
    pub(in crate::rdb) const HASH_ZIPLIST: u8 = 13;
    pub(in crate::rdb) const LIST_OF_ZIPLISTS: u8 = 14;
    pub(in crate::rdb) const STREAM_1: u8 = 15;
    pub(in crate::rdb) const HASH_LISTPACK: u8 = 16;
    pub(in crate::rdb) const ZSET_LISTPACK: u8 = 17;
    pub(in crate::rdb) const LIST_OF_NODES: u8 = 18;
    pub(in crate::rdb) const STREAM_2: u8 = 19;
    pub(in crate::rdb) const SET_LISTPACK: u8 = 20;
    pub(in crate::rdb) const STREAM_3: u8 = 21;
}

/// First bytes that say how a length or a string goes on. Lengths below 2^14 need none.
pub(super) mod prefix {
    pub(in crate::rdb) const LENGTH_32: u8 = 0x80;
    pub(in crate::rdb) const LENGTH_64: u8 = 0x81;
    pub(in crate::rdb) const INT_8: u8 = 0xc0;
    pub(in crate::rdb) const INT_16: u8 = 0xc1;
    pub(in crate::rdb) const INT_32: u8 = 0xc2;
    pub(in crate::rdb) const COMPRESSED: u8 = 0xc3;
}

/// What a node of a list holds.
pub(super) mod list_node {
    pub(in crate::rdb) const ONE_ELEMENT: u64 = 1;
    pub(in crate::rdb) const LISTPACK: u64 = 2;
}

/// The flags of a stream entry.
pub(super) mod stream_flag {
    pub(in crate::rdb) const DELETED: i64 = 1;
    /// The entry has the field names that its node lists at its start, and does not repeat them.
    pub(in crate::rdb) const SHARED_NAMES: i64 = 2;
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
