//! A safe interface to LuaJIT's C API, and all of this crate's unsafe code.
//!
//! Scripts are short and call into the server often, so the cost of crossing between the two
//! languages is most of their cost. Working on Lua's stack directly makes a crossing a few plain
//! calls, with no handles or boxed closures, and lets errors be the plain strings and tables that
//! scripts expect. Three rules make it safe:
//!
//! 1. A [`Frame`] exists only inside a protected call, so a Lua error always has a catcher. The
//!    error unwinds through Rust frames, which are all `C-unwind` and run their destructors.
//! 2. A frame checks what the C API only assumes: that a table is a table, and that there is a
//!    value to pop. LuaJIT itself grows the stack on a push, and reads a slot above the top as none.
//! 3. A frame never pops or overwrites its arguments, so their strings can be borrowed throughout.

#![allow(unsafe_code)]

#[cfg(panic = "abort")]
compile_error!("Lua errors unwind through Rust frames, so `panic = \"abort\"` cannot be used");

mod frame;
mod memory;
mod state;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell, RefMut};
use std::ffi::{CStr, c_int, c_void};
use std::ptr::{self, NonNull};

use mlua_sys as ffi;

pub(crate) use self::frame::{
    CalledAs, Frame, Native, OUT_OF_MEMORY, Position, Raised, Returns, Slot, Value,
};
use self::memory::Memory;
pub(crate) use self::state::{Registered, RunState};
use crate::host::Host;

/// How many instructions pass between two calls of the watchdog.
const WATCHDOG_INTERVAL: c_int = 10_000;

/// Where the main stack keeps [`run_job`], so that entering the interpreter allocates nothing.
const JOB_RUNNER: c_int = 1;

/// Where the registry keeps a NaN with no sign. The C API makes every NaN negative.
const POSITIVE_NAN: &CStr = c"positive NaN";

type Job<'a> = dyn FnMut(&mut Frame<'_>) -> Result<(), Raised> + 'a;

/// Called now and then while Lua code runs. An error stops that code.
pub(crate) type Watchdog = fn(&mut Frame<'_>) -> Result<(), Raised>;

/// What every callback can reach, through the allocator's user data.
struct Shared {
    memory: Memory,
    /// Null only while the interpreter is made, when there is no limit to pass.
    main_thread: Cell<*mut ffi::lua_State>,
    state: RefCell<RunState>,
    failed_at: Cell<Option<Position>>,
    watchdog: Watchdog,
    /// The next two borrow from the caller of [`Vm::enter`], and are set only during that call.
    host: Cell<Option<NonNull<dyn Host>>>,
    job: Cell<Option<NonNull<Job<'static>>>>,
    /// The address of the native stack at [`Vm::enter`].
    stack_origin: Cell<usize>,
}

/// One Lua interpreter. Its `jit` library is never opened, which leaves the compiler off.
pub(crate) struct Vm {
    lua: NonNull<ffi::lua_State>,
    shared: NonNull<Shared>,
}

// SAFETY: the interpreter and `Shared` are owned by this value alone and are tied to no thread.
// The borrowed pointers in `Shared` are unset whenever `enter` is not running.
unsafe impl Send for Vm {}

/// Keeps a value alive between calls, until [`Frame::release`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Anchor(c_int);

/// A Lua error that nothing inside [`Vm::enter`] caught.
#[derive(Debug)]
pub(crate) struct Uncaught(pub(crate) String);

impl Vm {
    /// An interpreter with the base, table, string, math and os libraries as LuaJIT has them.
    pub(crate) fn new(watchdog: Watchdog) -> Self {
        let shared = NonNull::from(Box::leak(Box::new(Shared {
            memory: Memory::new(),
            main_thread: Cell::new(ptr::null_mut()),
            state: RefCell::default(),
            failed_at: Cell::new(None),
            watchdog,
            host: Cell::new(None),
            job: Cell::new(None),
            stack_origin: Cell::new(0),
        })));
        // SAFETY: `shared` outlives the interpreter (see `drop`). No limit is set yet, so these
        // calls can only fail if the process is out of memory, which ends it anyway.
        let lua = unsafe {
            let lua = NonNull::new(ffi::lua_newstate(allocate, shared.as_ptr().cast()))
                .expect("there is memory for a Lua interpreter");
            let libraries: [ffi::lua_CFunction; _] = [
                ffi::luaopen_base,
                ffi::luaopen_table,
                ffi::luaopen_string,
                ffi::luaopen_math,
                ffi::luaopen_os,
            ];
            for open in libraries {
                ffi::lua_pushcfunction(lua.as_ptr(), open);
                ffi::lua_call(lua.as_ptr(), 0, 0);
            }
            ffi::luaL_loadstring(lua.as_ptr(), c"return math.abs(0 / 0)".as_ptr());
            ffi::lua_call(lua.as_ptr(), 0, 1);
            ffi::lua_setfield(lua.as_ptr(), ffi::LUA_REGISTRYINDEX, POSITIVE_NAN.as_ptr());
            ffi::lua_pushcfunction(lua.as_ptr(), run_job);
            shared.as_ref().main_thread.set(lua.as_ptr());
            watch_after(lua.as_ptr(), WATCHDOG_INTERVAL);
            lua
        };
        Self { lua, shared }
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.shared().memory
    }

    pub(crate) fn state(&self) -> RefMut<'_, RunState> {
        self.shared().state.borrow_mut()
    }

    fn shared(&self) -> &Shared {
        // SAFETY: it lives until `drop`, and is only ever borrowed immutably.
        unsafe { self.shared.as_ref() }
    }

    /// Runs `body` on an empty frame, with `host` in reach of every native function.
    pub(crate) fn enter<T>(
        &mut self,
        host: &mut dyn Host,
        body: impl FnOnce(&mut Frame<'_>) -> Result<T, Raised>,
    ) -> Result<T, Uncaught> {
        let (mut body, mut result) = (Some(body), None);
        let mut job = |frame: &mut Frame<'_>| {
            result = body.take().map(|body| body(frame)).transpose()?;
            Ok(())
        };
        let (lua, shared) = (self.lua.as_ptr(), self.shared());
        shared.stack_origin.set(stack_position());
        shared.failed_at.set(None);
        // SAFETY: the transmutes only erase lifetimes, and both pointers are unset again before
        // the borrows end; `lua_pcall` catches every error, so nothing unwinds past that.
        unsafe {
            shared.host.set(Some(std::mem::transmute::<&mut dyn Host, NonNull<dyn Host>>(host)));
            shared.job.set(Some(std::mem::transmute::<&mut Job<'_>, NonNull<Job<'_>>>(&mut job)));
            ffi::lua_pushvalue(lua, JOB_RUNNER);
            ffi::lua_pcall(lua, 0, 0, 0);
            shared.host.set(None);
            shared.job.set(None);
        }
        result.ok_or_else(|| self.take_error())
    }

    fn take_error(&mut self) -> Uncaught {
        // SAFETY: the failed call left its error on the main stack. Reading a value and popping
        // it cannot raise, so this frame needs no protection.
        let mut frame = unsafe { Frame::new(self.lua.as_ptr(), JOB_RUNNER) };
        let message = match frame.value(frame.top()) {
            Value::String(message) => String::from_utf8_lossy(message).into_owned(),
            _ => "unknown error".to_owned(),
        };
        frame.pop(1);
        Uncaught(message)
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: both are owned, and the interpreter, which uses `shared` to free, goes first.
        unsafe {
            ffi::lua_close(self.lua.as_ptr());
            drop(Box::from_raw(self.shared.as_ptr()));
        }
    }
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0u8;
    ptr::from_ref(std::hint::black_box(&marker)).addr()
}

unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    size: usize,
) -> *mut c_void {
    // SAFETY: `shared` is what `Vm::new` gave, and LuaJIT passes each block's true size.
    unsafe {
        let Shared { memory, main_thread, .. } = &*shared.cast::<Shared>();
        let resized = memory.resize(block.cast(), old_size, size);
        if size > old_size && !memory.has_room(0) {
            watch_after(main_thread.get(), 1);
        }
        resized.cast()
    }
}

/// Has [`watch`] called after so many instructions, in whichever coroutine then runs.
///
/// # Safety
/// `lua` is a thread of a `Vm`. It may be in any state: this call is even allowed in a signal handler.
unsafe fn watch_after(lua: *mut ffi::lua_State, instructions: c_int) {
    // SAFETY: as above.
    unsafe { ffi::lua_sethook(lua, Some(watch), ffi::LUA_MASKCOUNT, instructions) };
}

unsafe extern "C-unwind" fn run_job(lua: *mut ffi::lua_State) -> c_int {
    // SAFETY: only `Vm::enter` calls this, under protection, while the job that it set is alive.
    unsafe {
        let mut frame = Frame::new(lua, 0);
        if let Some(mut job) = frame.shared.job.take()
            && job.as_mut()(&mut frame).is_err()
        {
            ffi::lua_error(lua);
        }
    }
    0
}

unsafe extern "C-unwind" fn watch(lua: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua code only runs under `Vm::enter`. The stack holds the interrupted function's
    // variables, which the frame guards as though they were arguments.
    unsafe {
        let mut frame = Frame::new(lua, ffi::lua_gettop(lua));
        watch_after(lua, WATCHDOG_INTERVAL);
        if (frame.shared.watchdog)(&mut frame).and_then(|()| frame.check_room(0)).is_err() {
            ffi::lua_error(lua);
        }
    }
}
