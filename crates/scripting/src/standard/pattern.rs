//! Patterns. In Lua 5.1 `%g` is just the letter, where LuaJIT has the class of graphic characters.

use crate::c_string::before_nul;

#[inline]
pub(super) fn may_name_graphic_class(pattern: &[u8]) -> bool {
    pattern.windows(2).any(|pair| matches!(pair, [b'%', b'g' | b'G']))
}

/// Whether Lua 5.1 takes it for plain text, and LuaJIT, which looks past a NUL, may not.
#[inline]
pub(super) fn is_text_with_nul(pattern: &[u8]) -> bool {
    let seen = before_nul(pattern);
    seen.len() < pattern.len() && !seen.iter().any(|byte| b"^$*+?.([%-".contains(byte))
}

pub(super) fn without_graphic_class(pattern: &[u8]) -> Vec<u8> {
    let (mut output, mut rest) = (Vec::with_capacity(pattern.len()), pattern);
    loop {
        let (kept, length) = match rest {
            [] => return output,
            [b'%', b'g' | b'G', ..] => (&rest[1..2], 2),
            [b'%', b'b', _, _, ..] => (&rest[..4], 4),
            [b'%', _, ..] => (&rest[..2], 2),
            [b'[', ..] => {
                let (set, after) = rest.split_at(set_length(rest));
                copy_set(set, &mut output);
                rest = after;
                continue;
            }
            _ => (&rest[..1], 1),
        };
        output.extend_from_slice(kept);
        rest = &rest[length..];
    }
}

fn opening_length(set: &[u8]) -> usize {
    if set.starts_with(b"[^") { 2 } else { 1 }
}

/// Up to the closing bracket, which cannot be the first member.
fn set_length(text: &[u8]) -> usize {
    let mut length = opening_length(text);
    while let Some(&byte) = text.get(length) {
        length += if byte == b'%' { 2 } else { 1 };
        if text.get(length) == Some(&b']') {
            break;
        }
    }
    length.min(text.len())
}

fn copy_set(set: &[u8], output: &mut Vec<u8>) {
    let (opening, mut members) = set.split_at(opening_length(set));
    output.extend_from_slice(opening);
    loop {
        let length = match members {
            [] => return,
            [b'%', _, ..] => 2,
            [_, b'-', _, ..] => 3,
            _ => 1,
        };
        match members[..length] {
            // As a range, so that a dash after it does not make it the start of another.
            [b'%', letter @ (b'g' | b'G')] => output.extend_from_slice(&[letter, b'-', letter]),
            _ => output.extend_from_slice(&members[..length]),
        }
        members = &members[length..];
    }
}
