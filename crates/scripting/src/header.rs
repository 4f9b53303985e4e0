//! The `#!` line that may begin a script and must begin a library.

use ochre_protocol::split_words;

use crate::error::{LoadError, lossy};

bitflags::bitflags! {
    /// What a script declares about itself, so that the server can refuse it before it starts.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

const FLAG_WORDS: [(Flags, &str); 5] = [
    (Flags::NO_WRITES, "no-writes"),
    (Flags::ALLOW_OOM, "allow-oom"),
    (Flags::ALLOW_STALE, "allow-stale"),
    (Flags::NO_CLUSTER, "no-cluster"),
    (Flags::ALLOW_CROSS_SLOT_KEYS, "allow-cross-slot-keys"),
];

impl Flags {
    /// The flags that are set, as a script spells them.
    pub fn words(self) -> impl Iterator<Item = &'static str> {
        FLAG_WORDS.into_iter().filter(move |(flag, _)| self.contains(*flag)).map(|(_, word)| word)
    }

    pub(crate) fn from_word(word: &[u8]) -> Option<Self> {
        FLAG_WORDS.into_iter().find(|(_, known)| known.as_bytes() == word).map(|(flag, _)| flag)
    }
}

/// The body keeps the line break, so that line numbers in errors count the first line.
fn split_first_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    source.iter().position(|&byte| byte == b'\n').map(|end| source.split_at(end))
}

/// A script's flags, if it has a `#!` line, and its body.
pub(crate) fn parse_script(source: &[u8]) -> Result<(Option<Flags>, &[u8]), LoadError> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (line, body) = split_first_line(source).ok_or(LoadError::UnfinishedShebang)?;
    let words = split_words(line).unwrap_or_default();
    let (engine, options) = words.split_first().ok_or(LoadError::UnreadableShebang)?;
    if engine != b"#!lua" {
        return Err(LoadError::ShebangEngine(lossy(engine)));
    }
    let mut flags = Flags::empty();
    for option in options {
        match option.strip_prefix(b"flags=") {
            None => return Err(LoadError::ShebangOption(lossy(option))),
            Some([]) => {}
            Some(list) => {
                for word in list.split(|&byte| byte == b',') {
                    flags |= Flags::from_word(word).ok_or(LoadError::ShebangFlag(lossy(word)))?;
                }
            }
        }
    }
    Ok((Some(flags), body))
}

/// A library's name and its body.
pub(crate) fn parse_library(source: &[u8]) -> Result<(String, &[u8]), LoadError> {
    if !source.starts_with(b"#!") {
        return Err(LoadError::MissingMetadata);
    }
    let (line, body) = split_first_line(source).ok_or(LoadError::UnreadableMetadata)?;
    let words = split_words(line).unwrap_or_default();
    let (engine, options) = words.split_first().ok_or(LoadError::UnreadableMetadata)?;
    let mut name = None;
    for option in options {
        match option.split_at_checked("name=".len()) {
            Some((key, value)) if key.eq_ignore_ascii_case(b"name=") => {
                if name.replace(value).is_some() {
                    return Err(LoadError::RepeatedName);
                }
            }
            _ => return Err(LoadError::MetadataValue(lossy(option))),
        }
    }
    let name = parse_name(name.ok_or(LoadError::MissingName)?)?;
    match engine.strip_prefix(b"#!").unwrap_or(engine) {
        engine if engine.eq_ignore_ascii_case(b"lua") => Ok((name, body)),
        other => Err(LoadError::LibraryEngine(lossy(other))),
    }
}

/// The name of a library or a function.
pub(crate) fn parse_name(name: &[u8]) -> Result<String, LoadError> {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    (!name.is_empty() && name.iter().all(allowed)).then(|| lossy(name)).ok_or(LoadError::BadName)
}
