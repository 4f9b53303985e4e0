//! What can be wrong with a configuration, and where.

use std::borrow::Cow;
use std::path::PathBuf;
use std::{fmt, io};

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
pub enum Origin {
    File(PathBuf),
    Line(PathBuf, usize),
    Variable(String),
    CommandLine,
    /// A default, or a change at run time.
    Server,
}

impl Origin {
    pub fn is_environment(&self) -> bool {
        matches!(self, Self::Variable(_))
    }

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
            Self::Server => f.write_str("the server's settings"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("unknown setting '{name}'; the nearest valid name is '{nearest}'")]
    UnknownSetting { name: String, nearest: &'static str },
    /// The word is not shown, because it may be the rest of a password.
    #[error("a word that is no setting stands alone; join it to its directive, or remove it")]
    StrayWord,
    /// `subject` is the setting's name, with the value unless that may be a secret.
    #[error("{subject}: {reason}")]
    BadValue { subject: String, reason: InvalidValue },
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    BadLine(#[from] InvalidValue),
    #[error("unexpected argument '{}'; see --help", .0.escape_ascii())]
    UnexpectedArgument(Vec<u8>),
    #[error("include: {0}")]
    Include(#[from] BadInclude),
    #[error("{0}")]
    Io(#[from] io::Error),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadInclude {
    #[error("{0}")]
    Words(InvalidValue),
    #[error("nested too deeply; does a file include itself?")]
    TooDeep,
    #[error("{0}")]
    Pattern(#[from] glob::PatternError),
    #[error("{0}")]
    Folder(#[from] glob::GlobError),
    #[error("{}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
}
