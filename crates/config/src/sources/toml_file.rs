//! TOML: settings are top-level keys. A boolean stands for yes or no, and an array for the words of
//! a value or the items of a repeated directive. Text is never respelled: it is as typed, or refused.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use toml::Spanned;
use toml::value::Datetime;

use super::{Directive, leading_name};
use crate::error::{Error, InvalidValue, Origin, Problem};
use crate::lookalike::Lookalike;
use crate::setting::Setting;
use crate::syntax::Shape;

/// Text made fit for a TOML parser by reading bytes that are not UTF-8 as Latin-1.
pub(crate) struct Repaired {
    pub text: String,
    /// Offsets of those characters. The guess is good enough for a comment, but not for a value.
    guesses: Vec<usize>,
    /// Offsets of the line ends.
    line_ends: Vec<usize>,
}

impl Repaired {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let (mut text, mut guesses) = (String::new(), Vec::new());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            for &byte in chunk.invalid() {
                guesses.push(text.len());
                text.push(byte.into());
            }
        }
        let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
        Self { text, guesses, line_ends }
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.line_ends.partition_point(|&end| end < offset)
    }

    fn syntax_error(&self, error: &toml::de::Error, path: &Path) -> Error {
        let line = self.line_at(error.span().map_or(0, |span| span.start));
        let text = self.text.lines().nth(line - 1).unwrap_or_default();
        let key = leading_name(text.trim_start().as_bytes());
        let subject = Setting::find(key.as_bytes()).map(|_| format!("{key}: ")).unwrap_or_default();
        let uncommented = text.split(" #").next().unwrap_or_default();
        let message = match Lookalike::find_any(uncommented.as_bytes()) {
            Some(found) => format!("{subject}not valid TOML: {}; {found}", error.message()),
            None => format!("{subject}not valid TOML: {}", error.message()),
        };
        Origin::Line(path.to_owned(), line).error(Problem::Malformed(message))
    }

    /// Appends the words of the setting `name`'s `value`, which must not be or hold a table.
    fn flatten(
        &self,
        name: &str,
        value: &Spanned<Value>,
        words: &mut Vec<Vec<u8>>,
    ) -> Result<(), InvalidValue> {
        let typed = self.text.get(value.span()).unwrap_or_default();
        let word = match value.get_ref() {
            Value::List(items) => {
                return items.iter().try_for_each(|item| self.flatten(name, item, words));
            }
            // A date or a time reaches Serde as a table.
            Value::Table if typed.parse::<Datetime>().is_ok() => typed,
            Value::Table => {
                return Err(InvalidValue::new("settings go at the top level, not in a table"));
            }
            Value::Text(_) if self.guesses.iter().any(|at| value.span().contains(at)) => {
                return Err(InvalidValue::new("the value is not UTF-8; save the file as UTF-8"));
            }
            Value::Text(text) => text,
            // The one octal setting reads octal digits, not the number that they stand for.
            Value::Bare(_) if name == "unixsocketperm" && typed.starts_with("0o") => &typed[2..],
            Value::Bare(word) if word != typed && takes_text(name, words) => {
                return Err(InvalidValue::new(
                    "the value is text, so put it in quotes; \"\" stands for none",
                ));
            }
            Value::Bare(word) => word,
        };
        words.push(word.into());
        Ok(())
    }
}

/// Whether the word of a setting that follows `earlier` is free text.
fn takes_text(name: &str, earlier: &[Vec<u8>]) -> bool {
    const TEXT_DIRECTIVES: [&[u8]; 5] = [b"-pass", b"-user", b"-script", b"-command", b"-ip"];
    match (name, earlier) {
        ("include" | "bind", _) | ("replicaof" | "slaveof", []) => true,
        ("sentinel", [directive, ..]) => {
            TEXT_DIRECTIVES.iter().any(|ending| directive.to_ascii_lowercase().ends_with(ending))
        }
        _ => Setting::find(name.as_bytes())
            .is_some_and(|setting| matches!((setting.shape)(), Shape::Word | Shape::Lines)),
    }
}

/// Gives the includes first, so that the file's own keys beat them wherever they stand.
pub(crate) fn read(bytes: &[u8], path: &Path) -> Result<Vec<Directive>, Error> {
    let source = Repaired::new(bytes);
    let table: BTreeMap<Spanned<String>, Spanned<Value>> =
        toml::from_str(&source.text).map_err(|error| source.syntax_error(&error, path))?;
    let mut entries: Vec<_> = table.iter().collect();
    entries
        .sort_by_key(|(key, _)| (!key.get_ref().eq_ignore_ascii_case("include"), key.span().start));

    let mut directives = Vec::new();
    for (key, value) in entries {
        let name = key.get_ref();
        let (values, is_item) = match value.get_ref() {
            Value::List(items) if is_repeated(name) => (items.as_slice(), true),
            _ => (std::slice::from_ref(value), false),
        };
        for value in values {
            let start = if is_item { value.span().start } else { key.span().start };
            let origin = Origin::Line(path.to_owned(), source.line_at(start));
            let mut words = Vec::new();
            source.flatten(&name.to_ascii_lowercase(), value, &mut words).map_err(|reason| {
                origin.error(Problem::BadValue { subject: name.clone(), reason })
            })?;
            directives.push(Directive { name: name.clone(), words, origin });
        }
    }
    Ok(directives)
}

fn is_repeated(name: &str) -> bool {
    name.eq_ignore_ascii_case("include")
        || Setting::find(name.as_bytes()).is_some_and(|setting| (setting.shape)() == Shape::Lines)
}

enum Value {
    Text(String),
    /// A number or a boolean, as the word that redis.conf would have.
    Bare(String),
    List(Vec<Spanned<Value>>),
    Table,
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a number, a boolean or an array")
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Value, E> {
        Ok(Value::Bare(if value { "yes" } else { "no" }.into()))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        Ok(Value::Bare(value.to_string()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        Ok(Value::Bare(value.to_string()))
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Value, E> {
        Ok(Value::Bare(value.to_string()))
    }

    fn visit_u128<E: de::Error>(self, value: u128) -> Result<Value, E> {
        Ok(Value::Bare(value.to_string()))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        Ok(Value::Bare(value.to_string()))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        Ok(Value::Text(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Value, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Value::Table)
    }
}
