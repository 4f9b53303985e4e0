//! Compiling and calling Lua code, and asking the interpreter about the calls in progress.

use std::cell::{Cell, RefMut};
use std::ffi::{CStr, CString, c_char, c_int};
use std::mem;

use mlua_sys as ffi;

use super::{Frame, Raised, Slot, narrow};
use crate::host::Host;
use crate::vm::{RunState, stack_position};

unsafe extern "C-unwind" {
    /// LuaJIT's own loader, which refuses bytecode when `mode` is "t".
    fn luaL_loadbufferx(
        lua: *mut ffi::lua_State,
        source: *const c_char,
        length: usize,
        name: *const c_char,
        mode: *const c_char,
    ) -> c_int;
}

pub(crate) struct Position {
    pub(crate) chunk: CString,
    pub(crate) line: u32,
}

/// How the calling code named the running function.
pub(crate) enum CalledAs {
    Function(CString),
    Method(CString),
    /// A native function, such as `pcall`, made the call.
    Unnamed,
    /// It was the last act of a script or a coroutine, whose own frame is gone.
    Unknown,
}

impl<'a> Frame<'a> {
    /// Pushes the compiled function, or else the syntax error.
    pub(crate) fn compile(&mut self, source: &[u8], name: &CStr) -> Result<(), Raised> {
        let (text, text_only) = (source.as_ptr().cast(), c"t".as_ptr());
        // SAFETY: the pointers are valid for the call, and unchecked bytecode is refused.
        match unsafe { luaL_loadbufferx(self.lua, text, source.len(), name.as_ptr(), text_only) } {
            ffi::LUA_OK => Ok(()),
            _ => Err(Raised),
        }
    }

    /// Pops a function and its arguments, and pushes all of its results. Errors pass through.
    pub(crate) fn call(&mut self, arguments: usize) {
        self.expect_pushed(arguments.saturating_add(1));
        // SAFETY: the values are there.
        unsafe { ffi::lua_call(self.lua, narrow(arguments), ffi::LUA_MULTRET) }
    }

    /// Like [`Self::call`], but pushes exactly one result.
    pub(crate) fn call_for_value(&mut self, arguments: usize) -> Slot {
        self.expect_pushed(arguments.saturating_add(1));
        // SAFETY: the values are there.
        unsafe { ffi::lua_call(self.lua, narrow(arguments), 1) };
        self.top()
    }

    /// Like [`Self::call`], but an error is pushed instead, once `handler` has seen it.
    pub(crate) fn try_call(
        &mut self,
        arguments: usize,
        handler: Option<Slot>,
    ) -> Result<(), Raised> {
        self.expect_pushed(arguments.saturating_add(1));
        assert!(
            handler.is_none_or(|slot| (1..self.height() - narrow(arguments)).contains(&slot.0))
        );
        let handler = handler.map_or(0, |slot| slot.0);
        // SAFETY: the values are there, and the handler is below them.
        match unsafe { ffi::lua_pcall(self.lua, narrow(arguments), ffi::LUA_MULTRET, handler) } {
            ffi::LUA_OK => Ok(()),
            _ => Err(Raised),
        }
    }

    /// Pushes the calling code's `chunk:line: `, or an empty string if a native function called.
    pub(crate) fn push_caller_position(&mut self) -> Slot {
        // SAFETY: as in `push_nil`.
        unsafe { ffi::luaL_where(self.lua, 1) };
        self.top()
    }

    /// Where the function so many calls up has got to, if it is Lua code.
    pub(crate) fn position(&self, level: usize) -> Option<Position> {
        // SAFETY: zeroes are a valid `lua_Debug`, and its source is only read once filled in.
        unsafe {
            let mut record: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.lua, narrow(level), &mut record) == 0
                || ffi::lua_getinfo(self.lua, c"Sl".as_ptr(), &mut record) == 0
            {
                return None;
            }
            let line = u32::try_from(record.currentline).ok()?;
            Some(Position { chunk: CStr::from_ptr(record.source).to_owned(), line })
        }
    }

    pub(crate) fn called_as(&self) -> CalledAs {
        // SAFETY: as in `position`. A name is only read if there is one, and has a kind then.
        unsafe {
            let mut record: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.lua, 0, &mut record) != 0
                && ffi::lua_getinfo(self.lua, c"n".as_ptr(), &mut record) != 0
                && !record.name.is_null()
            {
                let name = CStr::from_ptr(record.name).to_owned();
                let is_method = CStr::from_ptr(record.namewhat) == c"method";
                return if is_method { CalledAs::Method(name) } else { CalledAs::Function(name) };
            }
            match ffi::lua_getstack(self.lua, 2, &mut record) {
                0 => CalledAs::Unknown,
                _ => CalledAs::Unnamed,
            }
        }
    }

    /// Whether the slot holds a coroutine that waits for another, which it has resumed.
    pub(crate) fn is_waiting_coroutine(&self, Slot(index): Slot) -> bool {
        // SAFETY: any slot can be read, and the coroutine in it is only looked at.
        unsafe {
            let thread = ffi::lua_tothread(self.lua, index);
            !thread.is_null()
                && thread != self.lua
                && ffi::lua_status(thread) == ffi::LUA_OK
                && ffi::lua_getstack(thread, 0, &mut mem::zeroed()) != 0
        }
    }

    /// How many bytes of the native stack the interpreter is using.
    pub(crate) fn native_stack_used(&self) -> usize {
        self.shared.stack_origin.get().abs_diff(stack_position())
    }

    pub(crate) fn state(&self) -> RefMut<'a, RunState> {
        self.shared.state.borrow_mut()
    }

    /// Kept apart from the run's state, since an error may strike while that is borrowed.
    pub(crate) fn failed_at(&self) -> &'a Cell<Option<Position>> {
        &self.shared.failed_at
    }

    pub(crate) fn with_host<T>(&mut self, body: impl FnOnce(&mut dyn Host) -> T) -> T {
        let mut host = self.shared.host.get().expect("a frame runs inside `Vm::enter`");
        // SAFETY: `Vm::enter` holds the borrow. This is the only frame that can be used now, and
        // it is borrowed, so `body` cannot reach the host a second time.
        body(unsafe { host.as_mut() })
    }
}
