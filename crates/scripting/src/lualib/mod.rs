//! The libraries that Redis adds to Lua or replaces, with its bytes and its error texts.

pub(crate) mod bit;
pub(crate) mod json;
pub(crate) mod msgpack;
pub(crate) mod random;
pub(crate) mod structs;
