//! A dataset as the commands that would build it, for a base without RDB data.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::ops::RangeInclusive;

use ochre_protocol::{OwnedArgs, encode_command};
use ochre_rdb::{Compression, SavedKey, payload};
use ochre_storage::Value;
use ochre_storage::stream::{Group, Stream, StreamId};

use crate::snapshot::Feed;

/// Even, so that a field stays with its value.
const ARGUMENTS_PER_COMMAND: usize = 128;
const BUFFER_SIZE: usize = 256 << 10;
const ALL: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;

pub fn write_as_commands(
    feed: &mut Feed,
    sink: impl Write,
    libraries: &[Vec<u8>],
) -> io::Result<()> {
    let (mut out, mut selected) = (Commands { sink, buffer: Vec::new() }, None);
    libraries.iter().try_for_each(|source| out.put([b"FUNCTION", b"LOAD", source]))?;
    feed.for_each(|saved| {
        if selected.replace(saved.db) != Some(saved.db) {
            out.put([b"SELECT", &text(saved.db.0)])?;
        }
        out.key(saved)
    })?;
    out.sink.write_all(&out.buffer)
}

fn text(value: impl ToString) -> Vec<u8> {
    value.to_string().into_bytes()
}

struct Commands<W> {
    sink: W,
    buffer: Vec<u8>,
}

impl<W: Write> Commands<W> {
    fn put<const N: usize>(&mut self, command: [&[u8]; N]) -> io::Result<()> {
        self.put_all(command.into_iter())
    }

    fn put_all<'a>(&mut self, command: impl ExactSizeIterator<Item = &'a [u8]>) -> io::Result<()> {
        encode_command(&mut self.buffer, command);
        if self.buffer.len() >= BUFFER_SIZE {
            self.sink.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// As many commands as it takes to pass all of `arguments`.
    fn spread(
        &mut self,
        name: &[u8],
        key: &[u8],
        arguments: impl Iterator<Item = impl std::ops::Deref<Target = [u8]>>,
    ) -> io::Result<()> {
        let (mut arguments, mut command) = (arguments.peekable(), OwnedArgs::default());
        while arguments.peek().is_some() {
            command.clear();
            command.push(name);
            command.push(key);
            arguments.by_ref().take(ARGUMENTS_PER_COMMAND).for_each(|it| command.push(&it));
            self.put_all(command.as_args().iter())?;
        }
        Ok(())
    }

    fn key(&mut self, SavedKey { key, value, deadline, .. }: SavedKey<'_>) -> io::Result<()> {
        match value {
            Value::String(string) => self.put([b"SET", key, &string]),
            Value::List(list) => self.spread(b"RPUSH", key, list.iter()),
            Value::Set(set) => self.spread(b"SADD", key, set.iter()),
            Value::Hash(hash) => self.spread(b"HSET", key, hash.iter().flat_map(<[_; 2]>::from)),
            Value::SortedSet(set) => {
                let score = |score: f64| format!("{score:?}").into_bytes();
                let pairs = set.iter().flat_map(|it| [score(it.score.get()), it.member.to_vec()]);
                self.spread(b"ZADD", key, pairs)
            }
            Value::Stream(stream) => self.stream(key, stream),
            Value::Added(_) => {
                self.put([b"RESTORE", key, b"0", &payload::dump(value, Compression::Off)?])
            }
        }?;
        deadline.map_or(Ok(()), |deadline| self.put([b"PEXPIREAT", key, &text(deadline.0)]))
    }

    /// Only an entry that exists can be claimed, so those that are deleted but still pending get
    /// stand-ins for a moment. An empty stream needs one to come into being.
    fn stream(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
        let entries = stream.entries();
        let pending = stream.groups().flat_map(|(_, group)| group.pending_range(ALL));
        let mut stand_ins: BTreeSet<_> =
            pending.map(|it| it.id).filter(|id| entries.get(*id).is_none()).collect();
        if entries.is_empty() && stand_ins.is_empty() {
            stand_ins.insert(StreamId { ms: 0, seq: 1 });
        }
        self.stream_entries(key, stream, &stand_ins)?;
        stream.groups().try_for_each(|(name, group)| self.group(key, name, group))?;

        // XDEL leaves a mark in the stream, which only those after the first entry had made before.
        let deleted = stand_ins.range(entries.first_id()..).filter(|_| !entries.is_empty());
        self.spread(b"XDEL", key, deleted.map(text))?;
        if !stand_ins.is_empty() {
            self.put([b"XTRIM", key, b"MAXLEN", &text(entries.len())])?;
        }
        let it = entries.metadata();
        let (last, added, deleted) =
            (text(it.last_id), text(it.entries_added), text(it.max_deleted_id));
        self.put([b"XSETID", key, &last, b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted])?;
        stream.groups().try_for_each(|(name, group)| {
            let id = text(group.position.last_delivered);
            let read = group.position.entries_read.map_or(text(-1), text);
            self.put([b"XGROUP", b"SETID", key, name, &id, b"ENTRIESREAD", &read])
        })
    }

    fn stream_entries(
        &mut self,
        key: &[u8],
        stream: &Stream,
        stand_ins: &BTreeSet<StreamId>,
    ) -> io::Result<()> {
        let mut stand_ins = stand_ins.iter().peekable();
        for entry in stream.entries().nodes().flatten() {
            while let Some(id) = stand_ins.next_if(|id| **id < entry.id) {
                self.put([b"XADD", key, &text(id), b"x", b"y"])?;
            }
            let mut command: OwnedArgs = [&b"XADD"[..], key, &text(entry.id)].into_iter().collect();
            entry.fields().flat_map(<[_; 2]>::from).for_each(|string| command.push(string));
            self.put_all(command.as_args().iter())?;
        }
        stand_ins.try_for_each(|id| self.put([b"XADD", key, &text(id), b"x", b"y"]))
    }

    fn group(&mut self, key: &[u8], name: &[u8], group: &Group) -> io::Result<()> {
        self.put([b"XGROUP", b"CREATE", key, name, b"0"])?;
        for consumer in group.consumers() {
            self.put([b"XGROUP", b"CREATECONSUMER", key, name, consumer.name()])?;
        }
        group.pending_range(ALL).try_for_each(|it| {
            let (id, time) = (text(it.id), text(it.delivery.time));
            let count = text(it.delivery.count.cast_signed());
            let options: [&[u8]; 6] = [b"TIME", &time, b"RETRYCOUNT", &count, b"JUSTID", b"FORCE"];
            let claim = [&[b"XCLAIM", key, name, it.consumer, b"0", &id], &options[..]].concat();
            self.put_all(claim.into_iter())
        })
    }
}
