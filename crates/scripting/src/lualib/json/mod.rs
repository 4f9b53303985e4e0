//! `cjson`: the library's table and its settings.

mod decode;
mod encode;
mod token;

use std::ops::RangeInclusive;

use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};

/// Each instance of the library captures a table, which holds the settings that were changed.
#[derive(Clone, Copy)]
enum Setting {
    SparseConvert = 1,
    SparseRatio,
    SparseSafe,
    EncodeMaxDepth,
    DecodeMaxDepth,
    NumberPrecision,
    KeepBuffer,
    EncodeInvalidNumbers,
    DecodeInvalidNumbers,
}

/// The values of a setting that is a switch.
const OFF: usize = 0;
const ON: usize = 1;
const CHOICES: [&str; 3] = ["off", "on", "null"];

const LARGEST: usize = i32::MAX as usize;

enum Domain {
    Integer(RangeInclusive<usize>),
    /// So many of [`CHOICES`].
    Choice(usize),
}

impl Setting {
    fn initial(self) -> usize {
        match self {
            Self::SparseConvert | Self::EncodeInvalidNumbers => OFF,
            Self::KeepBuffer | Self::DecodeInvalidNumbers => ON,
            Self::SparseRatio => 2,
            Self::SparseSafe => 10,
            Self::EncodeMaxDepth | Self::DecodeMaxDepth => 1000,
            Self::NumberPrecision => 14,
        }
    }

    fn domain(self) -> Domain {
        match self {
            Self::SparseConvert | Self::KeepBuffer | Self::DecodeInvalidNumbers => {
                Domain::Choice(2)
            }
            Self::EncodeInvalidNumbers => Domain::Choice(3),
            Self::SparseRatio | Self::SparseSafe => Domain::Integer(0..=LARGEST),
            Self::EncodeMaxDepth | Self::DecodeMaxDepth => Domain::Integer(1..=LARGEST),
            Self::NumberPrecision => Domain::Integer(1..=14),
        }
    }

    fn get(self, frame: &mut Frame<'_>) -> usize {
        let stored = frame.push_element(Slot::CAPTURED, self as usize);
        let value = frame.number(stored).map_or(self.initial(), |value| value as usize);
        frame.pop(1);
        value
    }

    fn parse(self, frame: &mut Frame<'_>, argument: Argument) -> Result<usize, Raised> {
        match (self.domain(), frame.argument(argument.1)) {
            (Domain::Choice(_), Value::Boolean(on)) => Ok(on.into()),
            (Domain::Choice(count), _) => {
                let name = String::from_utf8_lossy(frame.string_argument(argument)?);
                let found = CHOICES[..count].iter().position(|&choice| choice == name);
                found
                    .ok_or_else(|| frame.bad_argument(argument, format!("invalid option '{name}'")))
            }
            (Domain::Integer(range), _) => {
                let value = usize::try_from(frame.integer_argument(argument)?).ok();
                value.filter(|value| range.contains(value)).ok_or_else(|| {
                    let (low, high) = range.into_inner();
                    let reason = format!("expected integer between {low} and {high}");
                    frame.bad_argument(Argument(argument.0, 1), reason)
                })
            }
        }
    }

    fn push(self, frame: &mut Frame<'_>) {
        match (self.domain(), self.get(frame)) {
            (Domain::Choice(_), value @ (OFF | ON)) => frame.push_boolean(value == ON),
            (Domain::Choice(_), value) => frame.push_string(CHOICES[value]),
            (Domain::Integer(_), value) => frame.push_number(value as f64),
        }
    }
}

/// Changes each setting whose argument is given, and returns them all.
fn configure(frame: &mut Frame<'_>, name: &'static str, settings: &[Setting]) -> NativeResult {
    if frame.argument_count() > settings.len() {
        let argument = Argument(name, settings.len() + 1);
        return Err(frame.bad_argument(argument, "found too many arguments"));
    }
    for (position, &setting) in (1..).zip(settings) {
        if !frame.argument(position).is_nil() {
            let value = setting.parse(frame, Argument(name, position))?;
            frame.state().settings_changed = true;
            frame.push_number(value as f64);
            frame.set_element(Slot::CAPTURED, setting as usize);
        }
        setting.push(frame);
    }
    Ok(Returns::Values(settings.len()))
}

macro_rules! configurator {
    ($name:literal: $($setting:ident),+) => {
        ($name, |frame| configure(frame, $name, &[$(Setting::$setting),+]))
    };
}

const FUNCTIONS: [(&str, Native); 10] = [
    ("encode", encode::encode),
    ("decode", decode::decode),
    ("new", |frame| {
        let settings = frame.push_table(0, 0);
        push_library(frame, settings);
        ONE_VALUE
    }),
    configurator!("encode_sparse_array": SparseConvert, SparseRatio, SparseSafe),
    configurator!("encode_max_depth": EncodeMaxDepth),
    configurator!("decode_max_depth": DecodeMaxDepth),
    configurator!("encode_number_precision": NumberPrecision),
    configurator!("encode_keep_buffer": KeepBuffer),
    configurator!("encode_invalid_numbers": EncodeInvalidNumbers),
    configurator!("decode_invalid_numbers": DecodeInvalidNumbers),
];

/// An instance of the library that keeps its settings in the empty table `settings`.
pub(crate) fn push_library(frame: &mut Frame<'_>, settings: Slot) -> Slot {
    let library = frame.push_table(0, FUNCTIONS.len());
    for (name, function) in FUNCTIONS {
        frame.push_closure(function, settings);
        frame.set_field(library, name);
    }
    frame.push_null();
    frame.set_field(library, "null");
    frame.set_string_field(library, "_NAME", "cjson");
    frame.set_string_field(library, "_VERSION", "2.1.0");
    library
}

pub(crate) fn reset_settings(frame: &mut Frame<'_>, settings: Slot) {
    for index in Setting::SparseConvert as usize..=Setting::DecodeInvalidNumbers as usize {
        frame.push_nil();
        frame.set_element(settings, index);
    }
}

fn expect_one_argument(frame: &mut Frame<'_>, name: &'static str) -> Result<(), Raised> {
    match frame.argument_count() {
        1 => Ok(()),
        _ => Err(frame.bad_argument(Argument(name, 1), "expected 1 argument")),
    }
}
