//! Runs logged commands from an append-only file. They have happened once already, so they are
//! obeyed: no rights, no limit on memory, no replies, no statistics, and no key expires.

use ochre_commands::{Categories, CommandTable, Error, Flags, Origin, RawArgs, Resolved};
use ochre_config::PropagationError;
use ochre_dataset::Expired;
use ochre_protocol::number::parse_i64;
use ochre_protocol::{OwnedArgs, Reply};

use crate::server::context::Context;
use crate::unapplied::{Harm, Unapplied};

/// The command at which a file cannot be followed any further.
#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {unapplied}{}", match unapplied.harm {
    Harm::Misdirection => "",
    _ => ". To load the rest without it, set propagation-error-behavior to ignore",
})]
pub(super) struct Stop {
    offset: u64,
    unapplied: Unapplied,
}

/// One stream of commands, and the transaction that it is in the middle of.
pub(super) struct Replay {
    /// The most harm that is passed over.
    tolerated: Harm,
    transaction: Option<Vec<(u64, Resolved, OwnedArgs)>>,
    reply: Reply,
    /// How many commands have been passed over.
    failures: u64,
}

impl Replay {
    pub(super) fn new(behavior: PropagationError) -> Self {
        // The file is the only copy, and a script was free to leave its writes out of it.
        let tolerated =
            if behavior == PropagationError::Ignore { Harm::WriteLost } else { Harm::DataDiffers };
        Self { tolerated, transaction: None, reply: Reply::default(), failures: 0 }
    }

    /// Runs or queues the next command as the client of `cx`, which keeps the selected database.
    pub(super) fn feed(
        &mut self,
        cx: &mut Context<'_>,
        offset: u64,
        args: RawArgs<'_>,
    ) -> Result<(), Stop> {
        let table = &cx.server.commands;
        let (command, equivalent) = match interpret(table, table.resolve_logged(args), args) {
            Ok(understood) => understood,
            Err(unapplied) => return self.pass_over(offset, unapplied),
        };
        let args = equivalent.as_ref().map_or(args, OwnedArgs::as_args);
        match (command.name, &mut self.transaction) {
            ("multi", None) => self.transaction = Some(Vec::new()),
            ("exec" | "discard", None) | ("multi", Some(_)) => {
                self.pass_over(offset, Unapplied::because(command, "is out of place"))?;
            }
            ("discard", Some(_)) => self.transaction = None,
            ("exec", Some(_)) => {
                for (offset, command, args) in self.transaction.take().unwrap_or_default() {
                    self.run(cx, offset, command, args.as_args())?;
                }
            }
            (_, Some(queued)) => queued.push((offset, command, args.into())),
            (_, None) => self.run(cx, offset, command, args)?,
        }
        Ok(())
    }

    fn run(
        &mut self,
        cx: &mut Context<'_>,
        offset: u64,
        command: Resolved,
        args: RawArgs<'_>,
    ) -> Result<(), Stop> {
        self.reply.clear();
        let cx = &mut Context { reply: &mut self.reply, ..cx.nested(Origin::Transaction) };
        let expired = std::mem::replace(&mut cx.db.view.expired, Expired::Keep);
        let changes = cx.db.changes();
        let error = run_unseen(cx, command, args);
        cx.db.view.expired = expired;
        let Some(error) = error else { return Ok(()) };
        let has_written = cx.db.changes() != changes;
        self.pass_over(offset, Unapplied::failed(command, args, &error, has_written))
    }

    #[cold]
    fn pass_over(&mut self, offset: u64, unapplied: Unapplied) -> Result<(), Stop> {
        if unapplied.harm > self.tolerated {
            return Err(Stop { offset, unapplied });
        }
        self.failures += 1;
        if self.failures.is_power_of_two() {
            tracing::warn!(
                failures = self.failures,
                offset,
                "A replayed command is passed over: {unapplied}"
            );
        }
        Ok(())
    }
}

fn run_unseen(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Option<Error> {
    (cx.db.view.count, cx.db.view.touch, cx.db.journal.has_audience) = (false, true, false);
    cx.run_handler(command, args, None).err()
}

/// The command to run for a logged one, which `found` is if this server has it, and the arguments
/// to run it with if those are others.
#[inline]
pub(super) fn interpret(
    table: &CommandTable,
    found: Option<Resolved>,
    args: RawArgs<'_>,
) -> Result<(Resolved, Option<OwnedArgs>), Unapplied> {
    match found {
        None => as_plain_hset(args)
            .and_then(|plain| Some((table.resolve_logged(plain.as_args())?, Some(plain))))
            .ok_or_else(|| Unapplied::unknown(args)),
        Some(command) if !command.takes(args.len()) => {
            Err(Unapplied::because(command, "has the wrong number of arguments"))
        }
        Some(command) if !can_be_logged(table, command) => {
            Err(Unapplied::because(command, "is not a command that a log can hold"))
        }
        Some(command) => Ok((command, None)),
    }
}

/// Redis 8 logs every HINCRBYFLOAT as `HSETEX key KEEPTTL FIELDS 1 field value`. No field has an
/// expiry time here, so that is exactly HSET.
#[cold]
fn as_plain_hset(args: RawArgs<'_>) -> Option<OwnedArgs> {
    let is = |at, word: &str| args.get(at).is_some_and(|it| it.eq_ignore_ascii_case(word.as_ref()));
    let is_plain = is(0, "hsetex") && is(2, "keepttl") && is(3, "fields") && args.len() > 5;
    let words = usize::try_from(parse_i64(args.get(4)?)?).ok()?.checked_mul(2)?;
    let head = [b"HSET", args.get(1)?];
    (is_plain && words == args.len() - 5)
        .then(|| head.into_iter().chain(args.iter().skip(5)).collect())
}

/// Servers before Redis 7 log whole scripts, and the reads of a transaction.
fn can_be_logged(table: &CommandTable, command: Resolved) -> bool {
    command
        .flags
        .intersects(Flags::WRITE | Flags::MAY_REPLICATE | Flags::READONLY | Flags::LOGGABLE)
        || table.categories(command).contains(Categories::SCRIPTING)
}
