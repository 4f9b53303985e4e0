//! Sorting a list, set or sorted set, by its elements or by values in other keys.

mod lookup;
mod options;
mod order;

use ochre_protocol::Slot;
use ochre_storage::list::{Element, End, List};
use ochre_storage::memory::Loan;
use ochre_storage::{Entry, Kind, Object};

use self::lookup::Lookup;
use self::options::{Options, Variant};
use super::prelude::*;
use crate::context::Origin;
use crate::declaration::{Begin, Find, KeyFlags, KeyUse};

const SOURCE: KeySpec = KeySpec::at(1, key_flags![RO | ACCESS]);
const LOOKED_UP: KeySpec = anywhere(key_flags![RO | ACCESS]);
const DESTINATION: KeySpec = anywhere(key_flags![OW | UPDATE]);

const fn anywhere(flags: KeyFlags) -> KeySpec {
    KeySpec { begin: Begin::Unknown, find: Find::Unknown, flags }
}

pub(super) const FAMILIES: &[Family] = &[Family {
    group: "generic",
    categories: categories![SET | SORTEDSET | LIST | DANGEROUS],
    commands: COMMANDS,
}];

const COMMANDS: &[Command] = &[
    Command::new("sort", -2, flags![WRITE | DENYOOM], |cx, args| sort(cx, args, Variant::MayStore))
        .keys(&[SOURCE, LOOKED_UP, DESTINATION])
        .find_keys_with(keys_of_sort)
        .doc(
            "1.0.0",
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA] [STORE destination]",
            "Returns or stores the elements of a list, set or sorted set in order.",
        ),
    Command::new("sort_ro", -2, flags![READONLY], |cx, args| sort(cx, args, Variant::ReadOnly))
        .keys(&[SOURCE, LOOKED_UP])
        .doc(
            "7.0.0",
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA]",
            "Returns the elements of a list, set or sorted set in order.",
        ),
];

/// Uses the handler's own parser, so the key that is checked is the key that is written.
fn keys_of_sort(args: RawArgs<'_>, keys: &mut Vec<KeyUse>) {
    keys.push(KeyUse { index: 1, flags: SOURCE.flags });
    let options = Options::parse(&mut Args::new(args, 2, None), Variant::MayStore);
    if let Ok(Options { store: Some((_, index)), .. }) = options {
        keys.push(KeyUse { index, flags: DESTINATION.flags });
    }
}

/// A pattern can lead to any key, so it takes the right to read them all.
fn authorize_patterns(cx: &Context<'_>, options: &Options<'_>) -> Result {
    let option = match options.by {
        Lookup::Key { .. } => "BY",
        _ if !options.get.is_empty() => "GET",
        _ => return Ok(()),
    };
    if (cx.may_read_all_keys)() {
        return Ok(());
    }
    Err(Error::message(format!(
        "{option} option of SORT denied due to insufficient ACL permissions."
    )))
}

/// In a cluster, a pattern needs a hash tag that keeps what it finds in the slot of the key.
fn confine_patterns(key: Key<'_>, options: &Options<'_>) -> Result {
    let slot = Some(Slot::of(key.bytes));
    let strays = |lookup: &Lookup<'_>| matches!(lookup, Lookup::Key { prefix, .. } if Slot::of_prefix(prefix) != slot);
    if strays(&options.by) {
        Err(Error::Message("BY option of SORT denied in Cluster mode."))
    } else if options.get.iter().any(strays) {
        Err(Error::Message("GET option of SORT denied in Cluster mode."))
    } else {
        Ok(())
    }
}

/// A snapshot of the collection, which leaves the dataset free for lookups and for STORE.
fn source_of(entry: Option<&Entry>) -> Result<Loan<Object>> {
    match entry.map(Entry::as_object) {
        None => Ok(Loan::of(&Object::List(List::default()))),
        Some(Some(object @ (Object::List(_) | Object::Set(_) | Object::SortedSet(_)))) => {
            Ok(Loan::of(object))
        }
        Some(_) => Err(Error::WrongType),
    }
}

fn sort(cx: &mut Context<'_>, args: &mut Args<'_>, variant: Variant) -> Result {
    let (key, mut options) = (args.key()?, Options::parse(args, variant)?);
    if cx.config.cluster_enabled && !cx.db.is_replaying() {
        confine_patterns(key, &options)?;
    }
    authorize_patterns(cx, &options)?;
    let source = source_of(cx.db.entry(key))?;
    // A set's own order differs between servers, so it must not decide what gets written.
    let may_be_written = options.store.is_some() || cx.origin == Origin::Script;
    if matches!(options.by, Lookup::Constant) && source.view().kind() == Kind::Set && may_be_written
    {
        (options.by, options.alpha) = (Lookup::Element, true);
    }
    let elements = order::arrange(cx.db, source.view(), &options)?;
    let columns = if options.get.is_empty() { &[Lookup::Element][..] } else { &options.get };
    match options.store {
        Some((destination, _)) => store(cx, destination, &elements, columns),
        None => {
            cx.reply.array(elements.len() * columns.len());
            for element in &elements {
                columns
                    .iter()
                    .for_each(|column| cx.reply.bulk_or_null(column.find(cx.db, element)));
            }
        }
    }
    Ok(())
}

fn store(
    cx: &mut Context<'_>,
    destination: Key<'_>,
    elements: &[Element<'_>],
    columns: &[Lookup<'_>],
) {
    let limits = limits(cx.config).list;
    let mut list = List::default();
    for element in elements {
        for column in columns {
            list.push(End::Back, column.find(cx.db, element).unwrap_or_default(), limits);
        }
    }
    cx.reply.integer(list.len());
    cx.db.store(destination, list, Event::list("sortstore"));
}
