//! Settings whose value is one word from a fixed list.

use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax};

pub(crate) fn not_one_of(names: &[&str]) -> InvalidValue {
    InvalidValue::new(format!("argument(s) must be one of the following: {}", names.join(", ")))
}

/// The syntax of every enum in this module.
pub(crate) struct Choice;

macro_rules! choices {
    ($(
        $(#[$meta:meta])*
        enum $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal $(| $alias:literal)*,)+ }
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type { $($(#[$doc])* $variant,)+ }

        impl $type {
            /// The word for this value in a configuration.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }
        }

        impl Syntax<$type> for Choice {
            fn parse(&self, text: &[u8]) -> Result<$type, InvalidValue> {
                match str::from_utf8(&text.to_ascii_lowercase()) {
                    $(Ok($name $(| $alias)*) => Ok($type::$variant),)+
                    _ => Err(not_one_of(&[$($name),+])),
                }
            }

            fn format(&self, value: &$type) -> Vec<u8> {
                value.name().into()
            }

            fn shape(&self) -> Shape {
                Shape::Choice
            }
        }
    )*};
}

choices! {
    /// Which keys go when `maxmemory` is reached. A volatile policy takes only keys with an expiry.
    enum MaxmemoryPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        AllkeysLru = "allkeys-lru",
        AllkeysLfu = "allkeys-lfu",
        AllkeysRandom = "allkeys-random",
        NoEviction = "noeviction",
    }

    enum LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }

    enum LogFormat {
        Text = "text" | "legacy",
        Json = "json",
    }

    enum Supervised {
        Upstart = "upstart",
        Systemd = "systemd",
        Auto = "auto",
        No = "no",
    }

    enum AppendFsync {
        Everysec = "everysec",
        Always = "always",
        No = "no",
    }

    /// How a replica takes in a full sync.
    enum DisklessLoad {
        /// Into a file first, which is loaded in place of the old data.
        Disabled = "disabled",
        /// As it arrives if there is no old data, and otherwise through a file.
        OnEmptyDb = "on-empty-db",
        /// As it arrives, beside the old data.
        Swapdb = "swapdb",
        /// As it arrives, in place of the old data.
        FlushBeforeLoad = "flush-before-load",
    }

    /// What follows a replayed write that cannot be applied exactly.
    enum PropagationError {
        /// Apply nothing from that write on, and say so.
        Stop = "stop",
        /// Skip it, and go on.
        Ignore = "ignore",
        Panic = "panic",
        PanicOnReplicas = "panic-on-replicas",
    }

    /// How a cluster node names other nodes to clients.
    enum EndpointType {
        Ip = "ip",
        Hostname = "hostname",
        /// By port alone.
        Unknown = "unknown-endpoint",
    }

    /// Who may use a dangerous feature.
    enum Gate {
        No = "no",
        Yes = "yes",
        /// Clients on loopback or a Unix socket.
        Local = "local",
    }

    /// The channels that a new user may use.
    enum AclPubsubDefault {
        AllChannels = "allchannels",
        ResetChannels = "resetchannels",
    }

    enum TlsAuthClients {
        No = "no",
        Yes = "yes",
        /// A certificate is not required, but one that is sent must be valid.
        Optional = "optional",
    }
}

impl MaxmemoryPolicy {
    pub fn is_lru(self) -> bool {
        matches!(self, Self::VolatileLru | Self::AllkeysLru)
    }

    pub fn is_lfu(self) -> bool {
        matches!(self, Self::VolatileLfu | Self::AllkeysLfu)
    }
}

impl Gate {
    pub fn admits(self, client_is_local: bool) -> bool {
        self == Self::Yes || (self == Self::Local && client_is_local)
    }
}
