//! Why the server has closed a client, and the line in the log that says who that was.

use super::Client;

/// The sizes are what the client held, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Expulsion {
    Output(usize),
    ReplicaOutput(usize),
    Input(usize),
    Transaction(usize),
    Memory(usize),
    Idle,
    Killed,
    /// Its user is gone, or may no longer listen to one of its channels.
    Rights,
    /// A web page can make a browser send a body of commands to a port on loopback.
    Http,
}

impl Expulsion {
    #[cold]
    pub(super) fn log(self, client: &Client) {
        macro_rules! log {
            ($level:ident, $($rest:tt)+) => {
                tracing::$level!(
                    client = client.id.0,
                    peer = client.peer.address,
                    name = &*String::from_utf8_lossy(&client.name),
                    user = &*String::from_utf8_lossy(client.identity.name()),
                    command = client.last_command.map(|command| command.name),
                    $($rest)+
                )
            };
        }
        match self {
            Self::Output(bytes) => log!(
                warn,
                bytes,
                "Closing a client that is over client-output-buffer-limit; it must read faster, \
                 or needs a higher limit"
            ),
            Self::ReplicaOutput(bytes) => log!(
                warn,
                bytes,
                "Closing a replica that is over client-output-buffer-limit. If this repeats, raise \
                 that limit for the replica class, or repl-spill-limit."
            ),
            Self::Input(bytes) => log!(
                warn,
                bytes,
                "Closing a client that is over client-query-buffer-limit; it must send less at \
                 once, or needs a higher limit"
            ),
            Self::Transaction(bytes) => log!(
                warn,
                bytes,
                "Closing a client whose transaction is over client-query-buffer-limit; split it, \
                 or raise the limit"
            ),
            Self::Memory(bytes) => log!(
                warn,
                bytes,
                "Closing a client to stay within maxmemory-clients; CLIENT NO-EVICT exempts one"
            ),
            Self::Idle => log!(debug, "Closing a client that has been idle for `timeout`"),
            Self::Rights => log!(debug, "Closing a client whose user has been deleted or changed"),
            Self::Http => log!(
                warn,
                "Closing a connection that speaks HTTP: either it meant `http-port`, or it is a \
                 cross-protocol attack"
            ),
            Self::Killed => log!(debug, "Closing a client for CLIENT KILL"),
        }
    }
}
