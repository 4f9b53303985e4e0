//! The hash slots among which a cluster divides its keys.

use std::fmt;

use crc::{CRC_16_XMODEM, Crc, Table};

static CRC16: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_XMODEM);

/// A number below [`Slot::COUNT`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u16);

impl Slot {
    pub const COUNT: usize = 16_384;

    #[inline]
    pub const fn new(number: u16) -> Option<Self> {
        if (number as usize) < Self::COUNT { Some(Self(number)) } else { None }
    }

    /// The slot of a key or a shard channel.
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        Self(CRC16.checksum(hash_tag(key).unwrap_or(key)) % Self::COUNT as u16)
    }

    /// The slot of all keys that start with `prefix`, if it has a hash tag that gives them one.
    pub fn of_prefix(prefix: &[u8]) -> Option<Self> {
        hash_tag(prefix).map(|_| Self::of(prefix))
    }

    /// Every slot, in order.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (0..Self::COUNT as u16).map(Self)
    }

    #[inline]
    pub const fn number(self) -> u16 {
        self.0
    }

    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What stands between the first `{` and the first `}` after it, unless that is nothing.
#[inline]
fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_have_the_slots_that_redis_gives_them() {
        for (key, slot) in [("", 0), ("123456789", 0x31c3), ("foo", 12182), ("bar", 5061)] {
            assert_eq!(Slot::of(key.as_bytes()).index(), slot, "{key}");
        }
    }

    #[test]
    fn only_the_first_braces_make_a_tag() {
        for (key, tag) in [
            ("{user}.name", Some("user")),
            ("a{b}{c}", Some("b")),
            ("a{{b}}", Some("{b")),
            ("}{a}", Some("a")),
            ("a{}{b}", None),
            ("a{b", None),
            ("a}b{", None),
        ] {
            assert_eq!(hash_tag(key.as_bytes()), tag.map(str::as_bytes), "{key}");
        }
        assert_eq!(Slot::of(b"x{foo}y"), Slot::of(b"foo"));
    }

    #[test]
    fn numbers_end_at_the_count() {
        assert_eq!(Slot::new(16_383), Slot::all().next_back());
        assert_eq!(Slot::new(16_384), None);
    }
}
