//! The commands that need only the dataset, a file or a folder for each family.

pub(crate) mod added;
mod bitfield;
mod bitmap;
mod command;
mod counter;
pub(crate) mod database;
mod dump;
mod expire;
mod geo;
mod hash;
mod hyperloglog;
mod key;
mod lcs;
mod list;
mod prelude;
mod scan;
mod set;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod substring;

use crate::command::Family;

pub fn families() -> impl Iterator<Item = &'static Family> {
    [
        bitfield::FAMILIES,
        bitmap::FAMILIES,
        command::FAMILIES,
        counter::FAMILIES,
        database::FAMILIES,
        dump::FAMILIES,
        expire::FAMILIES,
        geo::FAMILIES,
        hash::FAMILIES,
        hyperloglog::FAMILIES,
        key::FAMILIES,
        lcs::FAMILIES,
        list::FAMILIES,
        set::FAMILIES,
        sort::FAMILIES,
        sorted_set::FAMILIES,
        stream::FAMILIES,
        string::FAMILIES,
        substring::FAMILIES,
    ]
    .into_iter()
    .flatten()
    .chain(added::families())
}
