//! The settings and the server's facts, in the terms of the RDB reader and writer.

use std::path::PathBuf;
use std::time::Duration;

use ochre_commands::settings::{compression, limits};
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_rdb::load::{self, Duplicates, Expired};
use ochre_rdb::{Checksum, Preamble, SavedUsage, WriteOptions};

use crate::server::Server;

pub(super) fn rdb_path(config: &Config) -> PathBuf {
    config.dir.join(&config.dbfilename)
}

fn checksum(config: &Config) -> Checksum {
    if config.rdbchecksum { Checksum::On } else { Checksum::Off }
}

pub(super) fn key_delay(micros: i32) -> Duration {
    Duration::from_micros(micros.try_into().unwrap_or(0))
}

pub(crate) fn for_writing(server: &Server) -> WriteOptions {
    let config = &server.config;
    let usage = match config.maxmemory_policy {
        policy if policy.is_lru() => SavedUsage::IdleTime,
        policy if policy.is_lfu() => SavedUsage::Frequency { decay_minutes: config.lfu_decay_time },
        _ => SavedUsage::Nothing,
    };
    let now = server.clock.unix_millis();
    WriteOptions { compression: compression(config), checksum: checksum(config), usage, now }
}

/// For a primary that loads a file of `size` bytes into an empty keyspace.
pub(crate) fn for_loading(db: &Dataset, server: &Server, size: u64) -> load::Options {
    load::Options {
        limits: limits(&server.config),
        checksum: checksum(&server.config),
        tracking: db.tracking(),
        now: server.clock.unix_millis(),
        expired: if server.replication.is_replica() { Expired::Keep } else { Expired::Drop },
        duplicates: Duplicates::Refuse,
        size: Some(size),
        key_delay: key_delay(server.config.key_load_delay),
    }
}

pub(crate) fn preamble(server: &Server) -> Preamble {
    let aux = [
        ("redis-ver", crate::REDIS_VERSION.to_string()),
        ("ochre-ver", env!("CARGO_PKG_VERSION").to_string()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", server.clock.since_epoch().as_secs().to_string()),
        ("used-mem", server.system.memory_used().to_string()),
    ];
    let aux = aux.map(|(name, value)| (name.into(), value.into())).into();
    let libraries = server.scripts.libraries.iter().map(|library| library.source().to_vec());
    Preamble { aux, libraries: libraries.collect() }
}

/// With the place in the replication stream of a snapshot that is cut now.
pub(super) fn placed_preamble(db: &mut Dataset, server: &mut Server) -> Preamble {
    let mut preamble = preamble(server);
    server.replication.add_place(&mut preamble, db);
    preamble
}
