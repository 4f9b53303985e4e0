//! MIGRATE's arguments. The work is in `crate::parts::migration`.

use std::ops::Range;
use std::time::Duration;

use ochre_commands::{Begin, KeyFlags, KeyUse, Origin};
use ochre_config::Endpoint;
use ochre_protocol::number::parse_i64;

use super::prelude::*;
use crate::parts::migration::{Order, Originals, Request};
use crate::wiring::migration;

const MOVED_KEY: KeyFlags = key_flags![RW | ACCESS | DELETE];
const KEY_AT: usize = 3;
const OPTIONS_AT: usize = 6;
/// For a timeout of 0 or less.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) const FAMILIES: &[Family] = &[Family {
    group: "generic",
    categories: categories![KEYSPACE | DANGEROUS],
    commands: &[Command::new("migrate", -6, flags![WRITE | MOVES_KEYS], migrate)
        .keys(&[
            KeySpec::at(KEY_AT, MOVED_KEY),
            KeySpec {
                begin: Begin::Keyword { word: "KEYS", from: -2 },
                ..KeySpec::all_from(0, MOVED_KEY.union(KeyFlags::INCOMPLETE))
            },
        ])
        .find_keys_with(keys_of_migrate)
        .secrets(is_credential)
        .tips(&["nondeterministic_output"])
        .doc(
            "2.6.0",
            "host port key destination-db timeout [COPY] [REPLACE] [AUTH password|AUTH2 username password] [KEYS key [key ...]]",
            "Moves keys to another server.",
        )],
}];

struct Options<'a> {
    originals: Originals,
    replace: bool,
    credentials: Vec<&'a [u8]>,
    /// Indices among the arguments.
    keys: Range<usize>,
}

impl<'a> Options<'a> {
    fn parse(raw: RawArgs<'a>) -> Result<Self> {
        let args = &mut Args::new(raw, OPTIONS_AT, None);
        let mut options = Self {
            originals: Originals::Delete,
            replace: false,
            credentials: Vec::new(),
            keys: KEY_AT..KEY_AT + 1,
        };
        while !args.at_end() {
            if args.keyword("COPY") {
                options.originals = Originals::Keep;
            } else if args.keyword("REPLACE") {
                options.replace = true;
            } else if args.keyword("AUTH") {
                options.credentials = vec![args.bytes()?];
            } else if args.keyword("AUTH2") {
                options.credentials = vec![args.bytes()?, args.bytes()?];
            } else if !args.keyword("KEYS") {
                return Err(Error::Syntax);
            } else if raw.get(KEY_AT).is_some_and(|key| key.is_empty()) {
                return Ok(Self { keys: raw.len() - args.len()..raw.len(), ..options });
            } else {
                return Err(Error::Message(
                    "When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
        }
        Ok(options)
    }
}

/// Uses the handler's own parser, so a password that reads `KEYS` hides no key from the checks.
fn keys_of_migrate(args: RawArgs<'_>, keys: &mut Vec<KeyUse>) {
    let indices = Options::parse(args).map_or(0..0, |options| options.keys);
    keys.extend(indices.map(|index| KeyUse { index, flags: MOVED_KEY }));
}

/// Errs towards hiding, so that it holds for a malformed command too.
fn is_credential(args: RawArgs<'_>, index: usize) -> bool {
    let follows = |distance: usize, word: &str| {
        index >= OPTIONS_AT + distance
            && args.get(index - distance).is_some_and(|it| it.eq_ignore_ascii_case(word.as_bytes()))
    };
    follows(1, "AUTH") || follows(1, "AUTH2") || follows(2, "AUTH2")
}

fn migrate(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if cx.origin == Origin::Retry {
        return migration::finish(cx);
    } else if cx.db.is_replaying() {
        return Err(Error::Message("MIGRATE is not allowed in a log"));
    }
    let Options { originals, replace, credentials, keys } = Options::parse(args.raw())?;
    let (host, port, _) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let (db, millis) = (args.int()?, args.int()?);
    let timeout = if millis > 0 { Duration::from_millis(millis as u64) } else { DEFAULT_TIMEOUT };
    let target = parse_i64(port).and_then(|port| Endpoint::new(host, port.try_into().ok()?));
    let credentials = credentials.into_iter().map(Vec::from).collect();
    let keys = keys.filter_map(|index| args.raw().get(index));
    let (client, order) = (cx.client.id, Order { db, credentials, replace, timeout });
    migration::start(cx, Request { client, target, order, keys: keys.collect(), originals })
}
