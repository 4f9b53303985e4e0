//! Estimating the number of distinct elements, in strings of 12 KB at most.

use ochre_dataset::Edit;
use ochre_storage::RawString;
use ochre_storage::hyperloglog::{self, Encoding, HyperLogLog, Limits, Union};

use super::prelude::*;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "hyperloglog", categories: categories![HYPERLOGLOG], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("pfadd", -2, flags![WRITE | DENYOOM | FAST], pfadd)
        .keys(&[KeySpec::at(1, key_flags![RW | INSERT])])
        .doc("2.8.9", "key [element [element ...]]", "Adds elements to a HyperLogLog."),
    Command::new("pfcount", -2, flags![READONLY | MAY_REPLICATE], pfcount)
        .keys(&[KeySpec::all_from(1, key_flags![RW | ACCESS])])
        .doc(
            "2.8.9",
            "key [key ...]",
            "Estimates the number of distinct elements in the union of HyperLogLogs.",
        ),
    Command::new("pfmerge", -2, flags![WRITE | DENYOOM], pfmerge)
        .keys(&[
            KeySpec::at(1, key_flags![RW | ACCESS | INSERT]),
            KeySpec::all_from(2, key_flags![RO | ACCESS]),
        ])
        .doc(
            "2.8.9",
            "destkey [sourcekey [sourcekey ...]]",
            "Adds the elements of HyperLogLogs to another.",
        ),
    Command::new("pfdebug", 3, flags![WRITE | DENYOOM | ADMIN], pfdebug)
        .keys(&[KeySpec::at(2, key_flags![RW | ACCESS])])
        .doc(
            "2.8.9",
            "GETREG|DECODE|ENCODING|TODENSE key",
            "Shows or converts the encoding of a HyperLogLog.",
        ),
    Command::new("pfselftest", 1, flags![ADMIN], pfselftest).doc(
        "2.8.9",
        "",
        "Checks the HyperLogLog encodings and the accuracy of estimates.",
    ),
];

const PFADD: Event = Event::string("pfadd");

impl From<hyperloglog::Error> for Error {
    fn from(error: hyperloglog::Error) -> Self {
        Self::coded(match error {
            hyperloglog::Error::NotHyperLogLog => {
                "WRONGTYPE Key is not a valid HyperLogLog string value."
            }
            hyperloglog::Error::Corrupt => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

fn limits(cx: &Context<'_>) -> Limits {
    Limits { sparse_max_bytes: cx.config.hll_sparse_max_bytes }
}

fn read<'a>(cx: &'a mut Context<'_>, key: Key<'_>) -> Result<Option<HyperLogLog<&'a [u8]>>> {
    Ok(cx.db.string(key)?.map(|string| HyperLogLog::parse(string.bytes())).transpose()?)
}

/// Changes the HyperLogLog in `string`, which starts as an empty one if the key is new.
fn change<R>(
    mut string: Edit<'_, RawString>,
    act: impl FnOnce(&mut HyperLogLog<&mut Vec<u8>>) -> std::result::Result<R, hyperloglog::Error>,
) -> Result<R> {
    if string.is_new() {
        *string.make_mut() = HyperLogLog::default().into_bytes();
    }
    let result = HyperLogLog::parse(string.make_mut()).and_then(|mut sketch| act(&mut sketch));
    string.count_changes(result.is_ok().into());
    Ok(result?)
}

fn union_of(cx: &mut Context<'_>, keys: &[Key<'_>]) -> Result<Union> {
    let mut union = Union::default();
    for key in keys {
        if let Some(sketch) = read(cx, *key)? {
            union.include(&sketch)?;
        }
    }
    Ok(union)
}

fn pfadd(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let limits = limits(cx);
    let string = cx.db.edit_string(args.key()?, PFADD)?;
    let changes = string.is_new() || skip_known(&HyperLogLog::parse(string.bytes())?, args)?;
    if changes {
        change(string, |sketch| sketch.add(args, limits).map(|_| sketch.forget_count()))?;
    }
    cx.reply.flag(changes);
    Ok(())
}

/// Moves on to the first element that would change `sketch`. Returns whether there is one.
fn skip_known(sketch: &HyperLogLog<&[u8]>, elements: &mut Args<'_>) -> Result<bool> {
    while let Some(element) = elements.peek() {
        if sketch.is_changed_by(element)? {
            return Ok(true);
        }
        elements.next();
    }
    Ok(false)
}

fn pfcount(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let count = match args.len() {
        1 => count_and_cache(cx, args.key()?)?,
        keys => union_of(cx, &args.keys(keys)?)?.estimate(),
    };
    cx.reply.integer(count);
    Ok(())
}

/// The cache is part of the value, so filling it is a write, and is logged as one.
fn count_and_cache(cx: &mut Context<'_>, key: Key<'_>) -> Result<u64> {
    match read(cx, key)?.map_or(Some(0), |sketch| sketch.cached_count()) {
        Some(count) => Ok(count),
        None => change(cx.db.edit_string(key, Event::SILENT)?, |sketch| sketch.refresh_count()),
    }
}

fn pfmerge(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (keys, limits) = (args.keys(args.len())?, limits(cx));
    let union = union_of(cx, &keys)?;
    change(cx.db.edit_string(keys[0], PFADD)?, |sketch| sketch.merge(&union, limits))?;
    cx.reply.ok();
    Ok(())
}

fn pfdebug(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (subcommand, key) = (args.bytes()?, args.key()?);
    let sketch = read(cx, key)?.ok_or(Error::Message("The specified key does not exist"))?;
    let is_sparse = sketch.encoding() == Encoding::Sparse;
    match subcommand.to_ascii_uppercase().as_slice() {
        b"ENCODING" => cx.reply.simple(if is_sparse { "sparse" } else { "dense" }),
        b"DECODE" => {
            let runs = sketch.runs().ok_or(Error::Message("HLL encoding is not sparse"))?;
            let text = runs.map(|run| run.to_string()).collect::<Vec<_>>().join(" ");
            cx.reply.bulk(text);
        }
        name @ (b"TODENSE" | b"GETREG") => {
            if is_sparse {
                change(cx.db.edit_string(key, Event::SILENT)?, |sketch| sketch.make_dense())?;
            }
            if name == b"TODENSE" {
                cx.reply.flag(is_sparse);
            } else {
                let union = union_of(cx, &[key])?;
                cx.reply.array(union.registers().len());
                union.registers().iter().for_each(|value| cx.reply.integer(*value));
            }
        }
        _ => return Err(Error::quoting("Unknown PFDEBUG subcommand '", subcommand, "'")),
    }
    Ok(())
}

fn pfselftest(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    hyperloglog::self_test().map_err(|failure| Error::message(format!("TESTFAILED {failure}")))?;
    cx.reply.ok();
    Ok(())
}
