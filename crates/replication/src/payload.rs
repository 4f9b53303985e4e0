//! How a replica finds the end of a snapshot.

use crate::{HistoryId, Offset};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Sized(u64),
    /// The size is not known when sending starts, so these bytes follow the snapshot.
    Marked([u8; HistoryId::LEN]),
}

impl Framing {
    /// Reads the line before the snapshot, without its line end.
    pub fn parse(line: &[u8]) -> Option<Self> {
        match line.strip_prefix(b"$EOF:") {
            Some(mark) => mark.try_into().ok().map(Self::Marked),
            None => Offset::parse(line.strip_prefix(b"$")?).map(|size| Self::Sized(size.0)),
        }
    }

    pub fn header(&self) -> Vec<u8> {
        match self {
            Self::Sized(size) => format!("${size}\r\n").into_bytes(),
            Self::Marked(mark) => [b"$EOF:", &mark[..], b"\r\n"].concat(),
        }
    }

    pub fn trailer(&self) -> &[u8] {
        match self {
            Self::Sized(_) => &[],
            Self::Marked(mark) => mark,
        }
    }
}
