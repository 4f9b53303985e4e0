//! All that replication asks of the server around it.

use std::fmt::Display;
use std::io;

use ochre_config::{Config, Endpoint};
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_persistence::snapshot::Feed;
use ochre_protocol::Reply;
use ochre_rdb::{Preamble, WriteOptions, load};
use ochre_system::{ClientId, Dialer, Moment};

use super::Replication;

/// The state and what it works on, borrowed for a step that needs no more.
pub struct Node<'a> {
    pub state: &'a mut Replication,
    pub db: &'a mut Dataset,
    pub config: &'a Config,
    pub links: &'a mut dyn Links,
    pub now: Moment,
}

/// The host lends the state, and is not lent to it, because some of what it does here comes back to
/// the state: a file that starts afresh is told its place in the stream.
pub trait Host {
    fn node(&mut self) -> Node<'_>;

    fn files(&self) -> Files;

    /// The server is about to follow `primary`, or to be one.
    fn prepare_for_role(&mut self, primary: Option<&Endpoint>);

    fn hold_writes(&mut self, reason: &'static str, hold: bool);

    /// Whether a replica whose link has been down `since` then may call its primary.
    fn may_sync(&self, since: Moment) -> bool;

    /// The error is for the operator.
    fn dialer(
        &self,
        primary: &Endpoint,
    ) -> Result<Dialer, Box<dyn std::error::Error + Send + Sync>>;

    fn load_options(&self) -> load::Options;

    /// For a snapshot that is cut now, without its place in the stream.
    fn snapshot_format(&self) -> (Preamble, WriteOptions);

    /// Makes the cut now, and runs `write` as a job.
    fn start_snapshot(
        &mut self,
        write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()>;

    /// Replaces all function libraries, or none.
    fn take_libraries(&mut self, libraries: &[Vec<u8>]) -> Result<(), impl Display>;

    /// The data has been dropped. Nothing may be served or saved until [`Self::data_replaced`].
    fn await_sync(&mut self);

    /// The data has changed in a way that no log describes.
    fn data_replaced(&mut self);
}

/// Where saving and loading stand.
pub struct Files {
    pub is_loading: bool,
    pub is_awaiting_sync: bool,
    pub can_snapshot: bool,
    /// Bytes on their way to disk or to a replica.
    pub buffered: usize,
    /// The append-only file cannot be written.
    pub is_failing: bool,
    /// A restart would lose writes that it is relied on for.
    pub is_behind: bool,
    /// How far the log would survive a power cut, if a file holds it.
    pub synced: Option<LogOffset>,
}

/// The links to other servers, and the gate that holds output until the log has got far enough.
pub trait Links {
    /// `None` if the link has gone, or one of its commands is running.
    fn state(&self, id: ClientId) -> Option<LinkState>;

    /// Asking for it wakes the connection.
    fn output(&mut self, id: ClientId) -> Option<&mut Reply>;

    fn end(&mut self, id: ClientId, closing: Closing);

    /// Drops what the gate holds for a link.
    fn withdraw(&mut self, id: ClientId);

    /// Lets the replies to writes leave up to here. With `None`, they do not wait for replicas.
    fn set_replicated(&mut self, reached: Option<LogOffset>);

    /// Puts `error` in place of the unsent replies to writes that end in that part of the log.
    fn retract(&mut self, after: LogOffset, through: LogOffset, error: &str);
}

/// The numbers are bytes.
#[derive(Clone, Copy)]
pub struct LinkState {
    pub read: u64,
    pub written: u64,
    pub unsent: usize,
    pub is_closing: bool,
}

#[derive(Clone, Copy)]
pub enum Closing {
    Now,
    AfterOutput,
    /// At once, because this much waits for it.
    OverLimit(usize),
}
