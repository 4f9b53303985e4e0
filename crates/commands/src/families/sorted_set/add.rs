//! Adding members and changing their scores.

use ochre_storage::sorted_set::{MAX_MEMBER_LEN, Score, Scored, SortedSet};

use super::MEMBER_TOO_LONG;
use crate::families::prelude::*;

pub(super) const COMMANDS: &[Command] = &[
    Command::new("zadd", -4, flags![WRITE | DENYOOM | FAST], zadd)
        .keys(&[KeySpec::at(1, key_flags![RW | UPDATE])])
        .member_at(3)
        .doc(
            "1.2.0",
            "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
            "Adds members to a sorted set, or changes their scores.",
        ),
    Command::new("zincrby", 4, flags![WRITE | DENYOOM | FAST], zincrby)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])])
        .member_at(3)
        .doc("1.2.0", "key increment member", "Adds a number to a member's score."),
];

bitflags::bitflags! {
    /// Each is named as its keyword is.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Options: u8 {
        const NX = 1 << 0;
        const XX = 1 << 1;
        const GT = 1 << 2;
        const LT = 1 << 3;
        const CH = 1 << 4;
        const INCR = 1 << 5;
    }
}

impl Options {
    /// Reads any number of the `allowed` options.
    pub(crate) fn parse(args: &mut Args<'_>, allowed: Self) -> Self {
        let mut options = Self::empty();
        while args.peek().and_then(<[u8]>::first).is_some_and(u8::is_ascii_alphabetic)
            && let Some((_, option)) = allowed.iter_names().find(|(word, _)| args.keyword(word))
        {
            options |= option;
        }
        options
    }

    fn check(self) -> Result {
        if self.contains(Self::NX | Self::XX) {
            Err(Error::Message("XX and NX options at the same time are not compatible"))
        } else if (self & (Self::NX | Self::GT | Self::LT)).bits().count_ones() > 1 {
            Err(Error::Message("GT, LT, and/or NX options at the same time are not compatible"))
        } else {
            Ok(())
        }
    }

    /// The score that a member is to have, or `None` if the options leave it alone.
    fn decide(self, current: Option<Score>, given: Score) -> Result<Option<Score>> {
        let Some(current) = current else { return Ok((!self.contains(Self::XX)).then_some(given)) };
        if self.contains(Self::NX) {
            return Ok(None);
        }
        let score = if self.contains(Self::INCR) {
            Score::new(current.get() + given.get())
                .ok_or(Error::Message("resulting score is not a number (NaN)"))?
        } else {
            given
        };
        let is_refused = self.contains(Self::GT) && score <= current
            || self.contains(Self::LT) && score >= current;
        Ok((!is_refused).then_some(score))
    }
}

fn zadd(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    parse_and_add(cx, args, Options::empty())
}

/// Redis reads ZADD's options here too, so an increment that spells one is a syntax error.
fn zincrby(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    parse_and_add(cx, args, Options::INCR)
}

fn parse_and_add(cx: &mut Context<'_>, args: &mut Args<'_>, implied: Options) -> Result {
    let key = args.key()?;
    let options = implied | Options::parse(args, Options::all());
    if args.at_end() || !args.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    options.check()?;
    match args.len() / 2 {
        1 => add(cx, key, options, &[parse_entry(args)?]),
        _ if options.contains(Options::INCR) => {
            Err(Error::Message("INCR option supports a single increment-element pair"))
        }
        pairs => {
            let entries: Vec<_> = (0..pairs).map(|_| parse_entry(args)).collect::<Result<_>>()?;
            add(cx, key, options, &entries)
        }
    }
}

fn parse_entry<'a>(args: &mut Args<'a>) -> Result<Scored<'a>> {
    Ok(Scored { score: Score::new(args.float()?).ok_or(Error::NotFloat)?, member: args.bytes()? })
}

/// Writes the entries and the reply. With INCR there must be just one entry, since it may fail.
pub(crate) fn add(
    cx: &mut Context<'_>,
    key: Key<'_>,
    options: Options,
    entries: &[Scored<'_>],
) -> Result {
    if entries.iter().any(|entry| entry.member.len() > MAX_MEMBER_LEN) {
        return Err(MEMBER_TOO_LONG);
    }
    let limits = limits(cx.config).sorted_set;
    let is_increment = options.contains(Options::INCR);
    let event = Event::zset(if is_increment { "zincr" } else { "zadd" });
    let mut set = cx.db.edit_or_create::<SortedSet>(key, event)?;
    let (mut added, mut changed, mut outcome) = (0, 0, None);
    for entry in entries {
        let current = set.score(entry.member);
        outcome = options.decide(current, entry.score)?;
        if let Some(score) = outcome.filter(|&score| Some(score) != current) {
            set.insert(entry.member, score, limits);
            added += usize::from(current.is_none());
            changed += 1;
        }
    }
    set.count_changes(changed);
    match outcome {
        Some(score) if is_increment => cx.reply.double(score.get()),
        None if is_increment => cx.reply.null(),
        _ => cx.reply.integer(if options.contains(Options::CH) { changed } else { added }),
    }
    Ok(())
}
