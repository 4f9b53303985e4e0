//! The properties that a command declares. COMMAND shows each name in lower case.

use bitflags::bitflags;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u64 {
        const WRITE = 1 << 0;
        const READONLY = 1 << 1;
        /// May take more memory, so it is refused above `maxmemory`.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while the dataset loads.
        const LOADING = 1 << 7;
        /// Allowed on a replica that has lost its primary.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        const ASKING = 1 << 11;
        const FAST = 1 << 12;
        const NO_AUTH = 1 << 13;
        const NO_MANDATORY_KEYS = 1 << 14;
        const NO_ASYNC_LOADING = 1 << 15;
        const NO_MULTI = 1 << 16;
        /// Allowed while a script is busy.
        const ALLOW_BUSY = 1 << 17;

        /// Not a write, but may reach the log.
        const MAY_REPLICATE = 1 << 24;
        /// Needs `enable-debug-command`.
        const PROTECTED = 1 << 25;
        /// Allowed on a RESP2 connection that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 26;
        /// Runs at once after MULTI, instead of being queued.
        const UNQUEUED = 1 << 27;
        /// Touches no data, but a log may hold it.
        const LOGGABLE = 1 << 28;

        /// Runs the queued commands, and so is admitted and routed as they would be.
        const RUNS_QUEUE = 1 << 32;
        /// Fails whenever writes cannot be kept, so that a health check sees the trouble.
        const PROBE = 1 << 33;
        /// Sends its keys to another server.
        const MOVES_KEYS = 1 << 34;
        /// Waits while the keys of lost slots are being dropped: it lists keys, needs the node to
        /// have none, or could bring a slot back with old keys in it.
        const AWAITS_LOST_SLOTS = 1 << 35;
        /// Lets the next command into a slot that is being imported.
        const SETS_ASKING = 1 << 36;
        /// Says whether the next command's keys are cached.
        const SETS_CACHING = 1 << 37;
    }

    /// The ACL categories.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1 << 0;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }

    /// What a command does with a key.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyFlags: u16 {
        const RO = 1 << 0;
        const RW = 1 << 1;
        /// Overwrites.
        const OW = 1 << 2;
        /// Removes.
        const RM = 1 << 3;
        /// Shows or copies the value, so it needs the right to read.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// A shard channel: routed as a key is, but not one.
        const NOT_KEY = 1 << 8;
        const INCOMPLETE = 1 << 9;
        const VARIABLE_FLAGS = 1 << 10;
    }
}

/// Flags as a constant: `flags![WRITE | FAST]`.
#[macro_export]
macro_rules! flags {
    ($($name:ident)|*) => {
        $crate::Flags::empty()$(.union($crate::Flags::$name))*
    };
}

/// Categories as a constant: `categories![KEYSPACE | DANGEROUS]`.
#[macro_export]
macro_rules! categories {
    ($($name:ident)|*) => {
        $crate::Categories::empty()$(.union($crate::Categories::$name))*
    };
}

/// Key flags as a constant: `key_flags![RO | ACCESS]`.
#[macro_export]
macro_rules! key_flags {
    ($($name:ident)|*) => {
        $crate::KeyFlags::empty()$(.union($crate::KeyFlags::$name))*
    };
}

impl Flags {
    /// The flags that COMMAND shows.
    pub const SHOWN: Self = Self::from_bits_truncate(Self::MAY_REPLICATE.bits() - 1);

    /// The categories that follow from these flags.
    pub(crate) fn categories(self, declared: Categories) -> Categories {
        let mut all = declared;
        all.set(
            Categories::READ,
            declared.contains(Categories::READ)
                || self.contains(Self::READONLY) && !declared.contains(Categories::SCRIPTING),
        );
        let implied = [
            (Self::WRITE, Categories::WRITE),
            (Self::ADMIN, Categories::ADMIN | Categories::DANGEROUS),
            (Self::PUBSUB, Categories::PUBSUB),
            (Self::FAST, Categories::FAST),
            (Self::BLOCKING, Categories::BLOCKING),
        ];
        all.extend(implied.into_iter().filter(|(flag, _)| self.contains(*flag)).map(|pair| pair.1));
        all.set(Categories::SLOW, !all.contains(Categories::FAST));
        all
    }
}
