//! Moving an element from one list to another, at once or when there is one.

use ochre_protocol::Reply;
use ochre_storage::Kind;
use ochre_storage::list::{End, List};

use super::{parse_end, pop_event, push_event};
use crate::families::prelude::*;
use crate::wait::{Outcome, Timeout, Wait};

const KEYS: &[KeySpec] =
    &[KeySpec::at(1, key_flags![RW | ACCESS | DELETE]), KeySpec::at(2, key_flags![RW | INSERT])];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("lmove", 5, flags![WRITE | DENYOOM], |cx, args| Move::between_ends(args)?.run(cx))
        .keys(KEYS)
        .doc(
            "6.2.0",
            "source destination LEFT|RIGHT LEFT|RIGHT",
            "Moves an element from an end of one list to an end of another.",
        ),
    Command::new("rpoplpush", 3, flags![WRITE | DENYOOM], |cx, args| {
        Move::tail_to_head(args)?.run(cx)
    })
    .keys(KEYS)
    .doc("1.2.0", "source destination", "Moves the tail of one list to the head of another."),
    Command::blocking("blmove", 6, flags![WRITE | DENYOOM], |cx, args| {
        Move::between_ends(args)?.run_or_wait(cx, args, b"LMOVE")
    })
    .keys(KEYS)
    .doc(
        "6.2.0",
        "source destination LEFT|RIGHT LEFT|RIGHT timeout",
        "Like LMOVE, but waits for the source to exist.",
    ),
    Command::blocking("brpoplpush", 4, flags![WRITE | DENYOOM], |cx, args| {
        Move::tail_to_head(args)?.run_or_wait(cx, args, b"RPOPLPUSH")
    })
    .keys(KEYS)
    .doc(
        "2.2.0",
        "source destination timeout",
        "Like RPOPLPUSH, but waits for the source to exist.",
    ),
];

#[derive(Clone, Copy)]
struct Move<'a> {
    source: Key<'a>,
    destination: Key<'a>,
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn tail_to_head(args: &mut Args<'a>) -> Result<Self> {
        Ok(Self { source: args.key()?, destination: args.key()?, from: End::Back, to: End::Front })
    }

    fn between_ends(args: &mut Args<'a>) -> Result<Self> {
        let (source, destination) = (args.key()?, args.key()?);
        Ok(Self { source, destination, from: parse_end(args)?, to: parse_end(args)? })
    }

    /// Returns the element that moved, if the source exists.
    fn apply(self, cx: &mut Context<'_>) -> Result<Option<Vec<u8>>> {
        let Self { source, destination, from, to } = self;
        let limits = limits(cx.config).list;
        let outermost = cx.db.get::<List>(source)?.and_then(|list| list.outermost(from, 1).next());
        let Some(element) = outermost.map(|element| element.to_vec()) else { return Ok(None) };

        // The push comes first, so that a destination of another type costs the source nothing.
        let mut target = cx.db.edit_or_create::<List>(destination, push_event(to))?;
        let rotates = source.bytes == destination.bytes;
        if rotates {
            target.discard(from, 1, limits);
        }
        target.push(to, &element, limits);
        drop(target);
        if rotates {
            cx.db.announce(source, pop_event(from));
        } else if let Some(mut list) = cx.db.edit::<List>(source, pop_event(from))? {
            list.discard(from, 1, limits);
        }
        Ok(Some(element))
    }

    fn run(self, cx: &mut Context<'_>) -> Result {
        let element = self.apply(cx)?;
        cx.reply.bulk_or_null(element);
        Ok(())
    }

    /// Only the timeout is left in `args`. The log gets the others under the name `plain`.
    fn run_or_wait(
        self,
        cx: &mut Context<'_>,
        args: &mut Args<'a>,
        plain: &'a [u8],
    ) -> Result<Outcome> {
        let timeout = Timeout::seconds(cx.db.now(), args.bytes()?)?;
        let Some(element) = self.apply(cx)? else {
            let keys = [self.source];
            // Redis has one null for a timeout and another for a command that may not wait.
            return Ok(Outcome::Waits(Wait {
                at_once: Reply::null,
                ..Wait::new(&keys, Kind::List, timeout)
            }));
        };
        cx.reply.bulk(element);
        let operands = args.raw().iter().take(args.raw().len() - 1).enumerate();
        cx.db.log_as(operands.map(|(index, operand)| if index == 0 { plain } else { operand }));
        Ok(Outcome::Replied)
    }
}
