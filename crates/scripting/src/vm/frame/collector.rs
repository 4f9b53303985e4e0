//! Collecting garbage, and holding what is left to the memory limit.

use std::ffi::c_int;

use mlua_sys as ffi;

use super::{Frame, Raised};

/// Lua's own message when its allocator refuses.
pub(crate) const OUT_OF_MEMORY: &str = "not enough memory";

/// The longest string that LuaJIT can hold.
const LONGEST_STRING: usize = 0x7fff_ff00;

impl Frame<'_> {
    pub(crate) fn memory_limit(&self) -> usize {
        self.shared.memory.limit()
    }

    /// Fails unless the heap, less its garbage, leaves room for `bytes` more within the limit.
    /// Whatever is built outside the heap asks here as it grows.
    #[inline]
    pub(crate) fn check_room(&mut self, bytes: usize) -> Result<(), Raised> {
        let memory = &self.shared.memory;
        if bytes <= LONGEST_STRING && (memory.has_room(bytes) || self.make_room(bytes)) {
            return Ok(());
        }
        self.push_string(OUT_OF_MEMORY);
        Err(Raised)
    }

    #[cold]
    fn make_room(&mut self, bytes: usize) -> bool {
        let memory = &self.shared.memory;
        if bytes > memory.limit() {
            return false;
        }
        self.collect_until(|| memory.settle(bytes));
        memory.settle(bytes)
    }

    /// Frees all garbage.
    pub(crate) fn collect_garbage(&mut self) {
        self.collect_until(|| false);
    }

    /// Each collection only halves the buffer in which LuaJIT built its longest string, so one
    /// that freed much is followed by another.
    fn collect_until(&mut self, is_enough: impl Fn() -> bool) {
        let memory = &self.shared.memory;
        let worthwhile = (memory.limit() / 64).min(256 << 10);
        loop {
            let before = memory.used();
            // SAFETY: whatever Rust has borrowed is on a stack, and so is not garbage.
            unsafe { ffi::lua_gc(self.lua, ffi::LUA_GCCOLLECT, 0) };
            if is_enough() || before.saturating_sub(memory.used()) <= worthwhile {
                break;
            }
        }
    }

    /// Undoes whatever a script has asked of `collectgarbage`.
    pub(crate) fn reset_collector(&mut self) {
        const DEFAULT_PERCENT: c_int = 200;
        // SAFETY: these only store numbers.
        unsafe {
            ffi::lua_gc(self.lua, ffi::LUA_GCSETPAUSE, DEFAULT_PERCENT);
            ffi::lua_gc(self.lua, ffi::LUA_GCSETSTEPMUL, DEFAULT_PERCENT);
            ffi::lua_gc(self.lua, ffi::LUA_GCRESTART, 0);
        }
    }
}
