//! Adding, removing, moving and popping the members of a set.

use ochre_dataset::Free;
use ochre_storage::set::Set;

use super::ANY_OUTPUT;
use crate::families::prelude::*;

const TAKE: KeySpec = KeySpec::at(1, key_flags![RW | ACCESS | DELETE]);
const MEMBERS: &str = "key member [member ...]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("sadd", -3, flags![WRITE | DENYOOM | FAST], sadd)
        .keys(&[KeySpec::at(1, key_flags![RW | INSERT])])
        .member_at(2)
        .doc("1.0.0", MEMBERS, "Adds members, and counts those that are new."),
    Command::new("srem", -3, flags![WRITE | FAST], srem)
        .keys(&[KeySpec::at(1, key_flags![RW | DELETE])])
        .member_at(2)
        .doc("1.0.0", MEMBERS, "Removes members, and counts those that were there."),
    Command::new("smove", 4, flags![WRITE | FAST], smove)
        .keys(&[TAKE, KeySpec::at(2, key_flags![RW | INSERT])])
        .doc("1.0.0", "source destination member", "Moves a member from one set to another."),
    Command::new("spop", -2, flags![WRITE | FAST], spop).keys(&[TAKE]).tips(ANY_OUTPUT).doc(
        "1.0.0",
        "key [count]",
        "Takes members out of a set at random.",
    ),
];

const SADD: Event = Event::set("sadd");
const SREM: Event = Event::set("srem");
const SPOP: Event = Event::set("spop");

/// The most members in one of the SREMs that stand for an SPOP in the log.
const LOG_BATCH: usize = 1024;

/// Returns how many of the members are new.
fn add<'a>(
    cx: &mut Context<'_>,
    key: Key<'_>,
    members: impl ExactSizeIterator<Item = &'a [u8]>,
) -> Result<usize> {
    let (mut members, limits) = (members.peekable(), limits(cx.config).set);
    let mut edit = cx.db.edit_or_create::<Set>(key, SADD)?;
    let set = &mut *edit;
    if let Some(&first) = members.peek() {
        set.reserve(first, members.len(), limits);
    }
    let added = members.filter(|member| set.insert(member, limits)).count();
    edit.count_changes(added);
    Ok(added)
}

/// Returns how many of the members were there.
fn remove<'a>(
    cx: &mut Context<'_>,
    key: Key<'_>,
    members: impl Iterator<Item = &'a [u8]>,
) -> Result<usize> {
    let Some(mut set) = cx.db.edit::<Set>(key, SREM)? else { return Ok(0) };
    let removed = members.filter(|member| set.remove(member)).count();
    set.count_changes(removed);
    Ok(removed)
}

fn sadd(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let added = add(cx, args.key()?, args)?;
    cx.reply.integer(added);
    Ok(())
}

fn srem(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let removed = remove(cx, args.key()?, args)?;
    cx.reply.integer(removed);
    Ok(())
}

fn smove(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (source, destination, member) = (args.key()?, args.key()?, args.bytes()?);
    let Some(found) = cx.db.get::<Set>(source)?.map(|set| set.contains(member)) else {
        cx.reply.flag(false);
        return Ok(());
    };
    // A destination of another type must fail before the source loses anything.
    cx.db.get::<Set>(destination)?;
    if found && source.bytes != destination.bytes {
        remove(cx, source, [member].into_iter())?;
        add(cx, destination, [member].into_iter())?;
    }
    cx.reply.flag(found);
    Ok(())
}

fn spop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    match args.len() {
        0 => pop_one(cx, key),
        1 => pop_many(cx, key, args.count()?),
        _ => Err(Error::Syntax),
    }
}

fn pop_one(cx: &mut Context<'_>, key: Key<'_>) -> Result {
    let member = cx.db.edit::<Set>(key, SPOP)?.and_then(|mut set| set.pop(<[u8]>::to_vec));
    if let Some(member) = &member {
        cx.db.log_as([b"SREM", key.bytes, member]);
    }
    cx.reply.bulk_or_null(member);
    Ok(())
}

fn pop_many(cx: &mut Context<'_>, key: Key<'_>, count: usize) -> Result {
    let Some(mut set) = cx.db.edit::<Set>(key, SPOP)? else {
        cx.reply.set(0);
        return Ok(());
    };
    let count = count.min(set.len());
    set.count_changes(count);
    cx.reply.set(count);
    if count == set.len() {
        std::mem::take(&mut *set).iter().for_each(|member| cx.reply.bulk(member));
        drop(set);
        let free = Free::lazily_if(cx.config.lazyfree_lazy_server_del);
        cx.db.log_as([free.command(), key.bytes]);
        return Ok(());
    }
    let members: Vec<Vec<u8>> = (0..count).filter_map(|_| set.pop(<[u8]>::to_vec)).collect();
    drop(set);
    for batch in members.chunks(LOG_BATCH) {
        let mut command = vec![b"SREM", key.bytes];
        command.extend(batch.iter().map(Vec::as_slice));
        cx.db.log_as(command);
    }
    members.iter().for_each(|member| cx.reply.bulk(member));
    Ok(())
}
