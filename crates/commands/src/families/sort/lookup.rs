//! The patterns of BY and GET, which turn an element into the place of another value.

use ochre_dataset::Dataset;
use ochre_storage::{Key, Value};

#[derive(Clone, Copy)]
pub(super) enum Lookup<'a> {
    /// `#`
    Element,
    /// A pattern without `*`, which finds nothing.
    Constant,
    /// `prefix*suffix` for a string, or `prefix*suffix->field` for a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Lookup<'a> {
    pub(super) fn parse(pattern: &'a [u8]) -> Self {
        let Some(star) = pattern.iter().position(|byte| *byte == b'*') else {
            return if pattern == b"#" { Self::Element } else { Self::Constant };
        };
        let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
        // An arrow with no field after it is part of the key.
        match rest.windows(3).position(|bytes| bytes.starts_with(b"->")) {
            Some(arrow) => {
                Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) }
            }
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// A key of the wrong type counts as missing.
    pub(super) fn find<'v>(self, db: &'v mut Dataset, element: &'v [u8]) -> Option<&'v [u8]> {
        let (name, field) = match self {
            Self::Element => return Some(element),
            Self::Constant => return None,
            Self::Key { prefix, suffix, field } => ([prefix, element, suffix].concat(), field),
        };
        match (db.entry(Key::new(&name))?.value(), field) {
            (Value::String(string), None) => Some(string.bytes()),
            (Value::Hash(hash), Some(field)) => hash.get(field),
            _ => None,
        }
    }
}
