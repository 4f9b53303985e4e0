//! Readers that turn each source of configuration into directives.

pub(crate) mod environment;
pub(crate) mod file_text;
pub(crate) mod flags;
pub(crate) mod redis_conf;
pub(crate) mod toml_file;

use std::path::Path;

use crate::error::Origin;

/// As much of `text` as could be a name. What a wrong separator has joined to it may be a secret.
pub(crate) fn leading_name(text: &[u8]) -> String {
    let is_of_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    text.iter().take_while(is_of_name).take(64).map(|&byte| char::from(byte)).collect()
}

/// A name with its words, not yet checked against the table.
pub(crate) struct Directive {
    pub name: String,
    pub words: Vec<Vec<u8>>,
    pub origin: Origin,
}

impl Directive {
    /// Takes the first word as the name.
    fn from_words(mut words: Vec<Vec<u8>>, origin: Origin) -> Self {
        let name = if words.is_empty() { Vec::new() } else { words.remove(0) };
        Self { name: String::from_utf8_lossy(&name).into_owned(), words, origin }
    }

    pub(crate) fn is_include(&self) -> bool {
        self.name.eq_ignore_ascii_case("include")
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileFormat {
    Toml,
    RedisConf,
}

impl FileFormat {
    pub(crate) fn of(path: &Path) -> Self {
        match path.extension() {
            Some(extension) if extension.eq_ignore_ascii_case("toml") => Self::Toml,
            _ => Self::RedisConf,
        }
    }
}
