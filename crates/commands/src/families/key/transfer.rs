//! Moving and copying a value, with its expiry, to another key or database.

use ochre_dataset::Dataset;
use ochre_storage::Entry;

use crate::families::database::{parse_database, refuse_in_cluster};
use crate::families::prelude::*;

const SOURCE: KeySpec = KeySpec::at(1, key_flags![RW | ACCESS | DELETE]);
const TARGET: KeySpec = KeySpec::at(2, key_flags![OW | UPDATE]);

pub(super) const COMMANDS: &[Command] = &[
    Command::new("rename", 3, flags![WRITE], rename).keys(&[SOURCE, TARGET]).doc(
        "1.0.0",
        "key newkey",
        "Renames a key, replacing any key of the new name.",
    ),
    Command::new("renamenx", 3, flags![WRITE | FAST], renamenx)
        .keys(&[SOURCE, KeySpec::at(2, key_flags![OW | INSERT])])
        .doc("1.0.0", "key newkey", "Renames a key unless the new name is taken."),
    Command::new("move", 3, flags![WRITE | FAST], move_key)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])])
        .doc("1.0.0", "key db", "Moves a key to another database, unless it exists there."),
    Command::new("copy", -3, flags![WRITE | DENYOOM], copy)
        .keys(&[KeySpec::at(1, key_flags![RO | ACCESS]), TARGET])
        .doc(
            "6.2.0",
            "source destination [DB destination-db] [REPLACE]",
            "Copies a value to another key.",
        ),
];

const SAME_PLACE: Error = Error::Message("source and destination objects are the same");

/// Subscribers hear of a key that arrives this way as new, even if it replaces another, and before
/// the command's own events.
fn arrive(db: &mut Dataset, key: Key<'_>, entry: Entry) {
    let replaces = db.peek(key).is_some();
    db.put(key, entry, if replaces { Event::NEW } else { Event::SILENT });
}

fn rename_key(db: &mut Dataset, from: Key<'_>, to: Key<'_>) -> Result {
    let entry = db.take(from, Event::SILENT).ok_or(Error::NoSuchKey)?;
    arrive(db, to, entry.renamed(to.bytes));
    db.announce(from, Event::generic("rename_from"));
    db.announce(to, Event::generic("rename_to"));
    Ok(())
}

fn rename(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (from, to) = (args.key()?, args.key()?);
    cx.db.entry(from).ok_or(Error::NoSuchKey)?;
    if from.bytes != to.bytes {
        rename_key(cx.db, from, to)?;
    }
    cx.reply.ok();
    Ok(())
}

fn renamenx(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (from, to) = (args.key()?, args.key()?);
    cx.db.entry(from).ok_or(Error::NoSuchKey)?;
    let is_free = cx.db.entry(to).is_none();
    if is_free {
        rename_key(cx.db, from, to)?;
    }
    cx.reply.flag(is_free);
    Ok(())
}

fn move_key(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    refuse_in_cluster(cx, "MOVE")?;
    let (key, target) = (args.key()?, parse_database(cx, args, "MOVE")?);
    if target == cx.db.view.db {
        return Err(SAME_PLACE);
    }
    let moves = cx.db.entry(key).is_some() && cx.db.within(target, |db| db.entry(key).is_none());
    if moves && let Some(entry) = cx.db.take(key, Event::SILENT) {
        cx.db.within(target, |db| arrive(db, key, entry));
        cx.db.announce(key, Event::generic("move_from"));
        cx.db.within(target, |db| db.announce(key, Event::generic("move_to")));
    }
    cx.reply.flag(moves);
    Ok(())
}

fn copy(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (from, to) = (args.key()?, args.key()?);
    let (mut target, mut replace) = (cx.db.view.db, false);
    while !args.at_end() {
        if args.keyword("REPLACE") {
            replace = true;
        } else if args.option("DB") {
            target = parse_database(cx, args, "Copying to another database")?;
        } else {
            return Err(Error::Syntax);
        }
    }
    if target == cx.db.view.db && from.bytes == to.bytes {
        return Err(SAME_PLACE);
    }
    let copies = cx.db.entry(from).is_some()
        && (replace || cx.db.within(target, |db| db.entry(to).is_none()));
    if copies && let Some(original) = cx.db.peek(from) {
        let mut entry = original.clone().renamed(to.bytes);
        entry.set_access(cx.db.tracking().first(cx.db.now()));
        cx.db.within(target, |db| {
            arrive(db, to, entry);
            db.announce(to, Event::generic("copy_to"));
        });
    }
    cx.reply.flag(copies);
    Ok(())
}
