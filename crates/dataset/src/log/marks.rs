//! The lines that say, in the append-only file, where its bytes differ from the replication stream.
//! They start with `#`, so every loader skips them.

pub const PREFIX: &[u8] = b"#REPL:";
/// The commands between these two marks are not in the stream.
pub const LOCAL: &str = "local";
pub const SHARED: &str = "shared";
/// Redis reads such lines into a buffer of 1,024 bytes, and an escape takes three.
const BYTES_PER_LINE: usize = 320;

pub fn encode(text: &str, out: &mut Vec<u8>) {
    out.extend([PREFIX, text.as_bytes(), b"\r\n"].concat());
}

/// Writes a part of the stream that a loader must not run, such as PING or PUBLISH.
pub fn encode_aside(command: &[u8], out: &mut Vec<u8>) {
    let mut lines = command.chunks(BYTES_PER_LINE).peekable();
    while let Some(line) = lines.next() {
        out.extend_from_slice(PREFIX);
        out.extend_from_slice(if lines.peek().is_some() { b"part " } else { b"aside " });
        for byte in line {
            match byte {
                b'\r' | b'\n' | b'%' | 0 => out.extend_from_slice(&[b'%', byte + b'@']),
                _ => out.push(*byte),
            }
        }
        out.extend_from_slice(b"\r\n");
    }
}
