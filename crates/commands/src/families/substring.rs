//! Reading and writing parts of strings.

use std::ops::RangeInclusive;

use ochre_dataset::{Edit, Expiry};
use ochre_storage::RawString;
use ochre_storage::memory::allocation_size;

use super::prelude::*;

const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "string", categories: categories![STRING], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("append", 3, flags![WRITE | DENYOOM | FAST], append)
        .keys(&[KeySpec::at(1, key_flags![RW | INSERT])])
        .doc("2.0.0", "key value", "Adds bytes to the end of a string."),
    Command::new("strlen", 2, flags![READONLY | FAST], strlen)
        .keys(&[KeySpec::at(1, key_flags![RO])])
        .doc("2.2.0", "key", "Returns the length of a string."),
    Command::new("getrange", 4, flags![READONLY], getrange).keys(READ).doc(
        "2.4.0",
        "key start end",
        "Returns part of a string.",
    ),
    Command::new("substr", 4, flags![READONLY], getrange).keys(READ).doc(
        "1.0.0",
        "key start end",
        "The old name of GETRANGE.",
    ),
    Command::new("setrange", 4, flags![WRITE | DENYOOM], setrange)
        .keys(&[KeySpec::at(1, key_flags![RW | UPDATE])])
        .doc(
            "2.2.0",
            "key offset value",
            "Overwrites part of a string, padding it with zero bytes if it is too short.",
        ),
];

const TOO_LONG: Error = Error::Message("string exceeds maximum allowed size (proto-max-bulk-len)");

/// The length to which a command may grow a string. A log may come from a server that allowed more.
pub(super) fn max_length(cx: &Context<'_>) -> usize {
    if cx.db.is_replaying() { usize::MAX } else { cx.config.proto_max_bulk_len }
}

/// The string's bytes, padded with zeros to at least `length`.
pub(super) fn grow<'a>(string: &'a mut Edit<'_, RawString>, length: usize) -> Result<&'a mut [u8]> {
    let bytes = string.make_mut();
    if length > bytes.capacity() {
        // An eighth to spare keeps repeated growth linear without doubling a large bitmap.
        let wanted = length.max(bytes.len() + bytes.len() / 8);
        let capacity = if wanted <= isize::MAX as usize { allocation_size(wanted) } else { wanted };
        if bytes.try_reserve_exact(capacity - bytes.len()).is_err() {
            string.count_changes(0);
            return Err(Error::Message("not enough memory for a string of that size"));
        }
    }
    let bytes = string.make_mut();
    bytes.resize(length.max(bytes.len()), 0);
    Ok(bytes)
}

/// Inclusive positions in a string, which count back from its end if they are negative.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: i64,
    pub(super) end: i64,
}

impl Span {
    /// Unlike a range of a list, one that ends before the beginning still has the first position.
    pub(super) fn clamp(self, length: u64) -> Option<RangeInclusive<u64>> {
        let resolve = |at: i64| if at < 0 { length.saturating_add_signed(at) } else { at as u64 };
        let (first, last) = (resolve(self.start), resolve(self.end).min(length.checked_sub(1)?));
        (first <= last).then_some(first..=last)
    }

    /// Like [`Self::clamp`], but negative positions in the wrong order always select nothing.
    pub(super) fn clamp_if_ordered(self, length: u64) -> Option<RangeInclusive<u64>> {
        self.clamp(length).filter(|_| self.start >= 0 || self.start <= self.end)
    }
}

fn append(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const EVENT: Event = Event::string("append");
    let (key, tail, max_length) = (args.key()?, args.payload()?, max_length(cx));
    if cx.db.peek(key).is_none() {
        cx.db.set_string(key, tail, Expiry::Never, EVENT);
        cx.reply.integer(tail.bytes.len());
        return Ok(());
    }
    let mut string = cx.db.edit_string(key, EVENT)?;
    let offset = string.bytes().len();
    cx.reply.integer(write_at(&mut string, offset, tail.bytes, max_length)?);
    Ok(())
}

fn setrange(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, max_length) = (args.key()?, max_length(cx));
    let offset = usize::try_from(args.int()?).or(Err(Error::Message("offset is out of range")))?;
    let mut string = cx.db.edit_string(key, Event::string("setrange"))?;
    cx.reply.integer(match args.bytes()? {
        [] => string.bytes().len(),
        patch => write_at(&mut string, offset, patch, max_length)?,
    });
    Ok(())
}

/// Returns the string's new length.
fn write_at(
    string: &mut Edit<'_, RawString>,
    offset: usize,
    patch: &[u8],
    max_length: usize,
) -> Result<usize> {
    let end = offset.checked_add(patch.len()).filter(|end| *end <= max_length).ok_or(TOO_LONG)?;
    let bytes = grow(string, end)?;
    bytes[offset..end].copy_from_slice(patch);
    Ok(bytes.len())
}

fn strlen(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.string(args.key()?)?.map_or(0, |string| string.len()));
    Ok(())
}

fn getrange(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, span) = (args.key()?, Span { start: args.int()?, end: args.int()? });
    let bytes = cx.db.string(key)?.map_or(&[][..], |string| string.bytes());
    match span.clamp_if_ordered(bytes.len() as u64) {
        Some(range) => cx.reply.bulk(&bytes[*range.start() as usize..=*range.end() as usize]),
        None => cx.reply.bulk(""),
    }
    Ok(())
}
