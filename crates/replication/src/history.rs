//! Names for the states of a dataset. Two servers at the same [`Position`] hold the same data.

use std::fmt;
use std::ops::Add;

/// Names one line of writes. Only the server that made an id ever adds writes under it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct HistoryId([u8; Self::LEN]);

impl HistoryId {
    pub(crate) const LEN: usize = 40;
    /// What INFO shows for an id that is not there.
    pub const NONE: Self = Self([b'0'; Self::LEN]);

    pub fn from_random(random: [u8; Self::LEN]) -> Self {
        Self(random.map(|byte| b"0123456789abcdef"[usize::from(byte % 16)]))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let text: [u8; Self::LEN] = text.try_into().ok()?;
        text.iter()
            .all(u8::is_ascii_alphanumeric)
            .then(|| Self(text.map(|c| c.to_ascii_lowercase())))
    }

    pub fn as_bytes(&self) -> &[u8; Self::LEN] {
        &self.0
    }
}

impl fmt::Display for HistoryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}

impl fmt::Debug for HistoryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// How many bytes of the stream of writes a dataset reflects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offset(pub u64);

impl Offset {
    /// Redis's offsets are signed, which also leaves room for any sum.
    pub fn parse(text: &[u8]) -> Option<Self> {
        ochre_protocol::number::parse_i64(text)?.try_into().ok().map(Self)
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<usize> for Offset {
    type Output = Self;

    fn add(self, bytes: usize) -> Self {
        Self(self.0.saturating_add(bytes as u64))
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub id: HistoryId,
    pub offset: Offset,
}

/// A line of writes, and the line that it branched from.
///
/// Say A is the primary under id `a`, and its replicas B and C have reached 100 and 120 when B is
/// promoted. B's next write is its byte 101, which is not the byte 101 that C has. So B goes on
/// under a new id, and remembers `a` only up to 100: a replica at `a:90` may continue, and C may not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct History {
    pub id: HistoryId,
    /// The last position that this line shares with its parent.
    pub branched_at: Option<Position>,
}

impl History {
    pub fn new(id: HistoryId) -> Self {
        Self { id, branched_at: None }
    }

    /// Whether this line, as far as `end`, passes through `position`.
    pub(crate) fn includes(&self, position: Position, end: Offset) -> bool {
        let reaches = |last: Position| last.id == position.id && position.offset <= last.offset;
        reaches(Position { id: self.id, offset: end }) || self.branched_at.is_some_and(reaches)
    }
}
