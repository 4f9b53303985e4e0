//! The `redis` table, which scripts also know as `server`.

use ochre_protocol::number::format_f64;
use ochre_protocol::{OwnedArgs, Protocol, Reply};

use crate::convert::{push_error_table, push_reply};
use crate::host::{Access, Propagation};
use crate::native::{NO_VALUE, NativeResult, ONE_VALUE, truncate};
use crate::vm::{Frame, OUT_OF_MEMORY, Raised, Slot, Value};
use crate::watchdog::watchdog;

const REDIS_VERSION: (&str, u32) = ("7.2.4", 0x07_02_04);

const LOG_LEVELS: [(&str, u8); 4] =
    [("LOG_DEBUG", 0), ("LOG_VERBOSE", 1), ("LOG_NOTICE", 2), ("LOG_WARNING", 3)];

const PROPAGATIONS: [(&str, u8); 5] =
    [("REPL_NONE", 0), ("REPL_AOF", 1), ("REPL_SLAVE", 2), ("REPL_REPLICA", 2), ("REPL_ALL", 3)];

/// The table as a running script sees it.
pub(crate) fn push_library(frame: &mut Frame<'_>) -> Slot {
    let library = frame.push_library(&[
        ("call", call),
        ("pcall", protected_call),
        ("error_reply", error_reply),
        ("status_reply", status_reply),
        ("sha1hex", sha1_hex),
        ("setresp", set_protocol),
        ("set_repl", set_propagation),
        ("acl_check_cmd", check_access),
        // A script always reaches the log as its effects, which is all that this once asked for.
        ("replicate_commands", |frame| give_boolean(frame, true)),
        // What these two do whenever no debugger is attached.
        ("breakpoint", |frame| give_boolean(frame, false)),
        ("debug", |_| NO_VALUE),
    ]);
    set_constants(frame, library, &PROPAGATIONS);
    add_logging_and_version(frame, library);
    library
}

/// The part of the table that a library's body sees too.
pub(crate) fn add_logging_and_version(frame: &mut Frame<'_>, library: Slot) {
    frame.push_function(log);
    frame.set_field(library, "log");
    set_constants(frame, library, &LOG_LEVELS);
    frame.set_string_field(library, "SERVER_NAME", "ochre");
    frame.set_string_field(library, "REDIS_VERSION", REDIS_VERSION.0);
    frame.push_number(REDIS_VERSION.1.into());
    frame.set_field(library, "REDIS_VERSION_NUM");
}

fn set_constants(frame: &mut Frame<'_>, library: Slot, constants: &[(&str, u8)]) {
    for &(name, value) in constants {
        frame.push_number(value.into());
        frame.set_field(library, name);
    }
}

/// The API's errors are tables, like those of commands.
pub(crate) fn refuse(frame: &mut Frame<'_>, message: &str) -> Raised {
    push_error_table(frame, format!("ERR {message}").as_bytes());
    Raised
}

fn give_boolean(frame: &mut Frame<'_>, value: bool) -> NativeResult {
    frame.push_boolean(value);
    ONE_VALUE
}

/// Gathers this call's arguments as a command.
fn read_command(frame: &mut Frame<'_>, command: &mut OwnedArgs) -> Result<(), Raised> {
    command.clear();
    if frame.argument_count() == 0 {
        return Err(refuse(frame, "Please specify at least one argument for this redis lib call"));
    }
    let mut size = 0;
    for position in 1..=frame.argument_count() {
        match frame.argument(position) {
            Value::String(bytes) => {
                size += bytes.len();
                frame.check_room(size)?;
                command.push(bytes);
            }
            Value::Number(number) => push_number(command, number),
            _ => {
                let message = "Lua redis lib command arguments must be strings or integers";
                return Err(refuse(frame, message));
            }
        }
    }
    Ok(())
}

/// Whole numbers are written out in full, so that commands can read them as integers.
fn push_number(command: &mut OwnedArgs, number: f64) {
    const LARGEST_IN_FULL: f64 = (1u64 << 62) as f64;
    let integer = number as i64;
    if integer as f64 == number && number.abs() <= LARGEST_IN_FULL {
        command.push(itoa::Buffer::new().format(integer).as_bytes());
    } else if number.is_nan() {
        command.push(b"-nan");
    } else {
        command.push(format_f64(number).as_ref());
    }
}

fn call(frame: &mut Frame<'_>) -> NativeResult {
    // Commands can be slow, so counting instructions alone could leave a script unwatched for long.
    watchdog(frame)?;
    let state = &mut *frame.state();
    read_command(frame, &mut state.command)?;
    state.reply.clear();
    state.reply.set_protocol(state.protocol);
    // A command cannot run again after a collection, so it may use the room that garbage takes.
    state.reply.set_ceiling(frame.memory_limit());
    frame.with_host(|host| host.call(state.command.as_args(), &mut state.reply));
    let outcome = take_reply(frame, &mut state.reply);
    state.release_large_buffers();
    outcome
}

fn take_reply(frame: &mut Frame<'_>, reply: &mut Reply) -> NativeResult {
    if reply.is_overflowing() {
        return Err(frame.bare_error(OUT_OF_MEMORY));
    }
    frame.check_room(reply.len())?;
    let encoded = reply.contiguous();
    push_reply(frame, encoded)?;
    if encoded.starts_with(b"-") { Err(Raised) } else { ONE_VALUE }
}

/// Returns the error tables that `call` raises.
fn protected_call(frame: &mut Frame<'_>) -> NativeResult {
    match call(frame) {
        Err(Raised) if frame.value(frame.top()) == Value::Table => ONE_VALUE,
        other => other,
    }
}

fn check_access(frame: &mut Frame<'_>) -> NativeResult {
    let command = &mut frame.state().command;
    read_command(frame, command)?;
    match frame.with_host(|host| host.access(command.as_args())) {
        Access::Granted => give_boolean(frame, true),
        Access::Denied => give_boolean(frame, false),
        Access::UnknownCommand => {
            Err(refuse(frame, "Invalid command passed to redis.acl_check_cmd()"))
        }
        Access::WrongArity => Err(refuse(frame, "Wrong number of args for redis.acl_check_cmd()")),
    }
}

/// Calls `push` with the only argument, or else returns an error table.
fn build_reply(frame: &mut Frame<'_>, push: fn(&mut Frame<'_>, &[u8])) -> NativeResult {
    match (frame.argument_count(), frame.argument(1)) {
        (1, Value::String(text)) => push(frame, text),
        _ => _ = push_error_table(frame, b"ERR wrong number or type of arguments"),
    }
    ONE_VALUE
}

fn error_reply(frame: &mut Frame<'_>) -> NativeResult {
    build_reply(frame, |frame, text| {
        push_error_table(frame, text.strip_prefix(b"-").unwrap_or(text));
    })
}

fn status_reply(frame: &mut Frame<'_>) -> NativeResult {
    build_reply(frame, |frame, text| {
        let table = frame.push_table(0, 1);
        frame.set_string_field(table, "ok", text);
    })
}

fn sha1_hex(frame: &mut Frame<'_>) -> NativeResult {
    let text = match (frame.argument_count(), frame.argument_as_string(1)) {
        (1, Value::String(text)) => text,
        (1, _) => b"",
        _ => return Err(refuse(frame, "wrong number of arguments")),
    };
    frame.push_string(sha1_smol::Sha1::from(text).digest().to_string());
    ONE_VALUE
}

/// The only argument as an integer, which is zero if it is no number.
fn only_integer(frame: &mut Frame<'_>, complaint: &str) -> Result<i64, Raised> {
    match frame.argument_count() {
        1 => Ok(frame.number(Slot::argument(1)).map_or(0, truncate)),
        _ => Err(refuse(frame, complaint)),
    }
}

fn set_protocol(frame: &mut Frame<'_>) -> NativeResult {
    frame.state().protocol = match only_integer(frame, "redis.setresp() requires one argument.")? {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err(refuse(frame, "RESP version must be 2 or 3.")),
    };
    NO_VALUE
}

fn set_propagation(frame: &mut Frame<'_>) -> NativeResult {
    let to = match only_integer(frame, "redis.set_repl() requires one argument.")? {
        0 => Propagation::Nowhere,
        1 => Propagation::AppendOnlyFile,
        2 => Propagation::Replicas,
        3 => Propagation::Everywhere,
        _ => {
            let message =
                "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
            return Err(refuse(frame, message));
        }
    };
    frame.with_host(|host| host.propagate(to));
    NO_VALUE
}

fn log(frame: &mut Frame<'_>) -> NativeResult {
    if frame.argument_count() < 2 {
        return Err(refuse(frame, "redis.log() requires two arguments or more."));
    }
    let Some(level) = frame.number(Slot::argument(1)).map(truncate) else {
        return Err(refuse(frame, "First argument must be a number (log level)."));
    };
    let line = log_line(frame)?;
    match level {
        0 => tracing::trace!("{line}"),
        1 => tracing::debug!("{line}"),
        2 => tracing::info!("{line}"),
        3 => tracing::warn!("{line}"),
        _ => return Err(refuse(frame, "Invalid debug level.")),
    }
    NO_VALUE
}

/// Control characters become spaces, so that a script cannot forge a line of the log.
fn log_line(frame: &mut Frame<'_>) -> Result<String, Raised> {
    let mut line = String::new();
    for position in 2..=frame.argument_count() {
        if let Value::String(word) = frame.argument_as_string(position) {
            line.extend((position > 2).then_some(' '));
            for piece in word.utf8_chunks() {
                frame.check_room(line.len() + piece.valid().len())?;
                line.extend(piece.valid().chars().map(|it| if it.is_control() { ' ' } else { it }));
                line.extend((!piece.invalid().is_empty()).then_some(char::REPLACEMENT_CHARACTER));
            }
        }
    }
    Ok(line)
}
