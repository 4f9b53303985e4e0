//! Writes a value of any type, in the form that Redis would give a value of its encoding.

use std::io::{self, Write};

use ochre_storage::Value;
use ochre_storage::added::{Added, Field};
use ochre_storage::hash::HashRef;
use ochre_storage::list::List;
use ochre_storage::set::Set;
use ochre_storage::sorted_set::SortedSet;

use super::output::Output;
use super::stream;
use crate::format::{field_tag, list_node, value_type};
use crate::packed::intset;
use crate::packed::listpack::{self, MAX_PORTABLE_STRING};

/// Redis keeps a list's nodes as they are in the file, so they stay within its default size.
const LIST_NODE_SIZE: usize = 8 * 1024 - 64;
/// The most that a listpack adds to a string of portable length.
const ELEMENT_OVERHEAD: usize = 7;

/// Writes the type, then `key` if there is one, then the value.
pub(crate) fn write(
    out: &mut Output<impl Write>,
    key: Option<&[u8]>,
    value: Value<'_>,
) -> io::Result<()> {
    let (code, packed) = choose_form(value);
    out.byte(code);
    if let Some(key) = key {
        out.string(key)?;
    }
    if let Some(packed) = packed {
        return out.string(&packed);
    }
    match value {
        Value::String(string) => out.string(&string),
        Value::List(list) if code == value_type::LIST_OF_NODES => write_list_nodes(out, list),
        Value::List(list) => {
            out.count(list.len());
            list.iter().try_for_each(|element| out.string(&element))
        }
        Value::Set(set) => {
            out.count(set.len());
            set.iter().try_for_each(|member| out.string(&member))
        }
        Value::Hash(hash) => {
            out.count(hash.len());
            hash.iter().flat_map(<[_; 2]>::from).try_for_each(|text| out.string(text))
        }
        Value::SortedSet(set) => write_sorted_set(out, set),
        Value::Stream(stream) => stream::write(out, stream),
        Value::Added(added) => write_added(out, added),
    }
}

/// The type code, and the whole value if that type packs it into one string.
fn choose_form(value: Value<'_>) -> (u8, Option<Vec<u8>>) {
    use value_type::*;
    let either = |packed: Option<Vec<u8>>, if_packed, otherwise| {
        (if packed.is_some() { if_packed } else { otherwise }, packed)
    };
    match value {
        Value::String(_) => (STRING, None),
        Value::List(list) if list.iter().all(|element| is_portable(&element)) => {
            (LIST_OF_NODES, None)
        }
        Value::List(_) => (LIST, None),
        Value::Set(set) => either(pack_set(set), SET_INTSET, SET),
        Value::Hash(hash) => either(pack_hash(hash), HASH_LISTPACK, HASH),
        Value::SortedSet(set) => either(pack_sorted_set(set), ZSET_LISTPACK, ZSET),
        Value::Stream(_) => (STREAM_2, None),
        Value::Added(_) => (MODULE, None),
    }
}

fn is_portable(text: &[u8]) -> bool {
    text.len() <= MAX_PORTABLE_STRING
}

/// RDB 10 has no listpack form for sets.
fn pack_set(set: &Set) -> Option<Vec<u8>> {
    let numbers = set.integers().filter(|_| u32::try_from(set.len()).is_ok())?;
    Some(intset::build(&numbers.collect::<Vec<_>>()))
}

fn pack_hash(hash: HashRef<'_>) -> Option<Vec<u8>> {
    let mut packed = (hash.encoding() == "listpack").then(listpack::Builder::default)?;
    for text in hash.iter().flat_map(<[_; 2]>::from) {
        is_portable(text).then(|| packed.push(text))?;
    }
    packed.finish()
}

fn pack_sorted_set(set: &SortedSet) -> Option<Vec<u8>> {
    let mut packed = (set.encoding() == "listpack").then(listpack::Builder::default)?;
    for entry in set.iter() {
        is_portable(entry.member).then(|| packed.push(entry.member))?;
        let score = entry.score.get();
        if (score as i64 as f64).to_bits() == score.to_bits() && score.abs() < 1e15 {
            packed.push_int(score as i64);
        } else {
            packed.push(format!("{score:?}").as_bytes());
        }
    }
    packed.finish()
}

/// Highest first, because Redis then inserts each member at the head of its skip list.
fn write_sorted_set(out: &mut Output<impl Write>, set: &SortedSet) -> io::Result<()> {
    out.count(set.len());
    for entry in set.iter().rev() {
        out.string(entry.member)?;
        out.raw(&entry.score.get().to_le_bytes());
    }
    Ok(())
}

fn write_added(out: &mut Output<impl Write>, added: &Added) -> io::Result<()> {
    out.length(added.added_type().id.0);
    let mut outcome = Ok(());
    added.save(&mut |field| {
        if outcome.is_ok() {
            outcome = write_field(out, field);
        }
    });
    out.length(field_tag::END);
    outcome
}

fn write_field(out: &mut Output<impl Write>, field: Field<'_>) -> io::Result<()> {
    match field {
        Field::Integer(number) => {
            out.length(field_tag::INTEGER);
            out.length(number);
        }
        Field::Float(number) => {
            out.length(field_tag::FLOAT);
            out.raw(&number.to_le_bytes());
        }
        Field::Double(number) => {
            out.length(field_tag::DOUBLE);
            out.raw(&number.to_le_bytes());
        }
        Field::Bytes(bytes) => {
            out.length(field_tag::BYTES);
            out.string(bytes)?;
        }
    }
    out.flush_if_full()
}

fn write_list_nodes(out: &mut Output<impl Write>, list: &List) -> io::Result<()> {
    let (mut node_lens, mut room) = (Vec::new(), 0);
    for size in list.iter().map(|element| element.len() + ELEMENT_OVERHEAD) {
        match node_lens.last_mut() {
            Some(len) if size <= room => *len += 1,
            _ => {
                node_lens.push(1);
                room = LIST_NODE_SIZE;
            }
        }
        room = room.saturating_sub(size);
    }
    out.count(node_lens.len());
    let mut elements = list.iter();
    for len in node_lens {
        let mut node = listpack::Builder::default();
        elements.by_ref().take(len).for_each(|element| node.push(&element));
        out.length(list_node::LISTPACK);
        out.string(&node.finish().ok_or_else(|| io::Error::other("a list node exceeds 4 GiB"))?)?;
    }
    Ok(())
}
