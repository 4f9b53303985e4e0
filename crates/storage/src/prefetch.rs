//! Overlaps the cache misses of several lookups, by taking them all one step at a time.

use crate::table::Table;
use crate::value::Members;
use crate::{Entry, KeyHash};

/// What a command is about to look for.
#[derive(Clone, Copy)]
pub struct Lookup {
    pub key: KeyHash,
    /// A field or a member of that key's value.
    pub member: Option<KeyHash>,
}

/// Only a hint: nothing depends on the keys being there, or on the hashes being right.
#[inline]
pub fn prefetch<'a>(lookups: impl Iterator<Item = (&'a Table<Entry>, Lookup)> + Clone) {
    lookups.clone().for_each(|(table, lookup)| table.prefetch_bucket(lookup.key));
    let mut wants_members = false;
    for (table, lookup) in lookups.clone() {
        table.prefetch_item(lookup.key);
        wants_members |= lookup.member.is_some();
    }
    if wants_members {
        prefetch_members(lookups);
    }
}

#[inline(never)]
fn prefetch_members<'a>(lookups: impl Iterator<Item = (&'a Table<Entry>, Lookup)> + Clone) {
    let inside = lookups.filter_map(|(table, lookup)| {
        let member = lookup.member?;
        Some((table.likely(lookup.key)?.value().members()?, member))
    });
    let mut any_is_large = false;
    for (members, hash) in inside.clone() {
        any_is_large = true;
        match members {
            Members::Records(table) => table.prefetch_bucket(hash),
            Members::Scored(table) => table.prefetch_bucket(hash),
        }
    }
    if any_is_large {
        inside.for_each(|(members, hash)| match members {
            Members::Records(table) => table.prefetch_item(hash),
            Members::Scored(table) => table.prefetch_item(hash),
        });
    }
}
