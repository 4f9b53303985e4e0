//! A run of consecutive entries, packed into one buffer.
//!
//! ```text
//! node   = name* entry*                 the names are the fields of the node's first entry
//! entry  = size ms seq own string*      size counts the bytes after itself
//! string = length byte*
//! ```
//!
//! Numbers are LEB128. `ms` is the distance from the node's base id, and so is `seq` while `ms` is 0.
//! `own` is 0 when the entry has the node's field names, and the strings are then its values alone.
//! Otherwise it is the number of fields, and names and values alternate.
//!
//! No entry depends on another, so deletion closes the gap and leaves no tombstone.

use std::iter;
use std::ops::Range;

use super::{StreamId, footprint};
use crate::memory::Piece;

/// No node grows past this, whatever the limits say.
const MAX_FOOTPRINT: usize = 1 << 30;

/// When a node is full: `stream-node-max-bytes` and `stream-node-max-entries`. 0 is no limit.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub node_max_bytes: usize,
    pub node_max_entries: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { node_max_bytes: 4096, node_max_entries: 100 }
    }
}

#[derive(Clone)]
pub(super) struct Node {
    bytes: Vec<u8>,
    names_size: usize,
    name_count: usize,
    base: StreamId,
    /// A listpack, and so a node, has too few bytes for more entries than this can count.
    len: u32,
    /// The last id, the count and the listpack size of everything appended. Redis keeps deleted
    /// entries in its nodes, so these go on counting them.
    last_appended: StreamId,
    appended: u32,
    footprint: usize,
}

/// A field's name and value.
pub(super) type Field<'a> = (&'a [u8], &'a [u8]);

impl Piece for Node {
    fn own_size(&self) -> usize {
        self.bytes.own_size()
    }
}

impl Node {
    pub(super) fn new<'a>(id: StreamId, fields: impl Iterator<Item = Field<'a>> + Clone) -> Self {
        let mut bytes = Vec::new();
        let (mut name_count, mut names_footprint) = (0, 0);
        for (name, _) in fields.clone() {
            write_string(&mut bytes, name);
            name_count += 1;
            names_footprint += footprint::string(name);
        }
        let mut node = Self {
            names_size: bytes.len(),
            bytes,
            name_count,
            base: id,
            len: 0,
            last_appended: id,
            appended: 0,
            footprint: footprint::count(name_count) + names_footprint + footprint::count(0),
        };
        node.push(id, fields);
        node
    }

    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    /// No entry here has a greater id.
    pub(super) fn last_appended(&self) -> StreamId {
        self.last_appended
    }

    /// Whether an entry whose names and values total `payload` bytes may join this node.
    pub(super) fn has_room(&self, payload: usize, limits: Limits) -> bool {
        let max_bytes = match limits.node_max_bytes {
            0 => MAX_FOOTPRINT,
            bytes => bytes.min(MAX_FOOTPRINT),
        };
        let appended = self.appended as usize;
        let counters = footprint::count(self.len()) + footprint::count(appended - self.len());
        footprint::FRAME + counters + self.footprint + payload < max_bytes
            && (limits.node_max_entries == 0 || appended < limits.node_max_entries)
    }

    /// `id` must be greater than any appended before.
    pub(super) fn push<'a>(
        &mut self,
        id: StreamId,
        fields: impl Iterator<Item = Field<'a>> + Clone,
    ) {
        let shares_names = self.names().eq(fields.clone().map(|(name, _)| name));
        let own_count = if shares_names { 0 } else { fields.clone().count() };
        let strings = fields
            .flat_map(|(name, value)| (!shares_names).then_some(name).into_iter().chain([value]));
        let ms = id.ms - self.base.ms;
        let seq = if ms == 0 { id.seq - self.base.seq } else { id.seq };
        let numbers = [ms, seq, own_count as u64];

        let size = numbers.into_iter().map(number_size).sum::<usize>()
            + strings
                .clone()
                .map(|string| number_size(string.len() as u64) + string.len())
                .sum::<usize>();
        self.bytes.reserve(number_size(size as u64) + size);
        write_number(&mut self.bytes, size as u64);
        numbers.into_iter().for_each(|number| write_number(&mut self.bytes, number));
        for string in strings {
            write_string(&mut self.bytes, string);
            self.footprint += footprint::string(string);
        }

        self.footprint += self.entry_overhead(id, own_count);
        self.last_appended = id;
        self.appended += 1;
        self.len += 1;
    }

    /// What a listpack spends on an entry besides its strings: flags, the id, the number of fields
    /// if they are its own, and the number of elements.
    fn entry_overhead(&self, id: StreamId, own_count: usize) -> usize {
        let counts = match own_count {
            0 => footprint::count(self.name_count + 3),
            own => footprint::count(own) + footprint::count(2 * own + 4),
        };
        footprint::count(0)
            + footprint::integer(id.ms.wrapping_sub(self.base.ms) as i64)
            + footprint::integer(id.seq.wrapping_sub(self.base.seq) as i64)
            + counts
    }

    /// Gives back the room that was kept for appending.
    pub(super) fn seal(&mut self) {
        // The allocator may shrink in place and keep the block, so move to a new one.
        if self.bytes.capacity() > self.bytes.len() {
            self.bytes = self.bytes.clone();
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = StreamEntry<'_>> {
        self.spans().map(|(_, entry)| entry)
    }

    pub(super) fn remove(&mut self, id: StreamId) {
        let found = self.spans().find(|(_, entry)| entry.id == id);
        if let Some((span, _)) = found {
            self.cut(span, 1);
        }
    }

    /// Removes the first `count` entries, which must exist.
    pub(super) fn remove_first(&mut self, count: usize) {
        let end = self.spans().take(count).last().map_or(self.names_size, |(span, _)| span.end);
        self.cut(self.names_size..end, count);
    }

    fn cut(&mut self, span: Range<usize>, entries: usize) {
        self.bytes.drain(span);
        self.len -= entries as u32;
        if self.bytes.len() < self.bytes.capacity() / 4 {
            self.seal();
        }
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        let mut names = &self.bytes[..self.names_size];
        iter::repeat_with(move || read_string(&mut names)).take(self.name_count)
    }

    /// Each entry, with the bytes that it occupies.
    fn spans(&self) -> impl Iterator<Item = (Range<usize>, StreamEntry<'_>)> {
        let mut rest = &self.bytes[self.names_size..];
        (0..self.len).map(move |_| {
            let start = self.bytes.len() - rest.len();
            let mut body = read_string(&mut rest);
            let (ms, seq) = (read_number(&mut body), read_number(&mut body));
            let seq = if ms == 0 { self.base.seq + seq } else { seq };
            let entry = StreamEntry { id: StreamId::new(self.base.ms + ms, seq), node: self, body };
            (start..self.bytes.len() - rest.len(), entry)
        })
    }
}

/// An entry, borrowed from its stream.
#[derive(Clone, Copy)]
pub struct StreamEntry<'a> {
    pub id: StreamId,
    node: &'a Node,
    body: &'a [u8],
}

impl<'a> StreamEntry<'a> {
    /// The names and values, in the order given. A name may repeat.
    pub fn fields(&self) -> Fields<'a> {
        let mut strings = self.body;
        match read_number(&mut strings) {
            0 => Fields {
                shared_names: Some(&self.node.bytes[..self.node.names_size]),
                strings,
                remaining: self.node.name_count,
            },
            own => Fields { shared_names: None, strings, remaining: own as usize },
        }
    }
}

#[derive(Clone)]
pub struct Fields<'a> {
    shared_names: Option<&'a [u8]>,
    strings: &'a [u8],
    remaining: usize,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let name = read_string(self.shared_names.as_mut().unwrap_or(&mut self.strings));
        Some((name, read_string(&mut self.strings)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Fields<'_> {}

fn number_size(number: u64) -> usize {
    (number | 1).ilog2() as usize / 7 + 1
}

fn write_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn write_string(bytes: &mut Vec<u8>, string: &[u8]) {
    write_number(bytes, string.len() as u64);
    bytes.extend_from_slice(string);
}

fn read_number(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0);
    while let Some(&byte) = bytes.split_off_first() {
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
        shift += 7;
    }
    number
}

fn read_string<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = read_number(bytes) as usize;
    let (string, rest) = bytes.split_at(length);
    *bytes = rest;
    string
}
