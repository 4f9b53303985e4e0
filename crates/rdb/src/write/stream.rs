//! Writes a stream: its nodes as listpacks, its metadata, then its consumer groups.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use ochre_storage::stream::{Consumer, Group, Stream, StreamEntry, StreamId};

use super::output::Output;
use crate::format::{ACTIVE_TIMES_AUX, opcode, stream_flag};
use crate::packed::listpack;

const ALL: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;

pub(super) fn write(out: &mut Output<impl Write>, stream: &Stream) -> io::Result<()> {
    let entries = stream.entries();
    out.count(entries.node_count());
    for node in entries.nodes() {
        write_node(out, &node.collect::<Vec<_>>())?;
    }
    let metadata = entries.metadata();
    out.count(entries.len());
    for id in [metadata.last_id, entries.first_id(), metadata.max_deleted_id] {
        write_id(out, id);
    }
    out.length(metadata.entries_added);
    out.count(stream.group_count());
    stream.groups().try_for_each(|(name, group)| write_group(out, name, group))
}

/// Writes the aux field with the active times, unless each is what a reader assumes without it.
pub(crate) fn write_active_times(out: &mut Output<impl Write>, stream: &Stream) -> io::Result<()> {
    let consumers = || stream.groups().flat_map(|(_, group)| group.consumers());
    if consumers().all(|consumer| consumer.active_time() == Some(consumer.seen_time())) {
        return Ok(());
    }
    let time = |consumer: &Consumer| consumer.active_time().unwrap_or(-1).to_le_bytes();
    out.byte(opcode::AUX);
    out.string(ACTIVE_TIMES_AUX)?;
    out.string(&consumers().flat_map(time).collect::<Vec<u8>>())
}

fn write_id(out: &mut Output<impl Write>, id: StreamId) {
    out.length(id.ms);
    out.length(id.seq);
}

fn id_bytes(id: StreamId) -> [u8; 16] {
    u128::from(id).to_be_bytes()
}

fn write_node(out: &mut Output<impl Write>, entries: &[StreamEntry<'_>]) -> io::Result<()> {
    let first = entries.first().ok_or_else(|| io::Error::other("a stream node is empty"))?;
    let shared_names = || first.fields().map(|(name, _)| name);
    let mut node = listpack::Builder::default();
    for count in [entries.len(), 0, first.fields().len()] {
        node.push_int(count as i64);
    }
    shared_names().for_each(|name| node.push(name));
    node.push_int(0);

    for entry in entries {
        let count = entry.fields().len() as i64;
        let shares_names = entry.fields().map(|(name, _)| name).eq(shared_names());
        node.push_int(if shares_names { stream_flag::SHARED_NAMES } else { 0 });
        node.push_int(entry.id.ms.wrapping_sub(first.id.ms).cast_signed());
        node.push_int(entry.id.seq.wrapping_sub(first.id.seq).cast_signed());
        if shares_names {
            entry.fields().for_each(|(_, value)| node.push(value));
            node.push_int(3 + count);
        } else {
            node.push_int(count);
            entry.fields().flat_map(<[_; 2]>::from).for_each(|text| node.push(text));
            node.push_int(4 + 2 * count);
        }
    }
    out.string(&id_bytes(first.id))?;
    out.string(&node.finish().ok_or_else(|| io::Error::other("a stream node exceeds 4 GiB"))?)
}

fn write_group(out: &mut Output<impl Write>, name: &[u8], group: &Group) -> io::Result<()> {
    out.string(name)?;
    write_id(out, group.position.last_delivered);
    out.length(group.position.entries_read.unwrap_or(u64::MAX));
    out.count(group.pending_len());
    for pending in group.pending_range(ALL) {
        out.raw(&id_bytes(pending.id));
        out.millis(pending.delivery.time);
        out.length(pending.delivery.count);
        out.flush_if_full()?;
    }
    out.count(group.consumer_count());
    for consumer in group.consumers() {
        out.string(consumer.name())?;
        out.millis(consumer.seen_time());
        out.count(consumer.pending_len());
        for id in consumer.pending_ids(ALL) {
            out.raw(&id_bytes(id));
            out.flush_if_full()?;
        }
    }
    Ok(())
}
