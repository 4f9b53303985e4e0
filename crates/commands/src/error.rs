//! Why a command failed, and the words in which Redis says so.

use std::borrow::Cow;
use std::fmt::Display;

use ochre_dataset::WrongType;

use crate::declaration::Declaration;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// The dispatcher drops whatever a failed handler had written, and replies with this.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    WrongType,
    Syntax,
    NotInteger,
    NotFloat,
    NoSuchKey,
    OutOfMemory,
    /// A count of arguments that the declared arity allows but the command does not.
    Arity,
    InvalidExpireTime,
    /// A message under the code `ERR`.
    Message(&'static str),
    /// A whole error text, starting with its code.
    Coded(Box<[u8]>),
    /// The same, which says that the command belongs to another node of the cluster, or to none.
    Misrouted(Box<[u8]>),
    /// The same, passed on by a script from a command that has counted it already.
    Relayed(Box<[u8]>),
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WrongType
    }
}

impl Error {
    /// A message under the code `ERR`, built at run time.
    pub fn message(text: impl AsRef<[u8]>) -> Self {
        let mut text = [b"ERR ", text.as_ref()].concat();
        while text.pop_if(|byte| matches!(byte, b'\r' | b'\n')).is_some() {}
        Self::Coded(text.into())
    }

    /// A message that starts with its own code.
    pub fn coded(text: impl AsRef<[u8]>) -> Self {
        Self::Coded(text.as_ref().into())
    }

    /// Another crate's error, under the code `ERR`.
    pub fn because(cause: impl Display) -> Self {
        Self::message(cause.to_string())
    }

    /// Another crate's error, whose text starts with its own code.
    pub fn coded_by(cause: impl Display) -> Self {
        Self::coded(cause.to_string())
    }

    /// `ERR {before}{word}{after}`, where the word is the client's and need not be UTF-8.
    pub fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        Self::message([before.as_bytes(), word, after.as_bytes()].concat())
    }

    /// The text of the reply. Some errors name the `command` that gave them.
    pub fn text(&self, command: Option<&Declaration>) -> Cow<'_, [u8]> {
        let name = command.map_or("", |command| command.name);
        let built = |text: String| Cow::Owned(text.into_bytes());
        Cow::Borrowed(match self {
            Self::WrongType => b"WRONGTYPE Operation against a key holding the wrong kind of value",
            Self::Syntax => b"ERR syntax error",
            Self::NotInteger => b"ERR value is not an integer or out of range",
            Self::NotFloat => b"ERR value is not a valid float",
            Self::NoSuchKey => b"ERR no such key",
            Self::OutOfMemory => b"OOM command not allowed when used memory > 'maxmemory'.",
            Self::Coded(text) | Self::Misrouted(text) | Self::Relayed(text) => text,
            Self::Message(text) => return built(format!("ERR {text}")),
            Self::Arity => {
                return built(format!("ERR wrong number of arguments for '{name}' command"));
            }
            Self::InvalidExpireTime => {
                return built(format!("ERR invalid expire time in '{name}' command"));
            }
        })
    }
}
