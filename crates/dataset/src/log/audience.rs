//! The few parts of the log that only the file, or only replicas, may have.

use std::ops::Range;

use bytes::Bytes;
use ochre_storage::memory::aside_bytes;

use super::marks;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Audience {
    #[default]
    All,
    Replicas,
    File,
    /// A line for the file that is no command.
    Annotation,
}

/// A part of a chunk that is not for [`Audience::All`]. These are kept in order.
pub(super) type Exception = (Range<usize>, Audience);

pub(super) fn for_replicas(chunk: &Bytes, exceptions: &[Exception]) -> Bytes {
    if exceptions.iter().all(|(_, audience)| *audience == Audience::Replicas) {
        return chunk.clone();
    }
    rewrite(chunk, exceptions, |part, audience, out| {
        if audience == Audience::Replicas {
            out.extend_from_slice(part);
        }
    })
}

/// With `keeps_trail`, the stream can be read back from the result.
pub(super) fn for_file(chunk: &Bytes, exceptions: &[Exception], keeps_trail: bool) -> Bytes {
    if exceptions.is_empty() {
        return chunk.clone();
    }
    rewrite(chunk, exceptions, |part, audience, out| match audience {
        Audience::Replicas if keeps_trail => marks::encode_aside(part, out),
        Audience::Replicas => {}
        Audience::File if keeps_trail => {
            marks::encode(marks::LOCAL, out);
            out.extend_from_slice(part);
            marks::encode(marks::SHARED, out);
        }
        _ => out.extend_from_slice(part),
    })
}

fn rewrite(
    chunk: &[u8],
    exceptions: &[Exception],
    write: impl Fn(&[u8], Audience, &mut Vec<u8>),
) -> Bytes {
    let (mut out, mut copied) = (Vec::with_capacity(chunk.len()), 0);
    for (range, audience) in exceptions {
        out.extend_from_slice(&chunk[copied..range.start]);
        write(&chunk[range.clone()], *audience, &mut out);
        copied = range.end;
    }
    out.extend_from_slice(&chunk[copied..]);
    aside_bytes(out)
}
