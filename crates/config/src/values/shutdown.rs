//! `shutdown-on-sigint` and `shutdown-on-sigterm`: the options of SHUTDOWN that a signal stands for.

use super::choices::not_one_of;
use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax, spaced, words};

bitflags::bitflags! {
    /// `SAVE` and `NOSAVE` are never both set.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ShutdownFlags: u8 {
        const SAVE = 1 << 0;
        const NOSAVE = 1 << 1;
        const NOW = 1 << 2;
        const FORCE = 1 << 3;
    }
}

pub(crate) struct ShutdownWords;

impl Syntax<ShutdownFlags> for ShutdownWords {
    fn parse(&self, text: &[u8]) -> Result<ShutdownFlags, InvalidValue> {
        let flag = |word: &[u8]| match str::from_utf8(&word.to_ascii_uppercase()).ok()? {
            "DEFAULT" => Some(ShutdownFlags::empty()),
            name => ShutdownFlags::from_name(name),
        };
        let flags = words(text)
            .map(flag)
            .collect::<Option<ShutdownFlags>>()
            .filter(|_| words(text).next().is_some())
            .ok_or_else(|| not_one_of(&["default", "save", "nosave", "now", "force"]))?;
        if flags.contains(ShutdownFlags::SAVE | ShutdownFlags::NOSAVE) {
            return Err(InvalidValue::new(
                "shutdown options SAVE and NOSAVE can't be used simultaneously",
            ));
        }
        Ok(flags)
    }

    fn format(&self, flags: &ShutdownFlags) -> Vec<u8> {
        if flags.is_empty() {
            return b"default".to_vec();
        }
        spaced(flags.iter_names().map(|(name, _)| name.to_lowercase()))
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}
