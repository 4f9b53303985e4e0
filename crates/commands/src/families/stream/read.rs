//! XREAD and XREADGROUP.

use ochre_protocol::{Deferred, OwnedArgs, Reply};
use ochre_storage::Kind;
use ochre_storage::stream::{Delivery, Entries, Stream, StreamEntry, StreamId};

use super::group::no_key_or_group;
use super::id;
use super::range::{reply_each, reply_entries, reply_entry};
use super::visit::{Visit, Visitor};
use crate::declaration::{KeyFlags, KeyUse};
use crate::families::prelude::*;
use crate::wait::{Need, Outcome, Timeout, Wait};

pub(super) const KEY_FLAGS: KeyFlags = key_flags![RO | ACCESS];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Plain,
    Group,
}

struct Request<'a> {
    count: usize,
    timeout: Option<Timeout>,
    /// The group and the consumer.
    member: Option<(&'a [u8], &'a [u8])>,
    needs_ack: bool,
    keys: Vec<Key<'a>>,
}

impl<'a> Request<'a> {
    /// Leaves the ids, one for each key, in `args`.
    fn parse(cx: &Context<'_>, args: &mut Args<'a>, reader: Reader) -> Result<Self> {
        let (mut count, mut timeout, mut member, mut needs_ack) = (usize::MAX, None, None, true);
        while !args.option("streams") {
            if args.option("block") {
                timeout = Some(Timeout::millis(cx.db.now(), args.bytes()?)?);
            } else if args.option("count") {
                count = usize::try_from(args.int()?).ok().filter(|n| *n > 0).unwrap_or(usize::MAX);
            } else if args.len() > 2 && args.keyword("group") {
                reader.allow("GROUP")?;
                member = Some((args.bytes()?, args.bytes()?));
            } else if args.keyword("noack") {
                reader.allow("NOACK")?;
                needs_ack = false;
            } else {
                return Err(Error::Syntax);
            }
        }
        if !args.len().is_multiple_of(2) {
            return Err(reader.unbalanced());
        }
        Ok(Self { count, timeout, member, needs_ack, keys: args.keys(args.len() / 2)? })
    }
}

impl Reader {
    fn allow(self, option: &str) -> Result {
        match self {
            Self::Group => Ok(()),
            Self::Plain => Err(Error::message(format!(
                "The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))),
        }
    }

    fn unbalanced(self) -> Error {
        let (name, newest) = match self {
            Self::Plain => ("xread", '$'),
            Self::Group => ("xreadgroup", '>'),
        };
        Error::message(format!(
            "Unbalanced '{name}' list of streams: for each stream key an ID or '{newest}' must be \
             specified."
        ))
    }
}

/// Steps over the options, since a search for STREAMS could stop at a consumer of that name.
pub(super) fn find_keys(raw: RawArgs<'_>, keys: &mut Vec<KeyUse>) {
    let mut args = Args::new(raw, 1, None);
    while let Some(values) = args.choice(&[("block", 1), ("count", 1), ("group", 2), ("noack", 0)])
    {
        args.by_ref().take(values).for_each(drop);
    }
    if args.keyword("streams") && args.len().is_multiple_of(2) {
        let indexes = (raw.len() - args.len()..).take(args.len() / 2);
        keys.extend(indexes.map(|index| KeyUse { index, flags: KEY_FLAGS }));
    }
}

/// The reply's outer layer: each stream that has something to say, under its key.
struct Sections {
    header: Deferred,
    count: usize,
}

impl Sections {
    fn new(reply: &Reply) -> Self {
        Self { header: reply.defer(), count: 0 }
    }

    fn start(&mut self, reply: &mut Reply, key: Key<'_>) {
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key.bytes);
        self.count += 1;
    }

    /// With no section, the reply is null, or the client waits if it asked to.
    fn finish(self, cx: &mut Context<'_>, wait: impl FnOnce() -> Option<Wait>) -> Result<Outcome> {
        match self.count {
            0 => match wait() {
                Some(wait) => return Ok(Outcome::Waits(wait)),
                None => cx.reply.null_array(),
            },
            count if cx.reply.is_resp3() => cx.reply.map_at(self.header, count),
            count => cx.reply.array_at(self.header, count),
        }
        Ok(Outcome::Replied)
    }
}

/// Where XREAD starts in one stream.
#[derive(Clone, Copy)]
enum Start {
    After(StreamId),
    /// `+`: the entry with the last id, so none if that has been deleted.
    LastEntry,
}

impl Start {
    fn parse(text: &[u8], stream: Option<&Stream>) -> Result<Self> {
        match text {
            b"$" => {
                Ok(Self::After(stream.map_or(StreamId::MIN, |s| s.entries().metadata().last_id)))
            }
            b"+" => Ok(Self::LastEntry),
            b">" => Err(Error::Message(
                "The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
                 <consumer> option.",
            )),
            _ => id::parse(text).map(Self::After),
        }
    }

    fn need(&self) -> Need {
        match *self {
            Self::After(id) => Need::EntryAfter(id),
            Self::LastEntry => Need::Value(Kind::Stream),
        }
    }

    fn first_id(self, entries: &Entries) -> Option<StreamId> {
        match self {
            Self::After(id) => id.successor(),
            Self::LastEntry => Some(entries.metadata().last_id),
        }
    }
}

/// Up to `count` entries from `first` on, unless there is none.
fn entries_from(
    entries: &Entries,
    first: Option<StreamId>,
    count: usize,
) -> Option<impl Iterator<Item = StreamEntry<'_>>> {
    let mut found = entries.range(first?..=StreamId::MAX).take(count).peekable();
    found.peek().is_some().then_some(found)
}

pub(super) fn xread(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result<Outcome> {
    let Request { count, timeout, keys, .. } = Request::parse(cx, args, Reader::Plain)?;
    let (mut sections, mut starts) = (Sections::new(cx.reply), Vec::with_capacity(keys.len()));
    for (key, text) in keys.iter().zip(args.clone()) {
        let stream = cx.db.get::<Stream>(*key)?;
        let start = Start::parse(text, stream)?;
        starts.push(start);
        if let Some(entries) = stream.map(Stream::entries)
            && let Some(found) = entries_from(entries, start.first_id(entries), count)
        {
            sections.start(cx.reply, *key);
            reply_entries(cx.reply, found);
        }
    }
    sections.finish(cx, || {
        let wait = Wait::until(keys.iter().copied().zip(starts.iter().map(Start::need)), timeout?);
        Some(Wait { retry_as: Some(pinned(args.raw(), &starts)), ..wait })
    })
}

/// The request with the ids that each `$` stands for now, since a retry must not move them on.
fn pinned(raw: RawArgs<'_>, starts: &[Start]) -> OwnedArgs {
    let mut request: OwnedArgs = raw.iter().take(raw.len() - starts.len()).collect();
    for start in starts {
        match start {
            Start::After(id) => request.push(id::text(*id).as_ref()),
            Start::LastEntry => request.push(b"+"),
        }
    }
    request
}

/// What XREADGROUP reads in one stream.
#[derive(Clone, Copy)]
enum Source {
    /// `>`
    Undelivered,
    /// The consumer's own pending entries from this id on.
    History(StreamId),
}

impl Source {
    fn parse(text: &[u8]) -> Result<Self> {
        match text {
            b">" => Ok(Self::Undelivered),
            [symbol @ (b'$' | b'+')] => Err(Error::message(format!(
                "The {0} ID is meaningless in the context of XREADGROUP: you want to read the \
                 history of this consumer by specifying a proper ID, or use the > ID to get new \
                 messages. The {0} ID would just return an empty result set.",
                char::from(*symbol)
            ))),
            // To Redis, the greatest id is another way to write `>`.
            _ => Ok(id::parse(text)?.successor().map_or(Self::Undelivered, Self::History)),
        }
    }
}

pub(super) fn xreadgroup(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result<Outcome> {
    let request = Request::parse(cx, args, Reader::Group)?;
    let (group, consumer) =
        request.member.ok_or(Error::Message("Missing GROUP option for XREADGROUP"))?;
    // Nothing is delivered until the whole request is known to be good.
    let mut sources = Vec::with_capacity(request.keys.len());
    for (key, text) in request.keys.iter().zip(args) {
        if cx.db.get::<Stream>(*key)?.and_then(|stream| stream.group(group)).is_none() {
            return Err(no_key_or_group(*key, group, " in XREADGROUP with GROUP option"));
        }
        sources.push((*key, Source::parse(text)?));
    }

    let mut sections = Sections::new(cx.reply);
    for (key, source) in sources {
        Visitor { key, group, consumer }.visit(cx.db, |visit| match source {
            Source::Undelivered => {
                let first = visit.group().position.last_delivered.successor();
                if let Some(found) = entries_from(visit.entries, first, request.count) {
                    sections.start(cx.reply, key);
                    deliver(cx.reply, visit, found, &request);
                }
            }
            Source::History(first) => {
                sections.start(cx.reply, key);
                deliver_again(cx.reply, visit, first, request.count);
            }
        })?;
    }
    sections.finish(cx, || {
        let needs = request.keys.iter().map(|key| (*key, Need::Undelivered(group.into())));
        Some(Wait::until(needs, request.timeout?))
    })
}

fn deliver<'a>(
    reply: &mut Reply,
    visit: &mut Visit<'_>,
    found: impl Iterator<Item = StreamEntry<'a>>,
    request: &Request<'_>,
) {
    reply_each(reply, found, |reply, entry| {
        *visit.position_mut() = visit.group().position.advanced(entry.id, visit.entries);
        if request.needs_ack {
            visit.assign(entry.id, Delivery { time: visit.now.0, count: 1 });
        }
        reply_entry(reply, entry);
    });
    visit.mark_active();
}

/// An entry that was deleted while it was pending appears with null for its fields.
fn deliver_again(reply: &mut Reply, visit: &mut Visit<'_>, first: StreamId, count: usize) {
    let held = visit.group().pending_of(visit.consumer, first..=StreamId::MAX);
    let held: Vec<_> = held.take(count).map(|pending| (pending.id, pending.delivery)).collect();
    reply.array(held.len());
    for (id, delivery) in held {
        if let Some(entry) = visit.entries.get(id) {
            visit.assign(id, delivery.repeated(visit.now.0));
            reply_entry(reply, entry);
        } else {
            reply.array(2);
            reply.bulk(id::text(id));
            reply.null_array();
        }
    }
}
