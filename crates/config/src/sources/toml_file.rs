//! TOML: settings are top-level keys. A boolean stands for yes or no, and an array for the words of
//! a value or the items of a repeated directive.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use toml::Spanned;

use super::Directive;
use crate::error::{Error, InvalidValue, Origin, Problem};
use crate::setting::Setting;
use crate::syntax::Shape;

/// Text made fit for a TOML parser by reading bytes that are not UTF-8 as Latin-1.
pub(crate) struct Repaired {
    pub text: String,
    /// Offsets of those characters. The guess is good enough for a comment, but not for a value.
    guesses: Vec<usize>,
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
        Self { text, guesses }
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn syntax_error(&self, error: &toml::de::Error, path: &Path) -> Error {
        let line = self.line_at(error.span().map_or(0, |span| span.start));
        let text = self.text.lines().nth(line - 1).unwrap_or_default();
        let key = text.trim_start().split([' ', '\t', '=']).next().unwrap_or_default();
        let subject = Setting::find(key.as_bytes()).map(|_| format!("{key}: ")).unwrap_or_default();
        // Text pasted from a web page brings spaces that no editor shows as different.
        let uncommented = text.split('#').next().unwrap_or_default();
        let hint = uncommented.chars().find(|c| c.is_whitespace() && !c.is_ascii()).map(|space| {
            format!("; the line has U+{:04X}, which is not a plain space", u32::from(space))
        });
        let message =
            format!("{subject}not valid TOML: {}{}", error.message(), hint.unwrap_or_default());
        Origin::Line(path.to_owned(), line).error(Problem::Malformed(message))
    }

    /// Appends the words of `value`, which must not be or hold a table.
    fn flatten(
        &self,
        value: &Spanned<Value>,
        words: &mut Vec<Vec<u8>>,
    ) -> Result<(), InvalidValue> {
        match value.get_ref() {
            Value::Table => Err(InvalidValue::new("settings go at the top level, not in a table")),
            Value::List(items) => items.iter().try_for_each(|item| self.flatten(item, words)),
            Value::Word(_) if self.guesses.iter().any(|at| value.span().contains(at)) => {
                Err(InvalidValue::new("the value is not UTF-8; save the file as UTF-8"))
            }
            Value::Word(word) => {
                // The one octal setting reads octal digits, not the number that they stand for.
                let octal = self.text[value.span()].strip_prefix("0o");
                words.push(octal.unwrap_or(word).into());
                Ok(())
            }
        }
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
        let origin = Origin::Line(path.to_owned(), source.line_at(key.span().start));
        let values = match value.get_ref() {
            Value::List(items) if is_repeated(name) => items.as_slice(),
            _ => std::slice::from_ref(value),
        };
        for value in values {
            let mut words = Vec::new();
            source.flatten(value, &mut words).map_err(|reason| {
                origin.error(Problem::BadValue { subject: name.clone(), reason })
            })?;
            directives.push(Directive { name: name.clone(), words, origin: origin.clone() });
        }
    }
    Ok(directives)
}

fn is_repeated(name: &str) -> bool {
    name.eq_ignore_ascii_case("include")
        || Setting::find(name.as_bytes()).is_some_and(|setting| (setting.shape)() == Shape::Lines)
}

/// A TOML value, with every scalar as the word that redis.conf would have.
enum Value {
    Word(String),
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
        self.visit_str(if value { "yes" } else { "no" })
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        Ok(Value::Word(value.to_string()))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        Ok(Value::Word(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Value, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Value::Table)
    }
}
