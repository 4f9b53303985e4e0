//! Runs logged commands from an append-only file. They have happened once already, so they are
//! obeyed: no rights, no limit on memory, no replies, no statistics, and no key expires.

use ochre_protocol::{OwnedArgs, Reply};

use crate::args::{Args, RawArgs};
use crate::command::{Categories, CommandTable, Flags, Resolved};
use crate::context::{Context, Origin};
use crate::dataset::Expired;
use crate::error::Error;

/// One stream of commands, and the transaction that it is in the middle of.
#[derive(Default)]
pub(crate) struct Replay {
    transaction: Option<Vec<(Resolved, OwnedArgs)>>,
    reply: Reply,
    /// How many commands have ended in an error, which does not stop the stream.
    failures: u64,
}

impl Replay {
    /// Runs or queues the next command as the client of `cx`, which keeps the selected database.
    /// After an error, which is for the operator, the stream cannot be followed any further.
    pub(crate) fn feed(&mut self, cx: &mut Context<'_>, args: RawArgs<'_>) -> Result<(), String> {
        let command = resolve(&cx.server.commands, args)?;
        match (command.name, &mut self.transaction) {
            ("multi", None) => self.transaction = Some(Vec::new()),
            ("exec" | "discard", None) | ("multi", Some(_)) => {
                return Err(format!("{} is out of place", command.name.to_uppercase()));
            }
            ("discard", Some(_)) => self.transaction = None,
            ("exec", Some(_)) => {
                for (command, args) in self.transaction.take().unwrap_or_default() {
                    self.run(cx, command, args.as_args())?;
                }
            }
            (_, Some(queued)) => queued.push((command, args.into())),
            (_, None) => self.run(cx, command, args)?,
        }
        Ok(())
    }

    fn run(
        &mut self,
        cx: &mut Context<'_>,
        command: Resolved,
        args: RawArgs<'_>,
    ) -> Result<(), String> {
        self.reply.clear();
        let cx = &mut Context { reply: &mut self.reply, ..cx.nested(Origin::Transaction) };
        let expired = std::mem::replace(&mut cx.db.view.expired, Expired::Keep);
        let error = run_unseen(cx, command, args).map(|it| it.text(Some(&command)).to_vec());
        cx.db.view.expired = expired;
        let Some(error) = error else { return Ok(()) };
        let problem = format!("{} failed: {}", command.name.to_uppercase(), error.escape_ascii());
        // What follows would change the wrong database.
        if matches!(command.name, "select" | "swapdb" | "move" | "copy") {
            return Err(format!("{problem} (`databases` is {})", cx.server.config.databases));
        }
        self.failures += 1;
        if self.failures.is_power_of_two() {
            tracing::warn!(failures = self.failures, "A replayed {problem}");
        }
        Ok(())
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
