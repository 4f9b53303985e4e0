//! What hashes and sets share: measuring a table of records, and choosing elements at random.

use crate::hashing::HashSet;
use crate::memory::allocation_size;
use crate::record::Record;
use crate::table::Table;

/// Heap bytes of a boxed table, estimated from `samples` records, or from all when it is 0.
pub(crate) fn heap_size(table: &Table<Record>, samples: usize) -> usize {
    allocation_size(size_of_val(table))
        + table.overhead()
        + table.items_size(samples, Record::heap_size)
}

pub(crate) fn all_distinct<'a>(mut keys: impl ExactSizeIterator<Item = &'a [u8]>) -> bool {
    let mut seen = HashSet::with_capacity_and_hasher(keys.len(), Default::default());
    keys.all(|key| seen.insert(key))
}

/// An index below `len`, unless there is none.
pub(crate) fn random_index(len: usize) -> Option<usize> {
    (len > 0).then(|| fastrand::usize(..len))
}

pub(crate) fn random(table: &Table<Record>) -> Option<&Record> {
    table.random().map(|slot| table.at(slot))
}

/// `count` different records, or all that there are.
pub(crate) fn sample(table: &Table<Record>, count: usize) -> Vec<&Record> {
    // Drawing until enough differ wastes more draws, the more of the table is wanted.
    if count > table.len() / 4 {
        return select(table.iter(), table.len(), count);
    }
    let mut seen = HashSet::with_capacity_and_hasher(count, Default::default());
    let draws = std::iter::from_fn(|| random(table));
    draws.filter(|record| seen.insert(record.key().as_ptr())).take(count).collect()
}

/// `count` of the `len` items, or all of them, in one pass. Taking each with the chance
/// `still wanted / still to come` makes every subset equally likely.
pub(crate) fn select<T>(items: impl Iterator<Item = T>, len: usize, count: usize) -> Vec<T> {
    let count = count.min(len);
    let mut chosen = Vec::with_capacity(count);
    for (to_come, item) in (1..=len).rev().zip(items) {
        if chosen.len() == count {
            break;
        }
        if fastrand::usize(..to_come) < count - chosen.len() {
            chosen.push(item);
        }
    }
    chosen
}
