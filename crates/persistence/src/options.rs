//! The settings, in the terms of the files and of the RDB reader and writer.

use std::path::PathBuf;
use std::time::Duration;

use ochre_commands::settings::{compression, limits};
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_rdb::load::{self, Duplicates, Expired};
use ochre_rdb::{Checksum, SavedUsage, WriteOptions};
use ochre_system::{Clock, System};

use crate::aof::Location;

pub(crate) fn rdb_path(config: &Config) -> PathBuf {
    config.dir.join(&config.dbfilename)
}

pub(crate) fn aof_location(config: &Config, system: &System) -> Location {
    let folder = config.dir.join(&config.appenddirname);
    Location { system: system.clone(), folder, prefix: config.appendfilename.clone() }
}

fn checksum(config: &Config) -> Checksum {
    if config.rdbchecksum { Checksum::On } else { Checksum::Off }
}

pub(crate) fn key_delay(micros: i32) -> Duration {
    Duration::from_micros(micros.try_into().unwrap_or(0))
}

pub fn for_writing(config: &Config, clock: &Clock) -> WriteOptions {
    let usage = match config.maxmemory_policy {
        policy if policy.is_lru() => SavedUsage::IdleTime,
        policy if policy.is_lfu() => SavedUsage::Frequency { decay_minutes: config.lfu_decay_time },
        _ => SavedUsage::Nothing,
    };
    let now = clock.unix_millis();
    WriteOptions { compression: compression(config), checksum: checksum(config), usage, now }
}

/// For loading every key, expired or not, of a source of unknown size into an empty keyspace.
pub fn for_loading(db: &Dataset, config: &Config, clock: &Clock) -> load::Options {
    load::Options {
        limits: limits(config),
        checksum: checksum(config),
        tracking: db.tracking(),
        now: clock.unix_millis(),
        expired: Expired::Keep,
        duplicates: Duplicates::Refuse,
        size: None,
        key_delay: key_delay(config.key_load_delay),
    }
}
