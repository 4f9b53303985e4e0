//! `user`, `rename-command` and `sentinel`: directives that declare one item each. Declaring a name
//! again replaces the earlier item, so that a flag beats a file here as it does everywhere.

use crate::error::InvalidValue;
use crate::sources::split_line;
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

pub(crate) trait Declaration: Sized {
    fn from_words(words: &[Vec<u8>]) -> Option<Self>;
    fn words(&self) -> Vec<&[u8]>;
    fn replaces(&self, earlier: &Self) -> bool;
}

impl Declaration for UserDeclaration {
    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        let (name, rules) = words.split_first()?;
        Some(Self { name: name.clone(), rules: rules.to_vec() })
    }

    fn words(&self) -> Vec<&[u8]> {
        std::iter::once(&self.name).chain(&self.rules).map(Vec::as_slice).collect()
    }

    fn replaces(&self, earlier: &Self) -> bool {
        self.name == earlier.name
    }
}

impl Declaration for CommandRename {
    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        let [command, new_name] = words else { return None };
        Some(Self { command: command.clone(), new_name: new_name.clone() })
    }

    fn words(&self) -> Vec<&[u8]> {
        vec![&self.command, &self.new_name]
    }

    fn replaces(&self, earlier: &Self) -> bool {
        self.command.eq_ignore_ascii_case(&earlier.command)
    }
}

impl Declaration for SentinelDirective {
    fn from_words(words: &[Vec<u8>]) -> Option<Self> {
        (words.len() > 1).then(|| Self { words: words.to_vec() })
    }

    fn words(&self) -> Vec<&[u8]> {
        self.words.iter().map(Vec::as_slice).collect()
    }

    /// The sentinel reads them in order, and so lets the later one win by itself.
    fn replaces(&self, earlier: &Self) -> bool {
        self == earlier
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
            let item = T::from_words(&split_line(line)?)
                .ok_or(InvalidValue::new("wrong number of arguments"))?;
            items.retain(|earlier| !item.replaces(earlier));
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
