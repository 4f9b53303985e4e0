//! One command's entry in COMMAND and COMMAND INFO.

use ochre_protocol::Reply;

use crate::declaration::{Begin, Categories, Find, Flags, KeyFlags, KeySpec};
use crate::table::{CommandTable, Resolved};

pub(super) fn describe(reply: &mut Reply, table: &CommandTable, command: Resolved) {
    let range = KeyRange::of(command.key_specs);
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    names_as_set(reply, flag_names(command.flags, range.is_complete));
    reply.integer(range.first);
    reply.integer(range.last);
    reply.integer(range.step);
    names_as_set(reply, category_names(table.categories(command)));
    reply.set(command.tips.len());
    command.tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(command.key_specs.len());
    command.key_specs.iter().for_each(|spec| key_spec(reply, spec));
    match table.subcommands(command.id).count() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    table.subcommands(command.id).for_each(|subcommand| describe(reply, table, subcommand));
}

pub(super) fn names_as_set(reply: &mut Reply, names: Vec<String>) {
    reply.set(names.len());
    names.iter().for_each(|name| reply.simple(name));
}

fn flag_names(flags: Flags, range_is_complete: bool) -> Vec<String> {
    let names =
        |flags: Flags| (flags & Flags::SHOWN).iter_names().map(|(name, _)| name.to_lowercase());
    let movable = (!range_is_complete).then(|| "movablekeys".to_owned());
    names(flags - Flags::ALLOW_BUSY)
        .chain(movable)
        .chain(names(flags & Flags::ALLOW_BUSY))
        .collect()
}

pub(super) fn category_names(categories: Categories) -> Vec<String> {
    categories.iter_names().map(|(name, _)| format!("@{}", name.to_lowercase())).collect()
}

/// RO, RW, OW and RM stay in capitals.
pub(super) fn key_flag_names(flags: KeyFlags) -> Vec<String> {
    let spelled = |name: &str| if name.len() == 2 { name.to_owned() } else { name.to_lowercase() };
    flags.iter_names().map(|(name, _)| spelled(name)).collect()
}

/// The key positions that older clients go by: as much of the specifications as one range can say.
struct KeyRange {
    first: isize,
    /// If negative, counted back from the end.
    last: isize,
    step: usize,
    is_complete: bool,
}

impl KeyRange {
    fn of(specs: &[KeySpec]) -> Self {
        let mut range = Self { first: 0, last: 0, step: 0, is_complete: true };
        for spec in specs {
            range.is_complete &= !spec.flags.contains(KeyFlags::INCOMPLETE);
            let (Begin::Index(first), Find::Range { last, step, .. }) = (spec.begin, spec.find)
            else {
                range.is_complete = false;
                continue;
            };
            let first = first.cast_signed();
            let last = if last < 0 { last } else { first + last };
            if range.first == 0 {
                range = Self { first, last, step, ..range };
            } else if first == range.last + 1 && (range.step, step) == (1, 1) {
                range.last = last;
            } else {
                range.is_complete = false;
            }
        }
        range
    }
}

fn key_spec(reply: &mut Reply, spec: &KeySpec) {
    reply.map(3);
    reply.bulk("flags");
    names_as_set(reply, key_flag_names(spec.flags));
    reply.bulk("begin_search");
    match spec.begin {
        Begin::Index(index) => search(reply, "index", None, &[("index", index.cast_signed())]),
        Begin::Keyword { word, from } => {
            search(reply, "keyword", Some(word), &[("startfrom", from)])
        }
        Begin::Unknown => search(reply, "unknown", None, &[]),
    }
    reply.bulk("find_keys");
    match spec.find {
        Find::Range { last, step, limit } => {
            search(
                reply,
                "range",
                None,
                &[
                    ("lastkey", last),
                    ("keystep", step.cast_signed()),
                    ("limit", limit.cast_signed()),
                ],
            );
        }
        Find::Counted => {
            search(reply, "keynum", None, &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)])
        }
        Find::Unknown => search(reply, "unknown", None, &[]),
    }
}

fn search(reply: &mut Reply, kind: &str, keyword: Option<&str>, numbers: &[(&str, isize)]) {
    reply.map(2);
    ["type", kind, "spec"].iter().for_each(|word| reply.bulk(word));
    reply.map(usize::from(keyword.is_some()) + numbers.len());
    if let Some(keyword) = keyword {
        reply.bulk("keyword");
        reply.bulk(keyword);
    }
    for (name, number) in numbers {
        reply.bulk(name);
        reply.integer(*number);
    }
}
