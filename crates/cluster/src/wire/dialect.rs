//! What the other end of a link understands. Redis and Valkey have both added to the bus since they
//! parted, and have given the same numbers different meanings.

use super::{Flags, Header, Heartbeat, Marks};
use crate::address::Names;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// What all share, and all that Redis 7.0 has: the host name is the only extension.
    #[default]
    Common,
    /// Redis 7.2 and later, and Valkey 7.2. From Redis 8 on, extension 4 is the secret with which
    /// nodes log in to each other, and a node adopts the one that it is sent.
    Redis,
    /// Valkey 8 and later, and Ochre. Extensions 4 and 5 are addresses for clients, and a
    /// publication may have a short header.
    Valkey,
}

impl Dialect {
    pub(crate) fn of(header: &Header, heartbeat: &Heartbeat) -> Self {
        // Redis 7.0 marks a message only when it adds its host name.
        let is_redis_7_0 = heartbeat.shard.is_none() && !heartbeat.names.hostname.is_empty();
        let is_marked = header.marks.contains(Marks::EXTENDED) && !is_redis_7_0;
        match () {
            () if header.flags.contains(Flags::SPEAKS_VALKEY) => Self::Valkey,
            () if header.flags.contains(Flags::TAKES_EXTENSIONS) || is_marked => Self::Redis,
            () => Self::Common,
        }
    }

    /// The part of a heartbeat that has its meaning in this dialect.
    pub(crate) fn restrict(self, whole: Heartbeat) -> Heartbeat {
        let nodename = self.nodename(&whole.names.nodename);
        let hostname = Names { hostname: whole.names.hostname.clone(), ..Names::default() };
        match self {
            Self::Common => {
                Heartbeat { gossip: whole.gossip, names: hostname, ..Heartbeat::default() }
            }
            Self::Redis => Heartbeat { names: Names { nodename, ..hostname }, ..whole },
            Self::Valkey => Heartbeat { names: Names { nodename, ..whole.names }, ..whole },
        }
    }

    /// Redis and Valkey save whatever name they are sent, and then refuse to start from a file in
    /// which it has one of these characters. So each becomes `_`.
    pub(crate) fn nodename(self, name: &str) -> String {
        let is_refused =
            |it| "!#$%&()*+;<>?@[]^{|}~".contains(it) || it == ':' && self != Self::Valkey;
        name.replace(is_refused, "_")
    }
}
