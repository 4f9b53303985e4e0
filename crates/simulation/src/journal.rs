//! The data that is checked. A *journal* is a string to which each write appends its own id and
//! that of the write before it, and keys of other types that the same transaction changes.

use std::fmt;

/// Numbered from 1. [`Self::NONE`] comes before the first write of a journal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WriteId(pub(crate) usize);

impl WriteId {
    pub(crate) const NONE: Self = Self(0);
}

impl fmt::Display for WriteId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) id: WriteId,
    pub(crate) predecessor: WriteId,
}

const ENTRY_LEN: usize = "00002<00001;".len();
/// How many ids the list keeps, and how many fields the hash has.
const WIDTH: usize = 4;

/// Named by the hash tag of its keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Journal(&'static str);

impl fmt::Display for Journal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl Journal {
    /// One in each third of the slots, in order.
    pub(crate) const ALL: [Self; 3] = [Self("{b}"), Self("{c}"), Self("{a}")];

    /// The second reply is the last entry, which is sure to stay so until the next transaction.
    pub(crate) fn watch_last(self) -> [String; 2] {
        [format!("WATCH {self}journal"), format!("GETRANGE {self}journal -{ENTRY_LEN} -1")]
    }

    pub(crate) fn append(self, Entry { id: WriteId(id), predecessor }: Entry) -> [String; 7] {
        [
            format!("INCRBY {self}sum {id}"),
            format!("RPUSH {self}list {id}"),
            format!("LTRIM {self}list -{WIDTH} -1"),
            format!("APPEND {self}journal {id:05}<{:05};", predecessor.0),
            format!("HSET {self}hash {} {id}", id % WIDTH),
            format!("ZINCRBY {self}scores 1 count"),
            format!("SET {self}brief:{} {id} PX 700", id % WIDTH),
        ]
    }

    /// The first reply has the entries, and [`Self::expected`] gives the others.
    pub(crate) fn read(self) -> [String; 5] {
        [
            format!("GET {self}journal"),
            format!("GET {self}sum"),
            format!("LRANGE {self}list 0 -1"),
            format!("HMGET {self}hash 0 1 2 3"),
            format!("ZSCORE {self}scores count"),
        ]
    }

    pub(crate) fn expected(entries: &[Entry]) -> [String; 4] {
        let ids = Vec::from_iter(entries.iter().map(|entry| entry.id.0));
        let unless_zero =
            |number: usize| if number == 0 { String::new() } else { number.to_string() };
        let list = ids[ids.len().saturating_sub(WIDTH)..].iter().map(usize::to_string);
        let hash =
            (0..WIDTH).map(|field| *ids.iter().rfind(|id| *id % WIDTH == field).unwrap_or(&0));
        [
            unless_zero(ids.iter().sum()),
            Vec::from_iter(list).join(" "),
            Vec::from_iter(hash.map(unless_zero)).join(" "),
            unless_zero(ids.len()),
        ]
    }
}

pub(crate) fn parse(entries: &str) -> Option<Vec<Entry>> {
    let id = |digits: &str| digits.parse().ok().map(WriteId);
    let entry = |text: &str| {
        let (own, before) = text.strip_suffix(';')?.split_once('<')?;
        Some(Entry { id: id(own)?, predecessor: id(before)? })
    };
    entries.split_inclusive(';').map(entry).collect()
}
