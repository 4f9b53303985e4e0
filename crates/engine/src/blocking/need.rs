//! What a waiting command needs of one key.

use ochre_storage::stream::StreamId;
use ochre_storage::{Kind, Value};

/// Waiters with the same need are asked about together, so a change that is of no use to thousands
/// of them costs one question.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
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
    pub(crate) fn is_met_by(&self, value: Option<Value<'_>>) -> bool {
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

    pub(crate) fn ends_on_loss(&self) -> bool {
        matches!(self, Self::Undelivered(_))
    }
}
