//! `save`: when a snapshot starts by itself.

use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax, number, spaced, words};

/// Save once `seconds` have passed since the last save, if there were at least `changes` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl SaveRule {
    pub(crate) fn defaults() -> Vec<Self> {
        [(3600, 1), (300, 100), (60, 10_000)]
            .map(|(seconds, changes)| Self { seconds, changes })
            .into()
    }
}

pub(crate) struct SaveRules;

impl Syntax<Vec<SaveRule>> for SaveRules {
    fn parse(&self, text: &[u8]) -> Result<Vec<SaveRule>, InvalidValue> {
        let rule = |pair: &[&[u8]]| {
            let [seconds, changes] = pair else { return None };
            let seconds = number(seconds).filter(|&seconds| seconds > 0)?;
            Some(SaveRule { seconds, changes: number(changes)? })
        };
        let words: Vec<_> = words(text).collect();
        let rules: Option<_> = words.chunks(2).map(rule).collect();
        rules.ok_or(InvalidValue::new("Invalid save parameters"))
    }

    fn format(&self, rules: &Vec<SaveRule>) -> Vec<u8> {
        spaced(rules.iter().flat_map(|rule| [rule.seconds, rule.changes]))
    }

    fn shape(&self) -> Shape {
        Shape::Groups(2)
    }
}
