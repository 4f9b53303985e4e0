//! `user`, `rename-command` and `sentinel`: directives that declare one item each. Declaring a name
//! again replaces the earlier item, so that a flag beats a file here as it does everywhere.

use std::borrow::Cow;

use crate::error::InvalidValue;
use crate::line::{MISPLACED_COMMENT, split_line};
use crate::syntax::{Shape, Syntax};

/// An ACL user from the configuration. The engine interprets the rules.
#[derive(Clone, PartialEq, Eq)]
pub struct UserDeclaration {
    pub name: Vec<u8>,
    pub rules: Vec<Vec<u8>>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct CommandRename {
    pub command: Vec<u8>,
    /// Empty if the command is removed.
    pub new_name: Vec<u8>,
}

/// The words after `sentinel`, which the sentinel interprets.
#[derive(Clone, PartialEq, Eq)]
pub struct SentinelDirective {
    pub words: Vec<Vec<u8>>,
}

pub trait Declaration: Sized {
    const SETTING: &'static str;
    /// The words that it takes, for an error.
    const USAGE: &'static str;

    fn from_words(words: &[Vec<u8>]) -> Option<Self>;
    fn words(&self) -> Vec<&[u8]>;
    /// An item replaces an earlier one with the same key.
    fn key(&self) -> Cow<'_, [u8]>;
}

impl Declaration for UserDeclaration {
    const SETTING: &'static str = "user";
    const USAGE: &'static str = "a name and its rules";

    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        let (name, rules) = words.split_first()?;
        Some(Self { name: name.clone(), rules: rules.to_vec() })
    }

    fn words(&self) -> Vec<&[u8]> {
        std::iter::once(&self.name).chain(&self.rules).map(Vec::as_slice).collect()
    }

    fn key(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.name)
    }
}

impl Declaration for CommandRename {
    const SETTING: &'static str = "rename-command";
    const USAGE: &'static str = "a command and its new name, or \"\" to remove it";

    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        let [command, new_name] = words else { return None };
        Some(Self { command: command.clone(), new_name: new_name.clone() })
    }

    fn words(&self) -> Vec<&[u8]> {
        vec![&self.command, &self.new_name]
    }

    fn key(&self) -> Cow<'_, [u8]> {
        self.command.to_ascii_lowercase().into()
    }
}

impl Declaration for SentinelDirective {
    const SETTING: &'static str = "sentinel";
    const USAGE: &'static str = "a directive and its values";

    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        (words.len() > 1).then(|| Self { words: words.to_vec() })
    }

    fn words(&self) -> Vec<&[u8]> {
        self.words.iter().map(Vec::as_slice).collect()
    }

    /// The sentinel reads them in order, and so lets the later one win by itself.
    fn key(&self) -> Cow<'_, [u8]> {
        ochre_protocol::join_words(&self.words).into_bytes().into()
    }
}

pub(crate) struct Declarations;

impl<T: Declaration> Syntax<Vec<T>> for Declarations {
    fn parse(&self, text: &[u8]) -> Result<Vec<T>, InvalidValue> {
        let mut items = Vec::new();
        self.assign(&mut items, text).map(|()| items)
    }

    fn assign(&self, items: &mut Vec<T>, text: &[u8]) -> Result<(), InvalidValue> {
        for line in text.trim_ascii().split(|&byte| byte == b'\n') {
            let words = split_line(line)?;
            let item = T::from_words(&words).ok_or_else(|| {
                if words.iter().any(|word| word.starts_with(b"#")) {
                    return InvalidValue::new(MISPLACED_COMMENT);
                }
                InvalidValue::new(format!("wrong number of arguments; give {}", T::USAGE))
            })?;
            let key = item.key();
            items.retain(|earlier| earlier.key() != key);
            items.push(item);
        }
        Ok(())
    }

    fn format(&self, items: &Vec<T>) -> Vec<u8> {
        let lines: Vec<_> =
            items.iter().map(|item| ochre_protocol::join_words(&item.words())).collect();
        lines.join("\n").into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Lines
    }
}
