//! OBJECT: how a value is held, and how much it is used. Asking does not count as a use.

use ochre_storage::access::{Access, Tracking};

use crate::families::prelude::*;

const KEY: &[KeySpec] = &[KeySpec::at(2, key_flags![RO])];
const VARIES: &[&str] = &["nondeterministic_output"];

pub(super) const COMMANDS: &[Command] = &[
    Command::container("object").doc("2.2.3", "", "Inspects how values are held."),
    Command::help("object|help", "6.2.0"),
    Command::new("object|encoding", 3, flags![READONLY], encoding).keys(KEY).tips(VARIES).doc(
        "2.2.3",
        "key",
        "Returns the name of a value's encoding.",
    ),
    Command::new("object|freq", 3, flags![READONLY], freq).keys(KEY).tips(VARIES).doc(
        "4.0.0",
        "key",
        "Returns the logarithmic count of a key's uses, under an LFU policy.",
    ),
    Command::new("object|idletime", 3, flags![READONLY], idletime).keys(KEY).tips(VARIES).doc(
        "2.2.3",
        "key",
        "Returns the seconds since a key was last used, unless the policy is LFU.",
    ),
    Command::new("object|refcount", 3, flags![READONLY], refcount).keys(KEY).tips(VARIES).doc(
        "2.2.3",
        "key",
        "Returns 1, since each key owns its value.",
    ),
];

/// Replies with null if the key is missing, and otherwise with a figure from its record of use.
fn report(
    cx: &mut Context<'_>,
    args: &mut Args<'_>,
    figure: impl FnOnce(Access) -> Result<u64>,
) -> Result {
    match cx.db.inspect(args.key()?) {
        Some(entry) => cx.reply.integer(figure(entry.access())?),
        None => cx.reply.null(),
    }
    Ok(())
}

fn not_tracked(reason: &str) -> Error {
    Error::message(format!(
        "{reason} not tracked. Please note that when switching between policies at runtime LRU and \
         LFU data will take some time to adjust."
    ))
}

fn encoding(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.bulk_or_null(cx.db.inspect(args.key()?).map(|entry| entry.value().encoding()));
    Ok(())
}

fn refcount(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    report(cx, args, |_| Ok(1))
}

fn freq(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (tracking, now) = (cx.db.tracking(), cx.db.now());
    report(cx, args, |access| match tracking {
        Tracking::Frequency { decay_minutes, .. } => {
            Ok(access.frequency(decay_minutes, now).into())
        }
        Tracking::Recency => {
            Err(not_tracked("An LFU maxmemory policy is not selected, access frequency"))
        }
    })
}

fn idletime(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (tracking, now) = (cx.db.tracking(), cx.db.now());
    report(cx, args, |access| match tracking {
        Tracking::Recency => Ok(access.idle_millis(now) / 1000),
        Tracking::Frequency { .. } => {
            Err(not_tracked("An LFU maxmemory policy is selected, idle time"))
        }
    })
}
