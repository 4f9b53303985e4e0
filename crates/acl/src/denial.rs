//! Why a request is refused, in the words for each place where that happens.

use ochre_commands::{Error, Origin, RawArgs, Resolved};

const CHANGED_SINCE_QUEUED: &str = "NOPERM ACLs rules changed between the moment the transaction \
    was accumulated and the EXEC call. This command is no longer allowed for the following reason: \
    no permission to ";

/// In the order in which they are checked. A key or a channel is known by its argument's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Denial {
    Command,
    Key(usize),
    Channel(usize),
}

impl Denial {
    pub(crate) fn object(self, command: Resolved, args: RawArgs<'_>) -> &[u8] {
        match self {
            Self::Command => command.name.as_bytes(),
            Self::Key(index) | Self::Channel(index) => args.get(index).unwrap_or_default(),
        }
    }

    pub(crate) fn explain(self, user: &[u8], object: &[u8]) -> Vec<u8> {
        let (verb, noun): (&[u8], &[u8]) = match self {
            Self::Command => (b"run", b"command"),
            Self::Key(_) => (b"access", b"key"),
            Self::Channel(_) => (b"access", b"channel"),
        };
        [b"User ", user, b" has no permissions to ", verb, b" the '", object, b"' ", noun].concat()
    }

    pub(crate) fn error(self, user: &[u8], object: &[u8], origin: Origin) -> Error {
        let (reason, action) = match self {
            Self::Command => (self.explain(user, object), "execute the command or subcommand"),
            Self::Key(_) => ("No permissions to access a key".into(), "touch the specified keys"),
            Self::Channel(_) => (
                "No permissions to access a channel".into(),
                "access one of the channels used as arguments",
            ),
        };
        match origin {
            Origin::Transaction => Error::coded([CHANGED_SINCE_QUEUED, action].concat()),
            Origin::Script => Error::quoting("ACL failure in script: ", &reason, ""),
            _ => Error::coded([b"NOPERM ", &reason[..]].concat()),
        }
    }
}
