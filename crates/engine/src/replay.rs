//! Runs logged commands from an append-only file. They have happened once already, so they are
//! obeyed: no rights, no limit on memory, no replies, no statistics, and no key expires.

use ochre_protocol::number::parse_i64;
use ochre_protocol::{OwnedArgs, Reply};

use crate::args::{Args, RawArgs};
use crate::command::{Categories, CommandTable, Flags, Resolved};
use crate::context::{Context, Origin};
use crate::dataset::Expired;
use crate::error::Error;

/// How the errors start that come from what a key holds, and not from the command.
const DUE_TO_DATA: &[&str] = &[
    "WRONGTYPE",
    "INVALIDOBJ",
    "BUSYKEY",
    "BUSYGROUP",
    "NOGROUP",
    "ERR no such key",
    "ERR index out of range",
    "ERR increment or decrement would overflow",
    "ERR hash value is not",
    "ERR resulting score is not",
    "ERR One or more scores",
    "ERR The ID specified in X",
    "ERR The entries_added specified",
    "ERR The stream has exhausted",
    "ERR The XGROUP subcommand requires",
];

/// One stream of commands, and the transaction that it is in the middle of.
#[derive(Default)]
pub(crate) struct Replay {
    transaction: Option<Vec<(u64, Resolved, OwnedArgs)>>,
    reply: Reply,
    /// How many commands have ended in an error that is no sign of damage.
    failures: u64,
}

impl Replay {
    /// Runs or queues the next command as the client of `cx`, which keeps the selected database.
    /// After an error, which is for the operator, the stream cannot be followed any further.
    pub(crate) fn feed(
        &mut self,
        cx: &mut Context<'_>,
        offset: u64,
        args: RawArgs<'_>,
    ) -> Result<(), String> {
        let command = resolve(&cx.server.commands, args).map_err(|why| located(offset, &why))?;
        match (command.name, &mut self.transaction) {
            ("multi", None) => self.transaction = Some(Vec::new()),
            ("exec" | "discard", None) | ("multi", Some(_)) => {
                let name = command.name.to_uppercase();
                return Err(located(offset, &format!("{name} is out of place")));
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
    ) -> Result<(), String> {
        self.reply.clear();
        let cx = &mut Context { reply: &mut self.reply, ..cx.nested(Origin::Transaction) };
        let expired = std::mem::replace(&mut cx.db.view.expired, Expired::Keep);
        let error = run_unseen(cx, command, args);
        cx.db.view.expired = expired;
        let Some(error) = error else { return Ok(()) };
        let (name, text) =
            (command.name.to_uppercase().replace('|', " "), error.text(Some(&command)));
        let problem = format!("{name} failed: {}", text.escape_ascii());
        if matches!(command.name, "select" | "swapdb" | "move" | "copy") {
            let databases = cx.server.config.databases;
            return Err(located(offset, &format!("{problem} (`databases` is {databases})")));
        } else if !happens_in_sound_logs(command, args, &error) {
            return Err(located(offset, &problem));
        }
        self.failures += 1;
        if self.failures.is_power_of_two() {
            tracing::warn!(failures = self.failures, offset, "A replayed {problem}");
        }
        Ok(())
    }
}

fn located(offset: u64, problem: &str) -> String {
    format!("at offset {offset}: {problem}")
}

/// A script can keep writes out of the log with `redis.set_repl`, and later commands then meet other
/// data than they did at first. Servers before Redis 7 also log reads, and scripts that failed
/// halfway. Any other failure would have kept the command out of the log.
fn happens_in_sound_logs(command: Resolved, args: RawArgs<'_>, error: &Error) -> bool {
    let text = error.text(Some(&command));
    let starts = |start: &&str| text.starts_with(start.as_bytes());
    match (command.name, error) {
        ("eval" | "evalsha", Error::Coded(_) | Error::Relayed(_)) => {
            !["NOSCRIPT", "ERR Error compiling"].iter().any(starts)
        }
        ("incr" | "decr" | "incrby" | "decrby", Error::NotInteger) => {
            args.get(2).is_none_or(|amount| parse_i64(amount).is_some())
        }
        _ => command.flags.contains(Flags::READONLY) || DUE_TO_DATA.iter().any(starts),
    }
}

fn run_unseen(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Option<Error> {
    (cx.db.view.count, cx.db.view.touch, cx.db.journal.has_audience) = (false, true, false);
    let first = 1 + usize::from(command.parent.is_some());
    (command.handler)(cx, &mut Args::new(args, first, None)).err()
}

fn resolve(table: &CommandTable, args: RawArgs<'_>) -> Result<Resolved, String> {
    let name = args.get(0).unwrap_or_default();
    let shown = || name[..name.len().min(128)].escape_ascii();
    let command =
        table.resolve_logged(args).ok_or_else(|| format!("Unknown command '{}'", shown()))?;
    if !command.takes(args.len()) {
        Err(format!("'{}' has the wrong number of arguments", shown()))
    } else if !can_be_logged(table, command) {
        Err(format!("'{}' is not a command that a log can hold", shown()))
    } else {
        Ok(command)
    }
}

/// Servers before Redis 7 log whole scripts, and the reads of a transaction.
pub(crate) fn can_be_logged(table: &CommandTable, command: Resolved) -> bool {
    command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE | Flags::READONLY)
        || matches!(command.name, "select" | "multi" | "exec" | "discard" | "ping")
        || table.categories(command).contains(Categories::SCRIPTING)
}
