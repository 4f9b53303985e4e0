//! `table`.

use super::forward::Parameter::Integer;
use super::forward::forward;
use super::give_number;
use crate::native::{Argument, NO_VALUE, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};
use crate::watchdog::watch_native_loop;

pub(super) const FUNCTIONS: &[(&str, Native)] = &[
    ("concat", |frame| forward(frame, &[(3, Integer), (4, Integer)])),
    ("foreach", for_each),
    ("foreachi", for_each_element),
    ("getn", |frame| {
        let table = table_argument(frame, "getn")?;
        give_number(frame, frame.length(table) as f64)
    }),
    ("insert", |frame| match frame.argument_count() {
        3 => forward(frame, &[(2, Integer)]),
        _ => Ok(Returns::AsCaptured),
    }),
    ("remove", remove),
    ("setn", |frame| {
        table_argument(frame, "setn")?;
        Err(frame.error("'setn' is obsolete"))
    }),
    ("sort", |frame| frame.check_depth().map(|()| Returns::AsCaptured)),
];

fn table_argument(frame: &mut Frame<'_>, function: &'static str) -> Result<Slot, Raised> {
    frame.typed_argument(Argument(function, 1), Value::Table)
}

fn remove(frame: &mut Frame<'_>) -> NativeResult {
    let table = table_argument(frame, "remove")?;
    let length = frame.length(table);
    let stated = frame.optional_integer(Argument("remove", 2))?;
    let index = stated.map_or(length, |index| usize::try_from(index as i32).unwrap_or(0));
    if !(1..=length).contains(&index) {
        return NO_VALUE;
    }
    frame.push_element(table, index);
    frame.shift_down(table, index + 1..=length);
    frame.push_nil();
    frame.set_element(table, length);
    ONE_VALUE
}

fn table_and_visitor(frame: &mut Frame<'_>, function: &'static str) -> Result<[Slot; 2], Raised> {
    frame.check_depth()?;
    let table = table_argument(frame, function)?;
    Ok([table, frame.typed_argument(Argument(function, 2), Value::Function)?])
}

/// The first result that is not nil ends the walk, and is returned.
fn for_each(frame: &mut Frame<'_>) -> NativeResult {
    let [table, visitor] = table_and_visitor(frame, "foreach")?;
    frame.push_nil();
    while let Some((key, value)) = frame.next(table) {
        watch_native_loop(frame)?;
        [visitor, key, value].into_iter().for_each(|slot| frame.push_copy(slot));
        let result = frame.call_for_value(2);
        if !frame.value(result).is_nil() {
            return ONE_VALUE;
        }
        frame.pop(2);
    }
    NO_VALUE
}

fn for_each_element(frame: &mut Frame<'_>) -> NativeResult {
    let [table, visitor] = table_and_visitor(frame, "foreachi")?;
    for index in 1..=frame.length(table) {
        watch_native_loop(frame)?;
        frame.push_copy(visitor);
        frame.push_number(index as f64);
        frame.push_element(table, index);
        let result = frame.call_for_value(2);
        if !frame.value(result).is_nil() {
            return ONE_VALUE;
        }
        frame.pop(1);
    }
    NO_VALUE
}
