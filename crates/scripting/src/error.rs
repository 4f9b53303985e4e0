//! Why a script did not load, or did not finish.

use thiserror::Error;

/// Each text is an error reply without its `ERR`.
#[derive(Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadError {
    #[error("Invalid script shebang")]
    UnfinishedShebang,
    #[error("Invalid engine in script shebang")]
    UnreadableShebang,
    #[error("Unexpected engine in script shebang: {0}")]
    ShebangEngine(String),
    #[error("Unknown lua shebang option: {0}")]
    ShebangOption(String),
    #[error("Unexpected flag in script shebang: {0}")]
    ShebangFlag(String),
    #[error("Error compiling script (new function): {0}")]
    ScriptSyntax(String),

    #[error("Missing library metadata")]
    MissingMetadata,
    #[error("Invalid library metadata")]
    UnreadableMetadata,
    #[error("Invalid metadata value given: {0}")]
    MetadataValue(String),
    #[error("Invalid metadata value, name argument was given multiple times")]
    RepeatedName,
    #[error("Library name was not given")]
    MissingName,
    #[error(
        "Library names can only contain letters, numbers, or underscores(_) \
         and must be at least one character long"
    )]
    BadName,
    #[error("Engine '{0}' not found")]
    LibraryEngine(String),
    #[error("Error compiling function: {0}")]
    LibrarySyntax(String),
    #[error("Error registering functions: {0}")]
    Registration(String),
    #[error("No functions registered")]
    NoFunctions,
    #[error("Library '{0}' already exists")]
    LibraryExists(String),
    #[error("Library {0} already exists")]
    RestoredLibraryExists(String),
    #[error("Function {0} already exists")]
    FunctionExists(String),
}

/// An error that a script raised or returned, in place of a reply.
#[derive(Debug, PartialEq, Eq)]
pub struct Failure {
    /// The whole error reply, code included.
    pub message: Vec<u8>,
    /// The script only passed on a command's error, which the host has already seen.
    pub from_command: bool,
}

impl Failure {
    pub(crate) fn new(message: impl AsRef<[u8]>) -> Self {
        Self { message: [b"ERR ", message.as_ref()].concat(), from_command: false }
    }
}

pub(crate) fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
