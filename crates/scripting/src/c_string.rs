//! Lua 5.1 and Redis hand some strings to C, which ends them at a NUL.

pub(crate) fn before_nul(text: &[u8]) -> &[u8] {
    text.split(|&byte| byte == 0).next().unwrap_or(text)
}
