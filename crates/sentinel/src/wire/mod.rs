//! The texts that sentinels and data nodes exchange.

mod hello;
mod info;
mod opinion;

pub use ochre_protocol::Response;

pub use self::hello::HELLO_CHANNEL;
pub(crate) use self::hello::Hello;
pub(crate) use self::info::{Info, Role, Upstream, UpstreamLink};
pub(crate) use self::opinion::{Opinion, Vote};

/// A command from words of any kind of text.
macro_rules! words {
    ($($word:expr),*) => { vec![$(AsRef::<[u8]>::as_ref(&$word).to_vec()),*] };
}
pub(crate) use words;
