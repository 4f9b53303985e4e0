//! What can be wrong with a configuration, and where.

use std::borrow::Cow;
use std::fmt;
use std::io;
use std::path::PathBuf;

/// Why a value was not taken, in the words that CONFIG SET replies with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(Cow<'static, str>);

impl InvalidValue {
    pub(crate) fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        Self(reason.into())
    }
}

/// A configuration that cannot be read or written. Its text is meant for the operator.
#[derive(Debug, thiserror::Error)]
#[error("{origin}: {problem}")]
pub struct Error {
    origin: Origin,
    problem: Problem,
}

/// The place that a directive came from.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    File(PathBuf),
    Line(PathBuf, usize),
    Variable(String),
    CommandLine,
}

impl Origin {
    pub(crate) fn error(&self, problem: Problem) -> Error {
        Error { origin: self.clone(), problem }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(f, "{}", path.display()),
            Self::Line(path, line) => write!(f, "{}, line {line}", path.display()),
            Self::Variable(name) => write!(f, "environment variable {name}"),
            Self::CommandLine => f.write_str("command line"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("unknown setting '{name}'; the nearest valid name is '{nearest}'")]
    UnknownSetting { name: String, nearest: &'static str },
    /// `subject` is the setting's name, with the value unless that may be a secret.
    #[error("{subject}: {reason}")]
    BadValue { subject: String, reason: InvalidValue },
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    Io(#[from] io::Error),
}
