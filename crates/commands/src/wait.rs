//! What a blocking command returns when it has nothing to reply yet. It is run again when a key
//! changes, so it is its plain form with a [`Wait`] at the end.

use std::time::Duration;

use ochre_protocol::number::{parse_f64, parse_i64};
use ochre_protocol::{OwnedArgs, Reply};
use ochre_storage::stream::StreamId;
use ochre_storage::{Key, Kind, UnixMillis, Value};

use crate::error::{Error, Result};

#[must_use]
pub enum Outcome {
    Replied,
    Waits(Wait),
}

pub struct Wait {
    pub needs: Vec<(Box<[u8]>, Need)>,
    pub timeout: Timeout,
    /// The command to run again, if not the one that came: XREAD pins its `$` here.
    pub retry_as: Option<OwnedArgs>,
    /// Writes the reply where nothing may wait, as in a transaction. A timeout gives a null array.
    pub at_once: fn(&mut Reply),
}

impl Wait {
    /// A wait until one of the keys holds a value of this type.
    pub fn new(keys: &[Key<'_>], kind: Kind, timeout: Timeout) -> Self {
        Self::until(keys.iter().map(|key| (*key, Need::Value(kind))), timeout)
    }

    pub fn until<'a>(needs: impl Iterator<Item = (Key<'a>, Need)>, timeout: Timeout) -> Self {
        let needs = needs.map(|(key, need)| (key.bytes.into(), need)).collect();
        Self { needs, timeout, retry_as: None, at_once: Reply::null_array }
    }
}

/// How long a command may wait; `None` is for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeout(Option<Duration>);

impl Timeout {
    pub const NEVER: Self = Self(None);

    /// Parses seconds, which may have a fraction.
    pub fn seconds(now: UnixMillis, text: &[u8]) -> Result<Self> {
        let seconds =
            parse_f64(text).ok_or(Error::Message("timeout is not a float or out of range"))?;
        // The cast saturates, and then the check of the range refuses it.
        Self::checked(now, (seconds * 1000.0).ceil() as i64)
    }

    pub fn millis(now: UnixMillis, text: &[u8]) -> Result<Self> {
        Self::checked(
            now,
            parse_i64(text).ok_or(Error::Message("timeout is not an integer or out of range"))?,
        )
    }

    fn checked(now: UnixMillis, millis: i64) -> Result<Self> {
        let duration = u64::try_from(millis).map_err(|_| Error::Message("timeout is negative"))?;
        now.checked_add(millis).ok_or(Error::Message("timeout is out of range"))?;
        Ok(Self((duration > 0).then(|| Duration::from_millis(duration))))
    }

    pub fn duration(self) -> Option<Duration> {
        self.0
    }
}

/// What a waiting command needs of one key.
///
/// Waiters with the same need are asked about together, so a change that is of no use to thousands
/// of them costs one question.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// Any value of this type.
    Value(Kind),
    /// A stream that goes on past this id.
    EntryAfter(StreamId),
    /// An entry that this group has not delivered. The loss of the group or of its stream ends the
    /// wait too, with an error.
    Undelivered(Box<[u8]>),
}

impl Need {
    /// Whether the command is worth running again. It may still find nothing, and wait on.
    pub fn is_met_by(&self, value: Option<Value<'_>>) -> bool {
        match (self, value) {
            (Self::Value(kind), Some(value)) => value.kind() == *kind,
            (Self::EntryAfter(id), Some(Value::Stream(stream))) => {
                stream.entries().metadata().last_id > *id
            }
            (Self::Undelivered(group), Some(Value::Stream(stream))) => {
                let last_id = stream.entries().metadata().last_id;
                stream.group(group).is_none_or(|group| group.position.last_delivered < last_id)
            }
            (need, _) => need.ends_on_loss(),
        }
    }

    pub fn ends_on_loss(&self) -> bool {
        matches!(self, Self::Undelivered(_))
    }
}
