//! Adding and removing entries: XADD, XTRIM, XDEL and XSETID.

use std::iter;

use ochre_storage::stream::{
    AppendError, Entries, Limits, Metadata, SetMetadataError, Stream, StreamId,
};

use super::id::{self, Requested};
use super::trim::{Trim, TrimOptions};
use crate::families::prelude::*;

const TRIMMED: Event = Event::stream("xtrim");

struct Addition {
    may_create: bool,
    trim: Option<Trim>,
    id: Requested,
}

impl Addition {
    /// Leaves the names and values in `args`.
    fn parse(cx: &Context<'_>, args: &mut Args<'_>) -> Result<Self> {
        let (mut may_create, mut options) = (true, TrimOptions::default());
        let id = loop {
            if args.keyword("nomkstream") {
                may_create = false;
            } else if !options.take(args)? {
                break args.next().map(Requested::parse).transpose()?;
            }
        };
        let trim = options.optional(cx)?;
        match id.filter(|_| !args.at_end() && args.len().is_multiple_of(2)) {
            None => Err(Error::Arity),
            Some(Requested::Exactly(StreamId::MIN)) => {
                Err(Error::Message("The ID specified in XADD must be greater than 0-0"))
            }
            Some(id) => Ok(Self { may_create, trim, id }),
        }
    }
}

pub(super) fn xadd(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let Addition { may_create, trim, id: requested } = Addition::parse(cx, args)?;
    let limits = Limits {
        node_max_bytes: cx.config.stream_node_max_bytes,
        node_max_entries: cx.config.stream_node_max_entries,
    };
    let now = cx.db.now().0.max(0) as u64;
    if !may_create && cx.db.get::<Stream>(key)?.is_none() {
        cx.reply.null();
        return Ok(());
    }

    let mut stream = cx.db.edit_or_create::<Stream>(key, Event::stream("xadd"))?;
    stream.count_changes(0);
    let entries = stream.entries_mut();
    let id = requested.resolve(entries.metadata().last_id, now);
    append(entries, id, args.clone(), limits)?;
    let trimmed = trim.map_or(0, |trim| entries.trim(trim.threshold, trim.precision));
    let len = entries.len();
    stream.count_changes(1);
    drop(stream);

    if trimmed > 0 {
        cx.db.announce(key, TRIMMED);
    }
    let is_deterministic =
        matches!(requested, Requested::Exactly(_)) && !trim.is_some_and(Trim::is_approximate);
    if !is_deterministic && cx.db.is_logging() {
        log_addition(cx, key, (trimmed > 0).then_some(len), id, args);
    }
    cx.reply.bulk(id::text(id));
    Ok(())
}

fn append(entries: &mut Entries, id: StreamId, mut strings: Args<'_>, limits: Limits) -> Result {
    let is_exhausted = entries.metadata().last_id == StreamId::MAX;
    let fields = iter::from_fn(move || strings.next().zip(strings.next()));
    entries.append(id, fields, limits).map_err(|error| match error {
        AppendError::IdNotGreater if is_exhausted => Error::Message(
            "The stream has exhausted the last possible ID, unable to add more items",
        ),
        AppendError::IdNotGreater => Error::Message(
            "The ID specified in XADD is equal or smaller than the target stream top item",
        ),
        AppendError::NoFields => Error::Arity,
        AppendError::TooLarge => Error::Message("Elements are too large to be stored"),
    })
}

fn log_addition(
    cx: &mut Context<'_>,
    key: Key<'_>,
    trimmed_to: Option<usize>,
    id: StreamId,
    fields: &Args<'_>,
) {
    let (id, mut digits) = (id::text(id), itoa::Buffer::new());
    let mut command: Vec<&[u8]> = Vec::with_capacity(6 + fields.len());
    command.extend([b"XADD", key.bytes]);
    if let Some(len) = trimmed_to {
        command.extend([&b"MAXLEN"[..], b"=", digits.format(len).as_bytes()]);
    }
    command.push(id.as_ref());
    fields.clone().for_each(|string| command.push(string));
    cx.db.log_as(command);
}

pub(super) fn xtrim(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, mut options) = (args.key()?, TrimOptions::default());
    while options.take(args)? {}
    args.finish()?;
    let trim = options.required(cx)?;
    let Some(mut stream) = cx.db.edit::<Stream>(key, TRIMMED)? else {
        cx.reply.integer(0);
        return Ok(());
    };
    let trimmed = stream.entries_mut().trim(trim.threshold, trim.precision);
    let len = stream.len();
    stream.spare_waiters();
    stream.count_changes(trimmed);
    drop(stream);
    if trimmed > 0 && trim.is_approximate() {
        let mut digits = itoa::Buffer::new();
        cx.db.log_as([b"XTRIM", key.bytes, b"MAXLEN", b"=", digits.format(len).as_bytes()]);
    }
    cx.reply.integer(trimmed);
    Ok(())
}

pub(super) fn xdel(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let Some(mut stream) = cx.db.edit::<Stream>(args.key()?, Event::stream("xdel"))? else {
        cx.reply.integer(0);
        return Ok(());
    };
    let ids = args.map(id::parse).collect::<Result<Vec<_>>>()?;
    let entries = stream.entries_mut();
    let deleted = ids.into_iter().filter(|id| entries.delete(*id)).count();
    stream.spare_waiters();
    stream.count_changes(deleted);
    cx.reply.integer(deleted);
    Ok(())
}

pub(super) fn xsetid(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, last_id) = (args.key()?, id::parse(args.bytes()?)?);
    let (entries_added, max_deleted_id) = parse_counters(args, last_id)?;
    let mut stream = cx.db.edit::<Stream>(key, Event::stream("xsetid"))?.ok_or(Error::NoSuchKey)?;
    let old = stream.entries().metadata();
    if last_id < old.max_deleted_id {
        return Err(Error::Message(
            "The ID specified in XSETID is smaller than current max_deleted_entry_id",
        ));
    }
    let outcome = stream.entries_mut().set_metadata(Metadata {
        last_id,
        max_deleted_id: max_deleted_id.unwrap_or(old.max_deleted_id),
        entries_added: entries_added.unwrap_or(old.entries_added),
    });
    stream.spare_watchers();
    stream.spare_waiters();
    stream.count_changes(outcome.is_ok().into());
    outcome.map_err(|error| match error {
        SetMetadataError::LastIdBelowLastEntry => {
            Error::Message("The ID specified in XSETID is smaller than the target stream top item")
        }
        SetMetadataError::FewerAddedThanPresent => Error::Message(
            "The entries_added specified in XSETID is smaller than the target stream length",
        ),
    })?;
    cx.reply.ok();
    Ok(())
}

/// XSETID's ENTRIESADDED and MAXDELETEDID. For the latter, 0-0 means "as it is".
fn parse_counters(
    args: &mut Args<'_>,
    last_id: StreamId,
) -> Result<(Option<u64>, Option<StreamId>)> {
    let (mut entries_added, mut max_deleted_id) = (None, StreamId::MIN);
    while !args.at_end() {
        if args.option("entriesadded") {
            let count = u64::try_from(args.int()?);
            entries_added = Some(count.or(Err(Error::Message("entries_added must be positive")))?);
        } else if args.option("maxdeletedid") {
            max_deleted_id = id::parse(args.bytes()?)?;
            if last_id < max_deleted_id {
                return Err(Error::Message(
                    "The ID specified in XSETID is smaller than the provided max_deleted_entry_id",
                ));
            }
        } else {
            return Err(Error::Syntax);
        }
    }
    Ok((entries_added, Some(max_deleted_id).filter(|id| *id != StreamId::MIN)))
}
