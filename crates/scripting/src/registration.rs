//! `redis.register_function`, by which a library's body declares its functions.

use crate::api::{add_logging_and_version, refuse};
use crate::error::lossy;
use crate::header::{Flags, parse_name};
use crate::native::{NO_VALUE, NativeResult};
use crate::vm::{Frame, Raised, Registered, Slot, Value};

fn text_size(name: &str, description: Option<&[u8]>) -> usize {
    name.len() + description.map_or(0, <[u8]>::len)
}

/// The API's table as a library's body sees it. Its errors use `name`, as the library does.
pub(crate) fn push_library(frame: &mut Frame<'_>, name: &str) -> Slot {
    let library = frame.push_table(0, 0);
    add_logging_and_version(frame, library);
    frame.push_string(format!("{name}.register_function"));
    frame.push_closure(register, frame.top());
    frame.set_field(library, "register_function");
    frame.pop(1);
    library
}

/// Refuses with this function's own name in place of `{}`.
fn complain(frame: &mut Frame<'_>, template: &str) -> Raised {
    let message = template.replace("{}", &lossy(frame.string(Slot::CAPTURED).unwrap_or_default()));
    refuse(frame, &message)
}

/// The arguments, in either of their two forms.
#[derive(Default)]
struct Declaration {
    name: Option<Vec<u8>>,
    description: Option<Vec<u8>>,
    flags: Flags,
    callback: Option<Slot>,
}

fn register(frame: &mut Frame<'_>) -> NativeResult {
    if frame.state().registered.is_none() {
        return Err(complain(frame, "{} can only be called on FUNCTION LOAD command"));
    }
    let Declaration { name, description, flags, callback } = match frame.argument_count() {
        1 => read_named(frame)?,
        2 => read_positional(frame)?,
        _ => return Err(complain(frame, "wrong number of arguments to {}")),
    };
    let name = name.ok_or_else(|| complain(frame, "{} must get a function name argument"))?;
    let callback = callback.ok_or_else(|| complain(frame, "{} must get a callback argument"))?;
    let name = parse_name(&name).map_err(|error| refuse(frame, &error.to_string()))?;
    let mut state = frame.state();
    let registered = state.registered.get_or_insert_default();
    if registered.iter().any(|function| function.name.eq_ignore_ascii_case(&name)) {
        return Err(refuse(frame, "Function already exists in the library"));
    }
    // These are copies outside Lua's heap, where one string may serve for any number of them.
    let earlier = registered.iter().map(|it| text_size(&it.name, it.description.as_deref()));
    frame.check_room(earlier.sum::<usize>() + text_size(&name, description.as_deref()))?;
    frame.push_copy(callback);
    registered.push(Registered { name, description, flags, callback: frame.anchor() });
    NO_VALUE
}

fn read_positional(frame: &mut Frame<'_>) -> Result<Declaration, Raised> {
    let name = read_text(frame, Slot::argument(1), "first argument to {} must be a string")?;
    if frame.argument(2) != Value::Function {
        return Err(complain(frame, "second argument to {} must be a function"));
    }
    Ok(Declaration { name: Some(name), callback: Some(Slot::argument(2)), ..Default::default() })
}

fn read_named(frame: &mut Frame<'_>) -> Result<Declaration, Raised> {
    if frame.argument(1) != Value::Table {
        let message = "calling {} with a single argument is only applicable to Lua table \
                       (representing named arguments).";
        return Err(complain(frame, message));
    }
    let mut declaration = Declaration::default();
    let holder = frame.push_table(1, 0);
    frame.for_each_entry(Slot::argument(1), |frame, key, value| {
        let key = read_text(frame, key, "named argument key given to {} is not a string")?;
        match (&key.to_ascii_lowercase()[..], frame.value(value)) {
            (b"function_name", _) => {
                let complaint = "function_name argument given to {} must be a string";
                declaration.name = Some(read_text(frame, value, complaint)?);
            }
            (b"description", _) => {
                let complaint = "description argument given to {} must be a string";
                declaration.description = Some(read_text(frame, value, complaint)?);
            }
            (b"flags", _) => declaration.flags = read_flags(frame, value)?,
            (b"callback", Value::Function) => {
                frame.push_copy(value);
                frame.set_element(holder, 1);
            }
            (b"callback", _) => {
                return Err(complain(frame, "callback argument given to {} must be a function"));
            }
            _ => return Err(complain(frame, "unknown argument given to {}")),
        }
        Ok(())
    })?;
    let callback = frame.push_element(holder, 1);
    declaration.callback = (frame.value(callback) == Value::Function).then_some(callback);
    Ok(declaration)
}

fn read_text(frame: &mut Frame<'_>, slot: Slot, complaint: &str) -> Result<Vec<u8>, Raised> {
    match frame.value(slot) {
        Value::String(text) => Ok(text.to_vec()),
        Value::Number(number) => Ok(number.to_string().into_bytes()),
        _ => Err(complain(frame, complaint)),
    }
}

fn read_flags(frame: &mut Frame<'_>, list: Slot) -> Result<Flags, Raised> {
    if frame.value(list) != Value::Table {
        let message = "flags argument to {} must be a table representing function flags";
        return Err(complain(frame, message));
    }
    let mut flags = Flags::empty();
    for index in 1..=frame.list_length(list) {
        let word = frame.push_element(list, index);
        let flag = frame.string(word).and_then(|word| Flags::from_word(&word.to_ascii_lowercase()));
        flags |= flag.ok_or_else(|| refuse(frame, "unknown flag given"))?;
        frame.pop(1);
    }
    Ok(flags)
}
