//! What an interpreter keeps for its native functions.

use ochre_protocol::{OwnedArgs, Protocol, Reply};

use super::Anchor;
use crate::header::Flags;
use crate::rand48::Rand48;

/// A buffer that `redis.call` grew beyond this is given back after the call.
const LARGEST_KEPT_BUFFER: usize = 64 << 10;

pub(crate) struct Registered {
    pub(crate) name: String,
    pub(crate) description: Option<Vec<u8>>,
    pub(crate) flags: Flags,
    pub(crate) callback: Anchor,
}

#[derive(Default)]
pub(crate) struct RunState {
    /// What `redis.setresp` chose.
    pub(crate) protocol: Protocol,
    /// Reused by every `redis.call`.
    pub(crate) command: OwnedArgs,
    pub(crate) reply: Reply,
    pub(crate) random: Rand48,
    /// A setting of `cjson` or the collector must be put back before the next script.
    pub(crate) settings_changed: bool,
    /// The functions of the library that is being loaded, if one is.
    pub(crate) registered: Option<Vec<Registered>>,
    pub(crate) native_steps: usize,
    pub(crate) killed: bool,
}

impl RunState {
    pub(crate) fn forget_run(&mut self) {
        (self.protocol, self.killed) = (Protocol::Resp2, false);
        self.release_large_buffers();
    }

    pub(crate) fn release_large_buffers(&mut self) {
        let reply_size = self.reply.capacity().max(self.reply.len());
        if reply_size.max(self.command.heap_size()) > LARGEST_KEPT_BUFFER {
            (self.reply, self.command) = (Reply::default(), OwnedArgs::default());
        }
    }
}
