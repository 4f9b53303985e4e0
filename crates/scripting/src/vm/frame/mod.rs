//! The Lua stack as one native function sees it. The parent module gives the safety rules.

mod collector;
mod running;

use std::ffi::{CStr, c_int, c_void};
use std::ops::RangeInclusive;
use std::{mem, ptr, slice};

use mlua_sys as ffi;

pub(crate) use self::collector::OUT_OF_MEMORY;
pub(crate) use self::running::{CalledAs, Position};
use super::{Anchor, POSITIVE_NAN, Shared};

/// A function that Lua can call.
pub(crate) type Native = fn(&mut Frame<'_>) -> Result<Returns, Raised>;

pub(crate) enum Returns {
    /// This many values from the top of the stack.
    Values(usize),
    /// The arguments themselves.
    Arguments,
    /// Whatever the captured function returns, run in this call's place so that its errors name
    /// the right function and line. It must be one of LuaJIT's C functions without upvalues.
    AsCaptured,
    /// The same, with the pushed values in place of the arguments.
    AsCapturedOnPushed,
}

/// The value on top of the stack is an error to raise.
#[derive(Debug)]
pub(crate) struct Raised;

/// A position on the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(c_int);

impl Slot {
    /// The value given to [`Frame::push_closure`].
    pub(crate) const CAPTURED: Self = Self(ffi::lua_upvalueindex(2));

    /// Counts from 1.
    pub(crate) fn argument(position: usize) -> Self {
        Self(narrow(position.max(1)))
    }

    pub(crate) fn above(self) -> Self {
        Self(self.0.max(0).saturating_add(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    /// Beyond the top of the stack: an argument that was not given.
    Absent,
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Function,
    Thread,
    /// `cjson.null`, the only userdata that a script can hold.
    Null,
}

pub(crate) struct Frame<'a> {
    lua: *mut ffi::lua_State,
    arguments: c_int,
    pub(super) shared: &'a Shared,
}

fn narrow(count: usize) -> c_int {
    c_int::try_from(count).unwrap_or(c_int::MAX)
}

/// Reading values.
impl<'a> Frame<'a> {
    /// # Safety
    /// `lua` is the running thread of a `Vm`, under protection, with `arguments` values that stay.
    pub(super) unsafe fn new(lua: *mut ffi::lua_State, arguments: c_int) -> Self {
        let mut shared = ptr::null_mut();
        // SAFETY: the allocator's user data is the `Shared` of this interpreter.
        unsafe {
            ffi::lua_getallocf(lua, &mut shared);
            Self { lua, arguments, shared: &*shared.cast() }
        }
    }

    pub(crate) fn argument_count(&self) -> usize {
        self.arguments.unsigned_abs() as usize
    }

    /// Counts from 1.
    pub(crate) fn argument(&self, position: usize) -> Value<'a> {
        let slot = Slot::argument(position);
        // SAFETY: arguments stay on the stack for all of `'a` (rule 3).
        if slot.0 <= self.arguments { unsafe { self.read(slot) } } else { Value::Absent }
    }

    /// Like [`Self::argument`], but a number first becomes a string, as Lua's libraries have it.
    pub(crate) fn argument_as_string(&mut self, position: usize) -> Value<'a> {
        if let Value::Number(_) = self.argument(position) {
            // SAFETY: the slot holds a number, from which nothing can have been borrowed.
            unsafe { ffi::lua_tolstring(self.lua, narrow(position), ptr::null_mut()) };
        }
        self.argument(position)
    }

    pub(crate) fn value(&self, slot: Slot) -> Value<'_> {
        // SAFETY: nothing can pop the slot while `self` is borrowed.
        unsafe { self.read(slot) }
    }

    /// # Safety
    /// The slot keeps its value for `'b`.
    unsafe fn read<'b>(&self, Slot(index): Slot) -> Value<'b> {
        // SAFETY: any slot can be read, and Lua never moves a string.
        unsafe {
            match ffi::lua_type(self.lua, index) {
                ffi::LUA_TNONE => Value::Absent,
                ffi::LUA_TNIL => Value::Nil,
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.lua, index) != 0),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.lua, index)),
                ffi::LUA_TSTRING => {
                    let mut length = 0;
                    let bytes = ffi::lua_tolstring(self.lua, index, &mut length);
                    Value::String(slice::from_raw_parts(bytes.cast(), length))
                }
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TFUNCTION => Value::Function,
                ffi::LUA_TTHREAD => Value::Thread,
                _ => Value::Null,
            }
        }
    }

    pub(crate) fn is_lua_function(&self, slot: Slot) -> bool {
        // SAFETY: any slot can be read.
        self.value(slot) == Value::Function
            && unsafe { ffi::lua_iscfunction(self.lua, slot.0) } == 0
    }

    /// What tells one table, function or coroutine from another.
    pub(crate) fn address(&self, Slot(index): Slot) -> usize {
        // SAFETY: any slot can be read.
        unsafe { ffi::lua_topointer(self.lua, index) }.addr()
    }

    pub(crate) fn top(&self) -> Slot {
        Slot(self.height().max(1))
    }

    /// How many values there are above the arguments.
    pub(crate) fn pushed(&self) -> usize {
        (self.height() - self.arguments).unsigned_abs() as usize
    }

    fn height(&self) -> c_int {
        // SAFETY: it only reads the stack's bounds.
        unsafe { ffi::lua_gettop(self.lua) }
    }

    fn expect_pushed(&self, count: usize) {
        assert!(count <= self.pushed(), "a frame only pops what it pushed");
    }

    fn expect_table(&self, Slot(index): Slot) {
        // SAFETY: any slot can be read.
        assert_eq!(unsafe { ffi::lua_type(self.lua, index) }, ffi::LUA_TTABLE);
    }
}

/// Pushing and popping.
impl Frame<'_> {
    pub(crate) fn push_nil(&mut self) {
        // SAFETY: a push makes its own room (rule 2) and may raise (rule 1).
        unsafe { ffi::lua_pushnil(self.lua) }
    }

    pub(crate) fn push_null(&mut self) {
        // SAFETY: as in `push_nil`.
        unsafe { ffi::lua_pushlightuserdata(self.lua, ptr::null_mut()) }
    }

    pub(crate) fn push_boolean(&mut self, value: bool) {
        // SAFETY: as in `push_nil`.
        unsafe { ffi::lua_pushboolean(self.lua, value.into()) }
    }

    pub(crate) fn push_number(&mut self, value: f64) {
        // SAFETY: as in `push_nil`. LuaJIT replaces a NaN's payload, so it cannot pose as a pointer.
        unsafe {
            if value.is_nan() && value.is_sign_positive() {
                ffi::lua_getfield_(self.lua, ffi::LUA_REGISTRYINDEX, POSITIVE_NAN.as_ptr());
            } else {
                ffi::lua_pushnumber(self.lua, value);
            }
        }
    }

    pub(crate) fn push_string(&mut self, value: impl AsRef<[u8]>) {
        let bytes = value.as_ref();
        // SAFETY: as in `push_nil`. Lua copies the bytes.
        unsafe { ffi::lua_pushlstring_(self.lua, bytes.as_ptr().cast(), bytes.len()) }
    }

    /// An empty table with room for so many list elements and named fields.
    pub(crate) fn push_table(&mut self, elements: usize, fields: usize) -> Slot {
        const MOST_RESERVED: usize = 1 << 20;
        let [elements, fields] = [elements, fields].map(|count| narrow(count.min(MOST_RESERVED)));
        // SAFETY: as in `push_nil`.
        unsafe { ffi::lua_createtable(self.lua, elements, fields) };
        self.top()
    }

    /// A list of the arguments, with room for exactly that many.
    pub(crate) fn push_argument_list(&mut self) {
        // SAFETY: as in `push_nil`, and the table is below each value that is stored in it.
        unsafe {
            ffi::lua_createtable(self.lua, self.arguments, 0);
            for index in 1..=self.arguments {
                ffi::lua_pushvalue(self.lua, index);
                ffi::lua_rawseti_(self.lua, -2, index);
            }
        }
    }

    pub(crate) fn push_copy(&mut self, slot: Slot) {
        // SAFETY: as in `push_nil`, and any slot can be read.
        unsafe { ffi::lua_pushvalue(self.lua, slot.0) }
    }

    pub(crate) fn push_function(&mut self, function: Native) {
        // SAFETY: as in `push_nil`; `call_native` finds the function where this puts it.
        unsafe {
            ffi::lua_pushlightuserdata(self.lua, function as *mut c_void);
            ffi::lua_pushcclosure(self.lua, call_native, 1);
        }
    }

    /// A function that sees the value now in `captured` at [`Slot::CAPTURED`].
    pub(crate) fn push_closure(&mut self, function: Native, captured: Slot) {
        // SAFETY: as in `push_function`.
        unsafe {
            ffi::lua_pushlightuserdata(self.lua, function as *mut c_void);
            ffi::lua_pushvalue(self.lua, captured.0);
            ffi::lua_pushcclosure(self.lua, call_native, 2);
        }
    }

    pub(crate) fn pop(&mut self, count: usize) {
        self.expect_pushed(count);
        // SAFETY: the values are there.
        unsafe { ffi::lua_pop(self.lua, narrow(count)) }
    }

    /// Makes the top value a string, if it is a number.
    pub(crate) fn convert_number_on_top(&mut self) {
        self.expect_pushed(1);
        // SAFETY: the value is there, and any other type is left as it is.
        unsafe { ffi::lua_tolstring(self.lua, -1, ptr::null_mut()) };
    }

    /// Removes the value below the top one.
    pub(crate) fn pop_second(&mut self) {
        self.expect_pushed(2);
        // SAFETY: the values are there.
        unsafe { ffi::lua_remove(self.lua, -2) }
    }

    /// Pops a value and keeps it alive.
    pub(crate) fn anchor(&mut self) -> Anchor {
        self.expect_pushed(1);
        // SAFETY: the value is there.
        Anchor(unsafe { ffi::luaL_ref(self.lua, ffi::LUA_REGISTRYINDEX) })
    }

    pub(crate) fn push_anchored(&mut self, anchor: Anchor) -> Slot {
        // SAFETY: the registry is a table, and any index of it can be read.
        unsafe { ffi::lua_rawgeti_(self.lua, ffi::LUA_REGISTRYINDEX, anchor.0) };
        self.top()
    }

    pub(crate) fn release(&mut self, anchor: Anchor) {
        // SAFETY: it only writes to the registry's list part, where LuaJIT keeps nothing.
        unsafe { ffi::luaL_unref(self.lua, ffi::LUA_REGISTRYINDEX, anchor.0) }
    }
}

/// Tables. No access runs a metamethod.
impl Frame<'_> {
    /// Replaces the key on top with its value.
    pub(crate) fn get(&mut self, table: Slot) -> Slot {
        self.expect_table(table);
        self.expect_pushed(1);
        // SAFETY: checked above.
        unsafe { ffi::lua_rawget_(self.lua, table.0) };
        self.top()
    }

    /// Pops a key and, above it, its new value.
    pub(crate) fn set(&mut self, table: Slot) {
        self.expect_table(table);
        self.expect_pushed(2);
        // SAFETY: checked above.
        unsafe { ffi::lua_rawset(self.lua, table.0) }
    }

    pub(crate) fn push_element(&mut self, table: Slot, index: usize) -> Slot {
        self.expect_table(table);
        // SAFETY: checked above.
        unsafe { ffi::lua_rawgeti_(self.lua, table.0, narrow(index)) };
        self.top()
    }

    /// As Lua's `#`.
    pub(crate) fn length(&self, table: Slot) -> usize {
        self.expect_table(table);
        // SAFETY: checked above.
        unsafe { ffi::lua_objlen(self.lua, table.0) }
    }

    /// Moves `elements` one place down, each over the one before it.
    pub(crate) fn shift_down(&mut self, table: Slot, elements: RangeInclusive<usize>) {
        self.expect_table(table);
        for index in elements.map(narrow) {
            // SAFETY: checked above.
            unsafe {
                ffi::lua_rawgeti_(self.lua, table.0, index);
                ffi::lua_rawseti_(self.lua, table.0, index - 1);
            }
        }
    }

    /// Pushes a field of the value's metatable, if there is one.
    pub(crate) fn push_metafield(&mut self, Slot(index): Slot, name: &CStr) -> bool {
        // SAFETY: as in `push_nil`, and any slot can be read.
        unsafe { ffi::luaL_getmetafield_(self.lua, index, name.as_ptr()) != 0 }
    }

    /// Pops the element's new value.
    pub(crate) fn set_element(&mut self, table: Slot, index: usize) {
        self.expect_table(table);
        self.expect_pushed(1);
        // SAFETY: checked above.
        unsafe { ffi::lua_rawseti_(self.lua, table.0, narrow(index)) }
    }

    /// Pops the field's new value.
    pub(crate) fn set_field(&mut self, table: Slot, name: &str) {
        self.expect_pushed(1);
        self.push_string(name);
        // SAFETY: both values are there to swap.
        unsafe { ffi::lua_insert(self.lua, -2) };
        self.set(table);
    }

    /// Pops a key (nil to begin), and pushes the next key and its value if there is one.
    pub(crate) fn next(&mut self, table: Slot) -> Option<(Slot, Slot)> {
        self.expect_table(table);
        self.expect_pushed(1);
        let key = self.top();
        // SAFETY: checked above.
        (unsafe { ffi::lua_next(self.lua, table.0) } != 0).then_some((key, key.above()))
    }

    /// Makes `table` the globals of all code compiled from now on.
    pub(crate) fn replace_globals(&mut self, table: Slot) {
        self.expect_table(table);
        self.push_copy(table);
        // SAFETY: the value on top is a table.
        unsafe { ffi::lua_replace(self.lua, ffi::LUA_GLOBALSINDEX) }
    }
}

unsafe extern "C-unwind" fn call_native(lua: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua code only runs under `Vm::enter`. The first upvalue is a `Native`, since scripts
    // have no way to change an upvalue. Its borrows end before the stack is handed on.
    unsafe {
        let function = ffi::lua_touserdata(lua, ffi::lua_upvalueindex(1));
        let mut frame = Frame::new(lua, ffi::lua_gettop(lua));
        let run_captured =
            || ffi::lua_tocfunction(lua, Slot::CAPTURED.0).expect("a C function is captured")(lua);
        match mem::transmute::<*mut c_void, Native>(function)(&mut frame) {
            Ok(Returns::Values(count)) => {
                frame.expect_pushed(count);
                narrow(count)
            }
            Ok(Returns::Arguments) => {
                ffi::lua_settop(lua, frame.arguments);
                frame.arguments
            }
            Ok(Returns::AsCaptured) => run_captured(),
            Ok(Returns::AsCapturedOnPushed) => {
                let count = narrow(frame.pushed());
                for index in 1..=count {
                    ffi::lua_pushvalue(lua, frame.arguments + index);
                    ffi::lua_replace(lua, index);
                }
                ffi::lua_settop(lua, count);
                run_captured()
            }
            Err(Raised) => {
                frame.expect_pushed(1);
                ffi::lua_error(lua)
            }
        }
    }
}
