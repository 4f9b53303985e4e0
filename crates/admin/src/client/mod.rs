//! A blocking client that speaks RESP2 over TCP, TLS or a Unix socket.

mod access;
mod address;
mod connection;
mod tls;

pub(crate) use ochre_protocol::Response;

pub(crate) use self::access::{Access, Dialer, seconds, variable};
pub(crate) use self::address::Address;
pub(crate) use self::connection::{Command, Connection, Failure, Fault};

/// A [`Command`] from words that can be displayed.
macro_rules! command {
    ($($word:expr),*) => { vec![$($word.to_string().into_bytes()),*] };
}
pub(crate) use command;
