//! A logged command, from a primary or a file, that did not do here what it did where it first ran.

use ochre_commands::{Error, Flags, RawArgs, Resolved};
use ochre_protocol::number::parse_i64;

const LONGEST_NAME: usize = 64;
const LONGEST_ERROR: usize = 256;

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

/// Parts of the errors with which a script fails because of this server.
const DUE_TO_THIS_SERVER: &[&str] =
    &["NOSCRIPT", "Error compiling", "Unknown Redis command", "lua-memory-limit"];

/// What going on without the command would mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Harm {
    /// Servers before Redis 7 log the reads of a transaction, and scripts that failed halfway.
    None,
    /// The write has met other data than it did at first, as after a script's `redis.set_repl`.
    DataDiffers,
    /// This server cannot make the write.
    WriteLost,
    /// The commands that follow would change the wrong database.
    Misdirection,
}

/// Both texts are one line of printable ASCII.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub(crate) struct Unapplied {
    pub(crate) command: String,
    problem: String,
    pub(crate) harm: Harm,
}

fn printable(bytes: &[u8], limit: usize) -> String {
    let plain = |byte: &u8| if byte.is_ascii_graphic() { char::from(*byte) } else { ' ' };
    bytes.iter().take(limit).map(plain).collect()
}

impl Unapplied {
    pub(crate) fn unknown(args: RawArgs<'_>) -> Self {
        let name = printable(args.get(0).unwrap_or_default(), LONGEST_NAME);
        let problem = format!("Unknown command '{name}'");
        Self { command: name.to_uppercase(), problem, harm: Harm::WriteLost }
    }

    /// `predicate` follows the command's name, as in "is out of place".
    pub(crate) fn because(command: Resolved, predicate: &str) -> Self {
        let name = command.name.to_uppercase().replace('|', " ");
        let harm = if command.name == "select" { Harm::Misdirection } else { Harm::WriteLost };
        Self { problem: format!("{name} {predicate}"), command: name, harm }
    }

    pub(crate) fn failed(
        command: Resolved,
        args: RawArgs<'_>,
        error: &Error,
        has_written: bool,
    ) -> Self {
        let text = printable(&error.text(Some(&command)), LONGEST_ERROR);
        if text.contains("DB index") {
            return Self::because(command, &format!("failed: {text} (see `databases`)"));
        }
        let unapplied = Self::because(command, &format!("failed: {text}"));
        let harm = match (command.name, error) {
            ("eval" | "evalsha", Error::Coded(_) | Error::Relayed(_)) => match () {
                () if DUE_TO_THIS_SERVER.iter().any(|part| text.contains(part)) => Harm::WriteLost,
                () if has_written => Harm::None,
                // It would not have been logged unless it had written.
                () => Harm::DataDiffers,
            },
            ("incr" | "decr" | "incrby" | "decrby", Error::NotInteger)
                if args.get(2).is_none_or(|amount| parse_i64(amount).is_some()) =>
            {
                Harm::DataDiffers
            }
            _ if command.flags.contains(Flags::READONLY) => Harm::None,
            _ if DUE_TO_DATA.iter().any(|start| text.starts_with(start)) => Harm::DataDiffers,
            _ => unapplied.harm,
        };
        Self { harm, ..unapplied }
    }
}
