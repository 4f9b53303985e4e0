//! Unions, intersections and differences. A plain set takes part as if each score were 1.

use ochre_dataset::Dataset;
use ochre_protocol::number::parse_f64;
use ochre_storage::set::{Element, Set};
use ochre_storage::sorted_set::{Builder, MAX_MEMBER_LEN, Score, Scored, SortedSet};
use ochre_storage::{HashMap, HashSet, Value};

use super::listing::Listing;
use super::{DESTINATION, MEMBER_TOO_LONG, store};
use crate::families::prelude::*;

const SOURCES: &[KeySpec] = &[KeySpec::counted(1, key_flags![RO | ACCESS])];
const DESTINATION_AND_SOURCES: &[KeySpec] =
    &[DESTINATION, KeySpec::counted(2, key_flags![RO | ACCESS])];

const WEIGHTED: &str =
    "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]";
const WEIGHTED_STORE: &str =
    "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("zunion", -3, flags![READONLY], |cx, args| list(cx, args, Operation::Union))
        .keys(SOURCES)
        .doc("6.2.0", WEIGHTED, "Returns the members that are in any of the sets."),
    Command::new("zinter", -3, flags![READONLY], |cx, args| {
        list(cx, args, Operation::Intersection)
    })
    .keys(SOURCES)
    .doc("6.2.0", WEIGHTED, "Returns the members that are in all of the sets."),
    Command::new("zdiff", -3, flags![READONLY], |cx, args| list(cx, args, Operation::Difference))
        .keys(SOURCES)
        .doc(
            "6.2.0",
            "numkeys key [key ...] [WITHSCORES]",
            "Returns the members that only the first set has.",
        ),
    Command::new("zunionstore", -4, flags![WRITE | DENYOOM], |cx, args| {
        keep(cx, args, Operation::Union)
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc("2.0.0", WEIGHTED_STORE, "Stores the members that are in any of the sets."),
    Command::new("zinterstore", -4, flags![WRITE | DENYOOM], |cx, args| {
        keep(cx, args, Operation::Intersection)
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc("2.0.0", WEIGHTED_STORE, "Stores the members that are in all of the sets."),
    Command::new("zdiffstore", -4, flags![WRITE | DENYOOM], |cx, args| {
        keep(cx, args, Operation::Difference)
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc(
        "6.2.0",
        "destination numkeys key [key ...]",
        "Stores the members that only the first set has.",
    ),
    Command::new("zintercard", -3, flags![READONLY], zintercard).keys(SOURCES).doc(
        "7.0.0",
        "numkeys key [key ...] [LIMIT limit]",
        "Counts the members that are in all of the sets.",
    ),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy)]
enum Aggregate {
    Sum,
    Min,
    Max,
}

impl Aggregate {
    const WORDS: &[(&str, Self)] = &[("SUM", Self::Sum), ("MIN", Self::Min), ("MAX", Self::Max)];

    /// `next` is NaN for infinity at a weight of zero, and then loses to any minimum or maximum.
    fn apply(self, so_far: Score, next: f64) -> Score {
        match self {
            Self::Sum => or_zero(so_far.get() + next),
            Self::Min if next < so_far.get() => or_zero(next),
            Self::Max if next > so_far.get() => or_zero(next),
            Self::Min | Self::Max => so_far,
        }
    }
}

fn or_zero(score: f64) -> Score {
    Score::new(score).unwrap_or(Score::ZERO)
}

#[derive(Clone, Copy)]
enum Members<'a> {
    Missing,
    Plain(&'a Set),
    Sorted(&'a SortedSet),
}

#[derive(Clone, Copy)]
struct Source<'a> {
    members: Members<'a>,
    weight: f64,
}

impl<'a> Source<'a> {
    /// Reads a count and that many keys. Redis checks their types before it reads any option.
    fn parse_all(db: &'a mut Dataset, args: &mut Args<'_>) -> Result<Vec<Self>> {
        let count = args.int()?;
        if count < 1 {
            let name = args.raw().get(0).unwrap_or_default().to_ascii_lowercase();
            return Err(Error::quoting("at least 1 input key is needed for '", &name, "' command"));
        }
        let source = |entry: Option<&'a ochre_storage::Entry>| {
            let members = match entry.map(ochre_storage::Entry::value) {
                None => Members::Missing,
                Some(Value::Set(set)) => Members::Plain(set),
                Some(Value::SortedSet(set)) => Members::Sorted(set),
                Some(_) => return Err(Error::WrongType),
            };
            Ok(Self { members, weight: 1.0 })
        };
        db.entries(&args.keys(count as usize)?).into_iter().map(source).collect()
    }

    fn len(&self) -> usize {
        match self.members {
            Members::Missing => 0,
            Members::Plain(set) => set.len(),
            Members::Sorted(set) => set.len(),
        }
    }

    /// With the weight applied.
    fn score(&self, member: &[u8]) -> Option<f64> {
        match self.members {
            Members::Missing => None,
            Members::Plain(set) => set.contains(member).then_some(self.weight),
            Members::Sorted(set) => set.score(member).map(|score| score.get() * self.weight),
        }
    }

    /// With the weight applied.
    fn iter(self) -> Box<dyn Iterator<Item = Pair<'a>> + 'a> {
        match self.members {
            Members::Missing => Box::new(std::iter::empty()),
            Members::Plain(set) => {
                Box::new(set.iter().map(move |member| (member, or_zero(self.weight))))
            }
            Members::Sorted(set) => {
                Box::new(set.iter().map(move |entry| {
                    (entry.member.into(), or_zero(entry.score.get() * self.weight))
                }))
            }
        }
    }
}

type Pair<'a> = (Element<'a>, Score);

/// Reads the options, and returns the result in no order. `other` takes the command's own option,
/// and says whether it found it.
fn combine<'a>(
    db: &'a mut Dataset,
    args: &mut Args<'_>,
    operation: Operation,
    mut other: impl FnMut(&mut Args<'_>) -> bool,
) -> Result<Vec<Pair<'a>>> {
    let mut sources = Source::parse_all(db, args)?;
    let mut aggregate = Aggregate::Sum;
    let is_weighted = operation != Operation::Difference;
    while !args.at_end() {
        if is_weighted && args.len() > sources.len() && args.keyword("WEIGHTS") {
            for source in &mut sources {
                source.weight = parse_f64(args.bytes()?)
                    .ok_or(Error::Message("weight value is not a float"))?;
            }
        } else if is_weighted && args.keyword("AGGREGATE") {
            aggregate = args.choice(Aggregate::WORDS).ok_or(Error::Syntax)?;
        } else if !other(args) {
            return Err(Error::Syntax);
        }
    }
    if is_weighted {
        // A sum of doubles depends on its order, and Redis adds from the smallest set up.
        sources.sort_by_key(Source::len);
    }
    Ok(match operation {
        Operation::Union => union(&sources, aggregate),
        Operation::Intersection => intersection(&sources, aggregate).collect(),
        Operation::Difference => difference(sources[0], &sources[1..]),
    })
}

fn union<'a>(sources: &[Source<'a>], aggregate: Aggregate) -> Vec<Pair<'a>> {
    let mut scores = HashMap::default();
    scores.reserve(sources.iter().map(Source::len).max().unwrap_or(0));
    for (member, score) in sources.iter().copied().flat_map(Source::iter) {
        scores
            .entry(member)
            .and_modify(|so_far| *so_far = aggregate.apply(*so_far, score.get()))
            .or_insert(score);
    }
    scores.into_iter().collect()
}

/// Walks the first source, which should be the smallest.
fn intersection<'a>(
    sources: &[Source<'a>],
    aggregate: Aggregate,
) -> impl Iterator<Item = Pair<'a>> {
    sources[0].iter().filter_map(move |(member, score)| {
        let add = |so_far, other: &Source<'_>| Some(aggregate.apply(so_far, other.score(&member)?));
        Some((member, sources[1..].iter().try_fold(score, add)?))
    })
}

/// Sets much smaller than the first are pooled, so that many of them cost one lookup for each member.
fn difference<'a>(first: Source<'a>, others: &[Source<'a>]) -> Vec<Pair<'a>> {
    let (small, large): (Vec<Source<'_>>, Vec<_>) =
        others.iter().partition(|other| other.len() < first.len() / 4);
    let pooled: HashSet<_> =
        small.into_iter().flat_map(Source::iter).map(|(member, _)| member).collect();
    let is_elsewhere = |member: &Element<'_>| {
        pooled.contains(member) || large.iter().any(|other| other.score(member).is_some())
    };
    first.iter().filter(|(member, _)| !is_elsewhere(member)).collect()
}

fn list(cx: &mut Context<'_>, args: &mut Args<'_>, operation: Operation) -> Result {
    let mut listing = Listing::Members;
    let result = combine(cx.db, args, operation, |args| {
        args.keyword("WITHSCORES").then(|| listing = Listing::with_scores(cx.reply)).is_some()
    })?;
    let mut entries: Vec<_> =
        result.iter().map(|(member, score)| Scored { score: *score, member }).collect();
    entries.sort_unstable();
    listing.write(cx.reply, entries.into_iter());
    Ok(())
}

fn keep(cx: &mut Context<'_>, args: &mut Args<'_>, operation: Operation) -> Result {
    let destination = args.key()?;
    let mut result = Builder::default();
    for (member, score) in combine(cx.db, args, operation, |_| false)? {
        if member.len() > MAX_MEMBER_LEN {
            return Err(MEMBER_TOO_LONG);
        }
        result.push(&member, score);
    }
    let event = match operation {
        Operation::Union => "zunionstore",
        Operation::Intersection => "zinterstore",
        Operation::Difference => "zdiffstore",
    };
    store(cx, destination, result, event)
}

fn zintercard(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut sources = Source::parse_all(cx.db, args)?;
    let mut limit = 0;
    while args.option("LIMIT") {
        limit = args.int_or(0..=i64::MAX, "LIMIT can't be negative")? as usize;
    }
    args.finish()?;
    sources.sort_by_key(Source::len);
    let limit = if limit == 0 { usize::MAX } else { limit };
    cx.reply.integer(intersection(&sources, Aggregate::Sum).take(limit).count());
    Ok(())
}
