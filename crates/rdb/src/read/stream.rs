//! Reads a stream in any of its three layouts.

use std::slice;

use ochre_storage::stream::{
    Builder, Delivery, GroupBuilder, Metadata, Position, Stream, StreamId,
};

use super::input::Input;
use super::texts::Texts;
use crate::error::Problem;
use crate::format::stream_flag;
use crate::packed::{Element, listpack};

const BAD_NODE: Problem = Problem::Corrupt("a stream node is invalid");
/// See [`read_node`].
const LONG_SHARED_NAMES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Original,
    /// Since RDB 10.
    WithCounters,
    /// Since RDB 11.
    WithActiveTimes,
}

/// `active_times` is the aux field that stands in for what only the newest layout has.
pub(super) fn read(
    input: &mut Input,
    layout: Layout,
    active_times: &[u8],
) -> Result<Stream, Problem> {
    let mut builder = Builder::default();
    let (mut base, mut node) = (Vec::new(), Vec::new());
    for _ in 0..input.length()? {
        input.string_into(&mut base)?;
        input.string_into(&mut node)?;
        let base = u128::from_be_bytes(base.as_slice().try_into().or(Err(BAD_NODE))?);
        read_node(base.into(), &listpack::parse(&node)?, &mut builder)?;
    }
    let len = input.length()?;
    let mut metadata =
        Metadata { last_id: read_id(input)?, max_deleted_id: StreamId::MIN, entries_added: len };
    if layout != Layout::Original {
        let _first_id = read_id(input)?;
        metadata.max_deleted_id = read_id(input)?;
        metadata.entries_added = input.length()?;
    }
    let mut stream = builder.finish(metadata)?;
    if stream.len() as u64 != len {
        return Err(Problem::Corrupt("a stream's length differs from its number of entries"));
    }
    let mut active_times = active_times.as_chunks().0.iter().copied().map(i64::from_le_bytes);
    for _ in 0..input.length()? {
        read_group(input, layout, &mut active_times, &mut stream)?;
    }
    Ok(stream)
}

fn read_id(input: &mut Input) -> Result<StreamId, Problem> {
    Ok(StreamId::new(input.length()?, input.length()?))
}

fn read_raw_id(input: &mut Input) -> Result<StreamId, Problem> {
    Ok(u128::from_be_bytes(input.array()?).into())
}

fn read_group(
    input: &mut Input,
    layout: Layout,
    active_times: &mut impl Iterator<Item = i64>,
    stream: &mut Stream,
) -> Result<(), Problem> {
    let name = input.string()?;
    let last_delivered = read_id(input)?;
    let mut group = GroupBuilder::new(if layout == Layout::Original {
        Position::estimated(last_delivered, stream.entries())
    } else {
        let entries_read = Some(input.length()?).filter(|&count| count != u64::MAX);
        Position { last_delivered, entries_read }
    });
    for _ in 0..input.length()? {
        let id = read_raw_id(input)?;
        group.add_pending(id, Delivery { time: input.millis()?, count: input.length()? })?;
    }
    for _ in 0..input.length()? {
        let (consumer, seen) = (input.string()?, input.millis()?);
        let active = match layout {
            Layout::WithActiveTimes => input.millis()?,
            Layout::Original | Layout::WithCounters => active_times.next().unwrap_or(seen),
        };
        let mut pending = Vec::new();
        for _ in 0..input.length()? {
            pending.push(read_raw_id(input)?);
        }
        group.add_consumer(&consumer, seen, (active != -1).then_some(active), pending)?;
    }
    Ok(group.finish(&name, stream)?)
}

/// A node starts with its counts of live and deleted entries and the field names that they share.
/// Each entry is its flags, its id less `base`, its fields, and how many elements all that took.
fn read_node(base: StreamId, elements: &[Element], builder: &mut Builder) -> Result<(), Problem> {
    let mut node = Node(elements.iter());
    let (live, deleted, shared_count) = (node.count()?, node.count()?, node.count()?);
    let mut shared = Texts::default();
    shared.fill(node.take(shared_count)?);
    node.expect(0)?;

    let mut own = Texts::default();
    let mut found_live = 0;
    let mut names_stored = false;
    for _ in 0..live.checked_add(deleted).ok_or(BAD_NODE)? {
        let before = node.0.len();
        let flags = node.int()?;
        let ms = base.ms.wrapping_add_signed(node.int()?);
        let id = StreamId::new(ms, base.seq.wrapping_add_signed(node.int()?));
        let shares_names = flags & stream_flag::SHARED_NAMES != 0;
        let len = if shares_names { shared_count } else { node.count()?.saturating_mul(2) };
        own.fill(node.take(len)?);
        node.expect(before - node.0.len())?;
        if flags & stream_flag::DELETED != 0 {
            continue;
        }
        if shares_names {
            // In memory, entries share only the names of their node's first. Without a new node
            // here, a few bytes of input could ask for another copy of very long names.
            if !names_stored && found_live > 0 && shared.total_size() > LONG_SHARED_NAMES {
                builder.end_node();
            }
            names_stored = true;
            builder.push(id, shared.iter().zip(own.iter()))?;
        } else {
            builder.push(id, own.pairs())?;
        }
        found_live += 1;
    }
    builder.end_node();
    if found_live == live && node.0.len() == 0 { Ok(()) } else { Err(BAD_NODE) }
}

struct Node<'a>(slice::Iter<'a, Element<'a>>);

impl<'a> Node<'a> {
    fn int(&mut self) -> Result<i64, Problem> {
        self.0.next().and_then(|element| element.as_int()).ok_or(BAD_NODE)
    }

    fn count(&mut self) -> Result<usize, Problem> {
        usize::try_from(self.int()?).or(Err(BAD_NODE))
    }

    fn expect(&mut self, count: usize) -> Result<(), Problem> {
        if self.count()? == count { Ok(()) } else { Err(BAD_NODE) }
    }

    fn take(&mut self, count: usize) -> Result<&'a [Element<'a>], Problem> {
        let (taken, rest) = self.0.as_slice().split_at_checked(count).ok_or(BAD_NODE)?;
        self.0 = rest.iter();
        Ok(taken)
    }
}
