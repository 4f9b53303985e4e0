//! The command line, as redis-server reads it: `[FILE] [-] [--name value...]...`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use super::Directive;
use crate::error::{Error, Origin, Problem};
use crate::line::split_line;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Action {
    #[default]
    Run,
    Check,
    Help,
    Version,
}

#[derive(Default)]
pub(crate) struct Flags {
    pub action: Action,
    pub file: Option<PathBuf>,
    pub read_stdin: bool,
    pub directives: Vec<Directive>,
}

pub(crate) fn read(args: impl IntoIterator<Item = OsString>) -> Result<Flags, Error> {
    let mut flags = Flags::default();
    for arg in args.into_iter().map(OsString::into_vec) {
        if let Some(directive) = flags.directives.last_mut().filter(|last| takes(last, &arg)) {
            directive.words.push(arg);
            continue;
        }
        match arg.as_slice() {
            b"-h" | b"--help" => return Ok(Flags { action: Action::Help, ..flags }),
            b"-v" | b"--version" => return Ok(Flags { action: Action::Version, ..flags }),
            b"--check-config" => flags.action = Action::Check,
            b"-" => flags.read_stdin = true,
            [b'-', b'-', flag @ ..] => flags.directives.push(directive(flag)?),
            [first, ..] if *first != b'-' && flags.file.is_none() => {
                flags.file = Some(OsString::from_vec(arg).into());
            }
            _ => {
                return Err(Origin::CommandLine.error(Problem::UnexpectedArgument(arg)));
            }
        }
    }
    if flags.directives.iter().any(is_sentinel) {
        flags.directives.retain(|flag| !is_sentinel(flag) || !flag.words.is_empty());
        flags.directives.push(directive(b"sentinel-mode=yes")?);
    }
    Ok(flags)
}

/// `--sentinel` chooses the mode, and with words after it is a directive as well.
fn is_sentinel(directive: &Directive) -> bool {
    directive.name.eq_ignore_ascii_case("sentinel")
}

/// A first value may itself start with `--`, except after a flag that makes sense without one.
fn takes(directive: &Directive, arg: &[u8]) -> bool {
    let may_be_bare = directive.name.eq_ignore_ascii_case("save") || is_sentinel(directive);
    let needs_value = directive.words.is_empty() && !may_be_bare;
    needs_value || !(arg.starts_with(b"--") || arg == b"-")
}

/// Reads `name`, `name=value`, or a whole line of redis.conf in one argument.
fn directive(flag: &[u8]) -> Result<Directive, Error> {
    let words = match flag.iter().position(|byte| b"= ".contains(byte)) {
        Some(at) if flag[at] == b'=' => vec![flag[..at].to_vec(), flag[at + 1..].to_vec()],
        _ => split_line(flag).map_err(|reason| Origin::CommandLine.error(reason.into()))?,
    };
    Ok(Directive::from_words(words, Origin::CommandLine))
}
