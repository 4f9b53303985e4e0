//! Storing members' positions, and reading them back.

use std::borrow::Cow;

use ochre_protocol::number::format_f64;
use ochre_storage::sorted_set::{Scored, SortedSet};

use super::measure::{Unit, parse_point, reply_point};
use super::point::Point;
use crate::families::prelude::*;
use crate::families::sorted_set::READ;
use crate::families::sorted_set::add::{Options, add};

pub(super) const COMMANDS: &[Command] = &[
    Command::new("geoadd", -5, flags![WRITE | DENYOOM], geoadd)
        .keys(&[KeySpec::at(1, key_flags![RW | UPDATE])])
        .doc(
            "3.2.0",
            "key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]",
            "Adds members at positions, or moves them.",
        ),
    Command::new("geopos", -2, flags![READONLY], geopos).keys(READ).doc(
        "3.2.0",
        "key [member [member ...]]",
        "Returns members' longitudes and latitudes.",
    ),
    Command::new("geohash", -2, flags![READONLY], geohash).keys(READ).doc(
        "3.2.0",
        "key [member [member ...]]",
        "Returns members' positions as standard geohashes.",
    ),
    Command::new("geodist", -4, flags![READONLY], geodist).keys(READ).doc(
        "3.2.0",
        "key member1 member2 [M|KM|FT|MI]",
        "Returns the distance between two members.",
    ),
];

fn geoadd(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let options = Options::parse(args, Options::NX | Options::XX | Options::CH);
    if args.at_end() || !args.len().is_multiple_of(3) || options.contains(Options::NX | Options::XX)
    {
        return Err(Error::Syntax);
    }
    let entries: Vec<_> = (0..args.len() / 3)
        .map(|_| Ok(Scored { score: parse_point(args)?.to_score(), member: args.bytes()? }))
        .collect::<Result<_>>()?;
    let changes = cx.db.changes();
    add(cx, key, options, &entries)?;
    if cx.db.is_logging() && cx.db.changes() != changes {
        cx.db.log_as(as_zadd(key, options, &entries));
    }
    Ok(())
}

fn as_zadd<'a>(key: Key<'a>, options: Options, entries: &[Scored<'a>]) -> Vec<Cow<'a, [u8]>> {
    let mut command = vec![b"ZADD".into(), key.bytes.into()];
    command.extend(options.iter_names().map(|(word, _)| word.as_bytes().into()));
    for entry in entries {
        command
            .extend([format_f64(entry.score.get()).as_ref().to_vec().into(), entry.member.into()]);
    }
    command
}

pub(super) fn locate(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

fn geopos(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let set = cx.db.get(args.key()?)?;
    cx.reply.array(args.len());
    for member in args {
        match locate(set, member) {
            Some(point) => reply_point(cx.reply, point),
            None => cx.reply.null_array(),
        }
    }
    Ok(())
}

fn geohash(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let set = cx.db.get(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|member| cx.reply.bulk_or_null(locate(set, member).map(Point::geohash)));
    Ok(())
}

fn geodist(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, from, to) = (args.key()?, args.bytes()?, args.bytes()?);
    let unit = if args.len() == 1 { Unit::parse(args)? } else { Unit::METRE };
    args.finish()?;
    let set = cx.db.get(key)?;
    match locate(set, from).zip(locate(set, to)) {
        Some((from, to)) => unit.reply_distance(cx.reply, from.distance(to)),
        None => cx.reply.null(),
    }
    Ok(())
}
