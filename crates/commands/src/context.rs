//! What a handler works with. The fields borrow separately, so a handler can write a reply while
//! it holds a value.

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_protocol::Reply;
use ochre_storage::Str;

use crate::error::{Error, Result};
use crate::table::CommandTable;

/// The most that one command may reply when the size comes from a count and not from the data.
const MAX_GENERATED_REPLY: usize = 256 << 20;

/// What is running a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// A blocked command, tried again.
    Retry,
    Transaction,
    Script,
}

pub struct Context<'a> {
    pub db: &'a mut Dataset,
    pub reply: &'a mut Reply,
    pub config: &'a Config,
    pub commands: &'a CommandTable,
    pub origin: Origin,
    /// Asks whether this request may read keys that it does not name.
    pub may_read_all_keys: &'a dyn Fn() -> bool,
}

/// Refuses a reply of `bytes` bytes that a count has made larger than any client could want.
pub(crate) fn check_generated_reply(bytes: usize) -> Result {
    if bytes > MAX_GENERATED_REPLY {
        return Err(Error::Message("value is out of range, the reply would exceed 256 MB"));
    }
    Ok(())
}

/// Replies with a string value, by reference if it is large, or with null.
#[inline]
pub(crate) fn reply_string(reply: &mut Reply, string: Option<Str<'_>>) {
    match string {
        None => reply.null(),
        Some(string) if string.len() < ochre_protocol::LARGE => reply.bulk(string.bytes()),
        Some(string) => reply.shared(string.to_shared()),
    }
}
