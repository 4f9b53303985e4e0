//! The commands of a sentinel: SENTINEL, a few of a data node's, and its own forms of some others.

mod changes;
mod queries;

use ochre_commands::Flags;
use ochre_sentinel::HELLO_CHANNEL;
use ochre_stats::Report;

use super::prelude::*;
use crate::server::Mode;

/// What a sentinel has in common with a data node, subcommands included.
const SHARED: &[&str] = &[
    "acl",
    "auth",
    "client",
    "command",
    "hello",
    "info",
    "ping",
    "psubscribe",
    "punsubscribe",
    "quit",
    "reset",
    "subscribe",
    "unsubscribe",
];

const ADMIN: Flags = flags![ADMIN];

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "sentinel", categories: categories![], commands: SENTINEL },
    Family { group: "server", categories: categories![], commands: OWN_FORMS },
];

const OWN_FORMS: &[Command] = &[
    Command::new("role", 1, flags![NOSCRIPT | LOADING | STALE | FAST], role)
        .categories(categories![ADMIN | DANGEROUS])
        .doc("2.8.12", "", "Says that this is a sentinel, and names its groups."),
    Command::new("publish", 3, flags![PUBSUB | LOADING | STALE | FAST], publish).doc(
        "2.0.0",
        "channel message",
        "Takes another sentinel's hello.",
    ),
    Command::new("shutdown", -1, flags![ADMIN | NOSCRIPT | LOADING | STALE], shutdown).doc(
        "1.0.0",
        "[NOSAVE|SAVE] [NOW] [FORCE]",
        "Stops the sentinel.",
    ),
];

const SENTINEL: &[Command] = &[
    Command::container("sentinel").doc("2.8.4", "", "Inspects and controls a sentinel."),
    Command::help("sentinel|help", "6.2.0"),
    Command::new("sentinel|masters", 2, ADMIN, queries::primaries).doc(
        "2.8.4",
        "",
        "Describes the primary of each group.",
    ),
    Command::new("sentinel|primaries", 2, ADMIN, queries::primaries).doc(
        "8.0.0",
        "",
        "The same as MASTERS.",
    ),
    Command::new("sentinel|master", 3, ADMIN, queries::primary).doc(
        "2.8.4",
        "name",
        "Describes a group's primary and its settings.",
    ),
    Command::new("sentinel|primary", 3, ADMIN, queries::primary).doc(
        "8.0.0",
        "name",
        "The same as MASTER.",
    ),
    Command::new("sentinel|replicas", 3, ADMIN, queries::replicas).doc(
        "5.0.0",
        "name",
        "Describes a group's replicas.",
    ),
    Command::new("sentinel|slaves", 3, ADMIN, queries::replicas).doc(
        "2.8.0",
        "name",
        "The same as REPLICAS.",
    ),
    Command::new("sentinel|sentinels", 3, ADMIN, queries::sentinels).doc(
        "2.8.4",
        "name",
        "Describes a group's other sentinels.",
    ),
    Command::new("sentinel|get-master-addr-by-name", 3, ADMIN, queries::address).doc(
        "2.8.4",
        "name",
        "Returns the host and port of a group's primary.",
    ),
    Command::new("sentinel|get-primary-addr-by-name", 3, ADMIN, queries::address).doc(
        "8.0.0",
        "name",
        "The same as GET-MASTER-ADDR-BY-NAME.",
    ),
    Command::new("sentinel|myid", 2, ADMIN, queries::id).doc(
        "6.2.0",
        "",
        "Returns this sentinel's id.",
    ),
    Command::new("sentinel|ckquorum", 3, ADMIN, queries::check_quorum).doc(
        "2.8.4",
        "name",
        "Checks that enough sentinels are up for a failover.",
    ),
    Command::new("sentinel|info-cache", -2, ADMIN, queries::cached_info).doc(
        "3.2.0",
        "[name [name ...]]",
        "Returns the last INFO of each node.",
    ),
    Command::new("sentinel|pending-scripts", 2, ADMIN, queries::pending_scripts).doc(
        "2.8.4",
        "",
        "Lists the scripts that run or wait.",
    ),
    Command::new("sentinel|is-master-down-by-addr", 6, ADMIN, changes::opinion).doc(
        "2.8.4",
        "ip port epoch runid",
        "Gives another sentinel an opinion of a primary, and a vote.",
    ),
    Command::new("sentinel|is-primary-down-by-addr", 6, ADMIN, changes::opinion).doc(
        "8.0.0",
        "ip port epoch runid",
        "The same as IS-MASTER-DOWN-BY-ADDR.",
    ),
    Command::new("sentinel|monitor", 6, ADMIN, changes::monitor).doc(
        "2.8.4",
        "name ip port quorum",
        "Starts watching a group.",
    ),
    Command::new("sentinel|remove", 3, ADMIN, changes::remove).doc(
        "2.8.4",
        "name",
        "Stops watching a group.",
    ),
    Command::new("sentinel|reset", 3, ADMIN, changes::reset).doc(
        "2.8.4",
        "pattern",
        "Forgets the replicas and sentinels of groups.",
    ),
    Command::new("sentinel|set", -5, ADMIN, changes::set).secrets(follows_password_option).doc(
        "2.8.4",
        "name option value [option value ...]",
        "Changes a group's settings.",
    ),
    Command::new("sentinel|config", -4, ADMIN, changes::config)
        .secrets(follows_password_option)
        .doc(
            "6.2.0",
            "GET|SET argument [argument ...]",
            "Reads or changes this sentinel's settings.",
        ),
    Command::new("sentinel|failover", 3, ADMIN, changes::failover).doc(
        "2.8.4",
        "name",
        "Moves the primary's role to a replica, without an election.",
    ),
    Command::new("sentinel|flushconfig", 2, ADMIN, changes::flush).doc(
        "2.8.4",
        "",
        "Writes the state file again.",
    ),
    Command::new("sentinel|debug", -2, ADMIN, changes::debug).doc(
        "7.0.0",
        "[timer milliseconds [timer milliseconds ...]]",
        "Lists or changes timers.",
    ),
    Command::new("sentinel|simulate-failure", -3, ADMIN, changes::simulate_failure).doc(
        "3.2.0",
        "[CRASH-AFTER-ELECTION] [CRASH-AFTER-PROMOTION] [HELP]",
        "Makes this sentinel crash in its next failover.",
    ),
];

/// Whether a sentinel has this command of a data node.
pub(super) fn shares(name: &str) -> bool {
    name.split('|').next().is_some_and(|top| SHARED.contains(&top))
}

fn follows_password_option(args: RawArgs<'_>, index: usize) -> bool {
    let option = index.checked_sub(1).and_then(|before| args.get(before));
    option.is_some_and(|option| option.to_ascii_lowercase().ends_with(b"-pass"))
}

/// The Sentinel section of INFO.
pub(super) fn info(cx: &mut Context<'_>, report: &mut Report) {
    let fields = cx.server.sentinel().map(|sentinel| sentinel.info()).unwrap_or_default();
    fields.into_iter().for_each(|(name, value)| report.field(name, value));
}

fn role(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.array(2);
    cx.reply.bulk("sentinel");
    cx.reply.bulks(cx.server.sentinel()?.group_names());
    Ok(())
}

fn publish(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if args.bytes()? != HELLO_CHANNEL.as_bytes() {
        return Err(Error::Message("Only HELLO messages are accepted by Sentinel instances."));
    }
    cx.server.sentinel()?.hear(args.bytes()?);
    cx.reply.integer(1);
    Ok(())
}

/// Even SAVE writes no snapshot: an empty one could replace that of a data node in the same `dir`.
fn shutdown(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if args.keyword("ABORT") {
        return Err(Error::Message("No shutdown in progress."));
    }
    while ["SAVE", "NOSAVE", "NOW", "FORCE"].iter().any(|word| args.keyword(word)) {}
    args.finish()?;
    tracing::info!("User requested shutdown");
    cx.server.mode = Mode::Stopped;
    Ok(())
}
