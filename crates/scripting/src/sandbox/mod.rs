//! An interpreter that is safe to give a stranger's code, and in which nothing that one script
//! does is seen by the next. `prelude.lua` builds its globals.

mod failure;
mod guards;
mod loading;

use std::ffi::CStr;
use std::time::Instant;

use ochre_protocol::Reply;

use crate::convert::write_value;
use crate::error::{Failure, LoadError, lossy};
use crate::host::{Host, Isolated};
use crate::inputs::{Inputs, LoadLimits, MemoryLimit};
use crate::lualib::{bit, json, msgpack, structs};
use crate::vm::{Anchor, Frame, Raised, Registered, Slot, Uncaught, Vm};
use crate::watchdog::watchdog;
use crate::{api, registration, standard};

const PRELUDE_NAME: &CStr = c"=sandbox";

/// Garbage up to this size is left to the incremental collector.
const TOLERATED_GARBAGE: usize = 8 << 20;

/// How a script receives its keys and arguments.
#[derive(Clone, Copy)]
pub(crate) enum Convention {
    Globals,
    Parameters,
}

pub(crate) struct Sandbox {
    vm: Vm,
    parts: Parts,
    /// The heap's size after the last full collection.
    settled: usize,
    /// Whether code has been released since then, and with it whatever its variables held.
    has_released: bool,
}

/// The Lua values that Rust needs and scripts cannot reach.
#[derive(Clone, Copy)]
struct Parts {
    globals: Anchor,
    show_loading_globals: Anchor,
    error_handler: Anchor,
    json_settings: Anchor,
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        let mut vm = Vm::new(watchdog);
        let parts = vm.enter(&mut Isolated::default(), furnish).expect("the prelude runs");
        let mut sandbox = Self { vm, parts, settled: 0, has_released: false };
        sandbox.collect_garbage();
        sandbox
    }

    pub(crate) fn used_memory(&self) -> usize {
        self.vm.memory().used()
    }

    pub(crate) fn compile_script(
        &mut self,
        source: &[u8],
        limit: MemoryLimit,
    ) -> Result<Anchor, LoadError> {
        let compiled = self.confined(&mut Isolated::default(), limit, |frame| {
            loading::compile(frame, source, c"@user_script")?;
            Ok(frame.anchor())
        });
        compiled.map_err(|Uncaught(message)| LoadError::ScriptSyntax(message))
    }

    /// Runs a library's body, and gives the functions that it registered.
    pub(crate) fn load_library(
        &mut self,
        source: &[u8],
        limits: LoadLimits,
    ) -> Result<Vec<Registered>, LoadError> {
        let handler = self.parts.error_handler;
        let mut host = Isolated { deadline: limits.time.map(|time| Instant::now() + time) };
        self.set_loading(true);
        let outcome = self.confined(&mut host, limits.memory, |frame| {
            let handler = frame.push_anchored(handler);
            loading::compile(frame, source, c"@user_function")?;
            Ok(frame.try_call(0, Some(handler)).map_err(|Raised| failure::read_failure(frame)))
        });
        let registered = self.set_loading(false);
        let error = match outcome {
            Ok(Ok(())) => return Ok(registered),
            Ok(Err(failure)) => LoadError::Registration(lossy(&failure.message)),
            Err(Uncaught(message)) => LoadError::LibrarySyntax(message),
        };
        registered.into_iter().for_each(|function| self.release(function.callback));
        Err(error)
    }

    /// Gives what was registered since loading began.
    fn set_loading(&mut self, loading: bool) -> Vec<Registered> {
        let show = self.parts.show_loading_globals;
        self.maintain(|frame| {
            frame.push_anchored(show);
            frame.push_boolean(loading);
            frame.call(1);
            std::mem::replace(&mut frame.state().registered, loading.then(Vec::new))
        })
        .unwrap_or_default()
    }

    pub(crate) fn run(
        &mut self,
        (function, convention, name): (Anchor, Convention, &str),
        inputs: Inputs<'_>,
        host: &mut dyn Host,
        reply: &mut Reply,
    ) -> Result<(), Failure> {
        let (parts, start) = (self.parts, reply.defer());
        let outcome = self.confined(host, inputs.memory_limit, |frame| {
            let handler = frame.push_anchored(parts.error_handler);
            frame.push_anchored(function);
            let count = push_inputs(frame, inputs, convention, parts.globals);
            if frame.try_call(count, Some(handler)).is_ok() {
                return write_value(frame, handler.above(), reply);
            }
            let mut failure = failure::read_failure(frame);
            failure.message.extend(failure::describe_position(frame, name).bytes());
            Ok(Some(failure))
        });
        match outcome {
            Ok(failure) => failure.map_or(Ok(()), Err),
            Err(Uncaught(message)) => {
                reply.truncate(start);
                Err(failure::describe(message.as_bytes()))
            }
        }
    }

    pub(crate) fn release(&mut self, anchor: Anchor) {
        self.maintain(|frame| frame.release(anchor));
        self.has_released = true;
    }

    /// Frees what released code held, which no later allocation may ever prompt Lua to do.
    pub(crate) fn reclaim(&mut self) {
        if self.has_released && self.used_memory() > TOLERATED_GARBAGE {
            self.collect_garbage();
        }
    }

    /// Runs the user's code under the memory limit, and clears up after it.
    fn confined<T>(
        &mut self,
        host: &mut dyn Host,
        limit: MemoryLimit,
        body: impl FnOnce(&mut Frame<'_>) -> Result<T, Raised>,
    ) -> Result<T, Uncaught> {
        self.vm.memory().set_limit(limit.bytes());
        let outcome = self.vm.enter(host, body);
        self.vm.memory().set_limit(usize::MAX);
        self.reset();
        // The collector only works while Lua allocates. So a large heap is collected now, or its
        // garbage would count towards `maxmemory` until some later script happened to free it.
        let room = limit.bytes().saturating_sub(self.settled);
        let garbage = self.used_memory().saturating_sub(self.settled);
        if garbage > self.settled.max(TOLERATED_GARBAGE).min(room / 2) {
            self.collect_garbage();
        }
        outcome
    }

    fn reset(&mut self) {
        let mut state = self.vm.state();
        state.forget_run();
        let settings_changed = std::mem::take(&mut state.settings_changed);
        drop(state);
        if settings_changed {
            let settings = self.parts.json_settings;
            self.maintain(|frame| {
                let settings = frame.push_anchored(settings);
                json::reset_settings(frame, settings);
                frame.reset_collector();
            });
        }
    }

    fn collect_garbage(&mut self) {
        let globals = self.parts.globals;
        self.maintain(|frame| {
            let globals = frame.push_anchored(globals);
            for name in ["KEYS", "ARGV"] {
                frame.push_nil();
                frame.set_field(globals, name);
            }
            frame.collect_garbage();
        });
        (self.settled, self.has_released) = (self.used_memory(), false);
    }

    fn maintain<T>(&mut self, body: impl FnOnce(&mut Frame<'_>) -> T) -> T {
        let outcome = self.vm.enter(&mut Isolated::default(), |frame| Ok(body(frame)));
        outcome.expect("with no limit and none of the user's code, nothing raises")
    }
}

fn furnish(frame: &mut Frame<'_>) -> Result<Parts, Raised> {
    let json_settings = frame.push_table(0, 0);
    frame.compile(include_bytes!("prelude.lua"), PRELUDE_NAME)?;
    push_natives(frame, json_settings);
    frame.call(1);
    let made = frame.top();
    let environment = frame.push_field(made, "environment");
    frame.replace_globals(environment);

    let [globals, show_loading_globals] = ["globals", "show_loading_globals"].map(|name| {
        frame.push_field(made, name);
        frame.anchor()
    });
    frame.push_function(failure::note_position);
    let error_handler = frame.anchor();
    frame.push_copy(json_settings);
    Ok(Parts { globals, show_loading_globals, error_handler, json_settings: frame.anchor() })
}

/// Pushes the table that the prelude knows as `native`.
fn push_natives(frame: &mut Frame<'_>, json_settings: Slot) {
    let natives = frame.push_library(&guards::GUARDS);
    let mut add = |name, push: &dyn Fn(&mut Frame<'_>)| {
        push(frame);
        frame.set_field(natives, name);
    };
    add("correct", &|frame| frame.push_function(standard::correct));
    add("load", &|frame| frame.push_function(loading::load));
    add("loadstring", &|frame| frame.push_function(loading::load_string));
    add("api", &|frame| _ = api::push_library(frame));
    add("loading_redis", &|frame| _ = registration::push_library(frame, "redis"));
    add("loading_server", &|frame| _ = registration::push_library(frame, "server"));
    add("bit", &|frame| _ = bit::push_library(frame));
    add("cjson", &|frame| _ = json::push_library(frame, json_settings));
    add("cmsgpack", &|frame| _ = msgpack::push_library(frame));
    add("struct", &|frame| _ = structs::push_library(frame));
}

/// Gives the number of parameters that it pushed.
fn push_inputs(
    frame: &mut Frame<'_>,
    inputs: Inputs<'_>,
    convention: Convention,
    globals: Anchor,
) -> usize {
    match convention {
        Convention::Parameters => {
            push_list(frame, inputs.keys());
            push_list(frame, inputs.arguments());
            2
        }
        Convention::Globals => {
            let globals = frame.push_anchored(globals);
            frame.push_string("KEYS");
            push_list(frame, inputs.keys());
            frame.set(globals);
            frame.push_string("ARGV");
            push_list(frame, inputs.arguments());
            frame.set(globals);
            frame.pop(1);
            0
        }
    }
}

fn push_list<'a>(frame: &mut Frame<'_>, items: impl ExactSizeIterator<Item = &'a [u8]>) {
    let list = frame.push_table(items.len(), 0);
    for (index, item) in (1..).zip(items) {
        frame.push_string(item);
        frame.set_element(list, index);
    }
}
