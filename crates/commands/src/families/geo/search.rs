//! Finding the members in an area, to return or to store.

use ochre_protocol::Reply;
use ochre_storage::sorted_set::{Builder, Score, Scored, SortedSet};

use super::area::{Area, Found};
use super::measure::{Unit, reply_point};
use super::point::Point;
use super::query::{Centre, Details, Form, Query, Sort, Stored};
use crate::declaration::{Begin, KeyUse};
use crate::families::prelude::*;
use crate::families::sorted_set::{DESTINATION, DESTINATION_AND_SOURCE, READ, store};

pub(super) const COMMANDS: &[Command] = &[
    Command::new("geosearch", -7, flags![READONLY], |cx, args| search(cx, args, Form::Search)).keys(READ).doc(
        "6.2.0",
        "key FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius M|KM|FT|MI|BYBOX width height M|KM|FT|MI [ASC|DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        "Returns the members in a circle or a box.",
    ),
    Command::new("geosearchstore", -8, flags![WRITE | DENYOOM], |cx, args| search(cx, args, Form::SearchStore))
        .keys(DESTINATION_AND_SOURCE)
        .doc(
            "6.2.0",
            "destination source FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius M|KM|FT|MI|BYBOX width height M|KM|FT|MI [ASC|DESC] [COUNT count [ANY]] [STOREDIST]",
            "Stores the members in a circle or a box.",
        ),
    Command::new("georadius", -6, flags![WRITE | DENYOOM], |cx, args| {
        search(cx, args, Form::Radius(Centre::Coordinates))
    })
    .keys(&const { specs_of_georadius(6) })
    .find_keys_with(|args, keys| keys_of_georadius(args, 6, keys))
    .doc(
        "3.2.0",
        "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]",
        "Returns or stores the members near a point.",
    ),
    Command::new("georadius_ro", -6, flags![READONLY], |cx, args| {
        search(cx, args, Form::RadiusReadOnly(Centre::Coordinates))
    })
    .keys(READ)
    .doc(
        "3.2.10",
        "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
        "Returns the members near a point.",
    ),
    Command::new("georadiusbymember", -5, flags![WRITE | DENYOOM], |cx, args| {
        search(cx, args, Form::Radius(Centre::Member))
    })
    .keys(&const { specs_of_georadius(5) })
    .find_keys_with(|args, keys| keys_of_georadius(args, 5, keys))
    .doc(
        "3.2.0",
        "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]",
        "Returns or stores the members near a member.",
    ),
    Command::new("georadiusbymember_ro", -5, flags![READONLY], |cx, args| {
        search(cx, args, Form::RadiusReadOnly(Centre::Member))
    })
    .keys(READ)
    .doc(
        "3.2.10",
        "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
        "Returns the members near a member.",
    ),
];

const fn specs_of_georadius(from: isize) -> [KeySpec; 3] {
    [
        READ[0],
        KeySpec { begin: Begin::Keyword { word: "STORE", from }, ..DESTINATION },
        KeySpec { begin: Begin::Keyword { word: "STOREDIST", from }, ..DESTINATION },
    ]
}

/// The last STORE or STOREDIST is the one that is written, where a specification finds the first.
fn keys_of_georadius(args: RawArgs<'_>, first_option: usize, keys: &mut Vec<KeyUse>) {
    let mut options = Args::new(args, first_option, None);
    let mut destination = None;
    while !options.at_end() {
        if options.option("STORE") || options.option("STOREDIST") {
            destination =
                Some(KeyUse { index: args.len() - options.len(), flags: DESTINATION.flags });
        }
        options.next();
    }
    keys.push(KeyUse { index: 1, flags: READ[0].flags });
    keys.extend(destination);
}

fn search(cx: &mut Context<'_>, args: &mut Args<'_>, form: Form) -> Result {
    let destination = (form == Form::SearchStore).then(|| args.key()).transpose()?;
    let set = cx.db.get::<SortedSet>(args.key()?)?;
    let (query, area, unit) = Query::parse(args, form, set, destination)?;
    let found = set.map(|set| find(set, area, &query)).unwrap_or_default();

    let Some((key, stored)) = query.destination else {
        cx.reply.array(found.len());
        found.iter().for_each(|found| reply_found(cx.reply, found, query.details, unit));
        return Ok(());
    };
    let rescore = |Found { entry, distance }| match stored {
        Stored::Positions => Some(entry),
        Stored::Distances => Some(Scored { score: Score::new(unit.express(distance))?, ..entry }),
    };
    let result: Builder = found.into_iter().filter_map(rescore).collect();
    store(
        cx,
        key,
        result,
        if form == Form::SearchStore { "geosearchstore" } else { "georadiusstore" },
    )
}

fn find<'a>(set: &'a SortedSet, area: Area, query: &Query<'_>) -> Vec<Found<'a>> {
    let count = query.count.unwrap_or(usize::MAX);
    let mut found: Vec<_> =
        area.search(set).take(if query.any { count } else { usize::MAX }).collect();
    let wants_nearest = query.count.is_some() && !query.any;
    match query.sort.or(wants_nearest.then_some(Sort::NearestFirst)) {
        Some(Sort::NearestFirst) => found.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
        Some(Sort::FarthestFirst) => found.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
        None => {}
    }
    found.truncate(count);
    found
}

fn reply_found(reply: &mut Reply, found: &Found<'_>, details: Details, unit: Unit) {
    if details.count() > 0 {
        reply.array(1 + details.count());
    }
    reply.bulk(found.entry.member);
    if details.distance {
        unit.reply_distance(reply, found.distance);
    }
    if details.score {
        reply.integer(found.entry.score.get() as i64);
    }
    if details.position {
        reply_point(reply, Point::from_score(found.entry.score));
    }
}
