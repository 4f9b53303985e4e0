//! Every command: its declaration and its handler, a file or a folder for each family.

mod acl;
mod append_only;
mod bitfield;
mod bitmap;
mod caching;
mod client;
mod cluster;
mod command;
mod config;
mod connection;
mod counter;
mod database;
mod debug;
mod dump;
mod expire;
mod function;
mod geo;
mod hash;
mod hyperloglog;
mod info;
mod key;
mod latency;
mod lcs;
mod list;
mod memory;
mod migrate;
mod pubsub;
mod replication;
mod save;
mod scan;
mod script;
pub(crate) mod sentinel;
mod set;
mod slowlog;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod substring;
pub(crate) mod transaction;

pub(crate) use self::client::listing::describe as describe_client;
use crate::command::Family;

pub(crate) fn families() -> impl Iterator<Item = &'static Family> {
    [
        acl::FAMILIES,
        append_only::FAMILIES,
        bitfield::FAMILIES,
        bitmap::FAMILIES,
        caching::FAMILIES,
        client::FAMILIES,
        cluster::FAMILIES,
        command::FAMILIES,
        config::FAMILIES,
        connection::FAMILIES,
        counter::FAMILIES,
        database::FAMILIES,
        debug::FAMILIES,
        dump::FAMILIES,
        expire::FAMILIES,
        function::FAMILIES,
        geo::FAMILIES,
        hash::FAMILIES,
        hyperloglog::FAMILIES,
        info::FAMILIES,
        key::FAMILIES,
        latency::FAMILIES,
        lcs::FAMILIES,
        list::FAMILIES,
        memory::FAMILIES,
        migrate::FAMILIES,
        pubsub::FAMILIES,
        replication::FAMILIES,
        save::FAMILIES,
        script::FAMILIES,
        set::FAMILIES,
        slowlog::FAMILIES,
        sort::FAMILIES,
        sorted_set::FAMILIES,
        stream::FAMILIES,
        string::FAMILIES,
        substring::FAMILIES,
        transaction::FAMILIES,
    ]
    .into_iter()
    .flatten()
}

/// What nearly every family needs.
mod prelude {
    pub(super) use ochre_dataset::Event;
    pub(super) use ochre_storage::Key;

    pub(super) use crate::args::{Args, RawArgs};
    pub(super) use crate::command::{Command, Family, KeySpec, categories, flags, key_flags};
    pub(super) use crate::context::Context;
    pub(super) use crate::error::{Error, Result};
}
