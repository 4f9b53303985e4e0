//! How values are spelled: the `Syntax` trait, and its forms for numbers, switches, text and paths.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::error::InvalidValue;

/// How the words of a directive make up a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Exactly one word of free text.
    Word,
    /// One word from a fixed list.
    Choice,
    /// One word, which TOML writes as a boolean.
    Switch,
    /// One word, which TOML writes as an integer.
    Number,
    /// Any number of words.
    Words,
    /// Words, and a repeated directive adds to them. Holds the number of words on a written line.
    Groups(usize),
    /// Each directive declares one item. The value's text has an item on each line.
    Lines,
}

/// A way to read and write a `T` as text.
pub(crate) trait Syntax<T> {
    fn parse(&self, text: &[u8]) -> Result<T, InvalidValue>;

    fn format(&self, value: &T) -> Vec<u8>;

    fn shape(&self) -> Shape {
        Shape::Word
    }

    /// Overridden where a text changes only a part of the value.
    fn assign(&self, value: &mut T, text: &[u8]) -> Result<(), InvalidValue> {
        *value = self.parse(text)?;
        Ok(())
    }

    /// Checks the value against the world, once no other source can replace it.
    fn finalize(&self, _value: &mut T) -> Result<(), InvalidValue> {
        Ok(())
    }
}

pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

pub(crate) fn spaced(words: impl IntoIterator<Item = impl Display>) -> Vec<u8> {
    words.into_iter().map(|word| word.to_string()).collect::<Vec<_>>().join(" ").into_bytes()
}

pub(crate) fn number<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// A byte count with an optional unit: `k`, `m` and `g` are powers of 1000, `kb`, `mb` and `gb` of 1024.
pub(crate) fn byte_count(text: &[u8]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let factor: u64 = match unit.to_ascii_lowercase().as_slice() {
        b"" | b"b" => 1,
        b"k" => 1000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    number::<u64>(digits)?.checked_mul(factor)
}

pub(crate) const INT: i128 = i32::MAX as i128;
pub(crate) const LONG: i128 = i64::MAX as i128;
pub(crate) const UNSIGNED_LONG: i128 = u64::MAX as i128;

fn within<T: TryFrom<i128>>(value: i128, min: i128, max: i128) -> Result<T, InvalidValue> {
    T::try_from(value).ok().filter(|_| (min..=max).contains(&value)).ok_or_else(|| {
        InvalidValue::new(format!("argument must be between {min} and {max} inclusive"))
    })
}

/// A whole number between two inclusive bounds.
pub(crate) struct Integer(pub i128, pub i128);

impl<T: TryFrom<i128> + Display> Syntax<T> for Integer {
    fn parse(&self, text: &[u8]) -> Result<T, InvalidValue> {
        let value = number::<i64>(text)
            .ok_or(InvalidValue::new("argument couldn't be parsed into an integer"))?;
        within(value.into(), self.0, self.1)
    }

    fn format(&self, value: &T) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// Any count, moved to the nearer of two bounds if it lies outside them.
pub(crate) struct Clamped(pub u32, pub u32);

impl Syntax<u32> for Clamped {
    fn parse(&self, text: &[u8]) -> Result<u32, InvalidValue> {
        Integer(0, INT).parse(text).map(|value: u32| value.clamp(self.0, self.1))
    }

    fn format(&self, value: &u32) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// A byte count between two inclusive bounds.
pub(crate) struct Memory(pub i128, pub i128);

impl<T: TryFrom<i128> + Display> Syntax<T> for Memory {
    fn parse(&self, text: &[u8]) -> Result<T, InvalidValue> {
        let value = byte_count(text).ok_or(InvalidValue::new("argument must be a memory value"))?;
        within(value.into(), self.0, self.1)
    }

    fn format(&self, value: &T) -> Vec<u8> {
        value.to_string().into_bytes()
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}

/// File permission bits, in octal.
pub(crate) struct Permissions;

impl Syntax<u32> for Permissions {
    fn parse(&self, text: &[u8]) -> Result<u32, InvalidValue> {
        let bits = str::from_utf8(text)
            .ok()
            .and_then(|text| u32::from_str_radix(text, 8).ok())
            .ok_or(InvalidValue::new("argument couldn't be parsed as an octal number"))?;
        if bits > 0o777 {
            return Err(InvalidValue::new("argument must be between 0 and 777 inclusive"));
        }
        Ok(bits)
    }

    fn format(&self, bits: &u32) -> Vec<u8> {
        format!("{bits:o}").into_bytes()
    }
}

pub(crate) struct YesNo;

impl Syntax<bool> for YesNo {
    fn parse(&self, text: &[u8]) -> Result<bool, InvalidValue> {
        match text.to_ascii_lowercase().as_slice() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err(InvalidValue::new("argument must be 'yes' or 'no'")),
        }
    }

    fn format(&self, value: &bool) -> Vec<u8> {
        if *value { b"yes".to_vec() } else { b"no".to_vec() }
    }

    fn shape(&self) -> Shape {
        Shape::Switch
    }
}

/// One word, taken as it is. An empty one is `None` for an optional path.
pub(crate) struct Text;

impl Syntax<Vec<u8>> for Text {
    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, InvalidValue> {
        Ok(text.to_vec())
    }

    fn format(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

impl Syntax<String> for Text {
    fn parse(&self, text: &[u8]) -> Result<String, InvalidValue> {
        String::from_utf8(text.to_vec()).map_err(|_| InvalidValue::new("argument must be UTF-8"))
    }

    fn format(&self, value: &String) -> Vec<u8> {
        value.clone().into_bytes()
    }
}

impl Syntax<Option<PathBuf>> for Text {
    fn parse(&self, text: &[u8]) -> Result<Option<PathBuf>, InvalidValue> {
        Ok((!text.is_empty()).then(|| OsStr::from_bytes(text).into()))
    }

    fn format(&self, path: &Option<PathBuf>) -> Vec<u8> {
        path.as_ref().map(|path| path.as_os_str().as_bytes().to_vec()).unwrap_or_default()
    }
}

/// One component of a path. Holds the setting's name and what it names, for the error.
pub(crate) struct BaseName(pub &'static str, pub &'static str);

impl Syntax<String> for BaseName {
    fn parse(&self, text: &[u8]) -> Result<String, InvalidValue> {
        let Self(setting, kind) = self;
        if text.is_empty() {
            return Err(InvalidValue::new(format!("{setting} can't be empty")));
        }
        if text.iter().any(|byte| b"/\\\0".contains(byte)) || text == b"." || text == b".." {
            return Err(InvalidValue::new(format!("{setting} can't be a path, just a {kind}")));
        }
        Text.parse(text)
    }

    fn format(&self, value: &String) -> Vec<u8> {
        Text.format(value)
    }
}

/// A folder that exists. Its final form is an absolute path.
pub(crate) struct Directory;

impl Syntax<PathBuf> for Directory {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, InvalidValue> {
        Syntax::<Option<PathBuf>>::parse(&Text, text)?
            .ok_or(InvalidValue::new("dir can't be empty"))
    }

    fn format(&self, path: &PathBuf) -> Vec<u8> {
        path.as_os_str().as_bytes().to_vec()
    }

    fn finalize(&self, path: &mut PathBuf) -> Result<(), InvalidValue> {
        let absolute = path.canonicalize().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => InvalidValue::new("No such file or directory"),
            _ => InvalidValue::new(error.to_string()),
        })?;
        if !absolute.is_dir() {
            return Err(InvalidValue::new("Not a directory"));
        }
        *path = absolute;
        Ok(())
    }
}

/// A list of numbers from 0 to 100.
pub(crate) struct Percentiles;

impl Syntax<Vec<f64>> for Percentiles {
    fn parse(&self, text: &[u8]) -> Result<Vec<f64>, InvalidValue> {
        let percentile = |word| match number::<f64>(word).filter(|value| !value.is_nan()) {
            Some(value) if (0.0..=100.0).contains(&value) => Ok(value),
            Some(_) => Err(InvalidValue::new(
                "latency-tracking-info-percentiles parameters should sit between [0.0,100.0]",
            )),
            None => Err(InvalidValue::new("Invalid latency-tracking-info-percentiles parameters")),
        };
        words(text).map(percentile).collect()
    }

    fn format(&self, value: &Vec<f64>) -> Vec<u8> {
        spaced(value)
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}
