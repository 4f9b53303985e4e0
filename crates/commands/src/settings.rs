//! The settings that shape values, in the terms of the types and of the RDB format.

use ochre_config::Config;
use ochre_rdb::{Compression, Limits};
use ochre_storage::{hash, list, set, sorted_set};

#[inline]
pub fn limits(config: &Config) -> Limits {
    Limits {
        list: list::Limits { max_listpack_size: config.list_max_listpack_size.into() },
        hash: hash::Limits {
            max_listpack_entries: config.hash_max_listpack_entries,
            max_listpack_value: config.hash_max_listpack_value,
        },
        set: set::Limits {
            max_intset_entries: config.set_max_intset_entries,
            max_listpack_entries: config.set_max_listpack_entries,
            max_listpack_value: config.set_max_listpack_value,
        },
        sorted_set: sorted_set::Limits {
            max_entries: config.zset_max_listpack_entries,
            max_value: config.zset_max_listpack_value,
        },
    }
}

pub fn compression(config: &Config) -> Compression {
    if config.rdbcompression { Compression::On } else { Compression::Off }
}
