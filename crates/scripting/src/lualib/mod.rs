//! The libraries that Redis adds to Lua, with its bytes and its error texts.

pub(crate) mod bit;
pub(crate) mod json;
pub(crate) mod msgpack;
pub(crate) mod structs;
