//! The subcommands that change who is in the cluster, and in which role.

use ochre_cluster::{Address, Epoch, Failover};
use ochre_dataset::Free;
use ochre_protocol::number::parse_i64;
use ochre_storage::DbIndex;

use super::{CHANGE, UNSTABLE, change};
use crate::commands::prelude::*;

pub(super) const COMMANDS: &[Command] = &[
    Command::new("cluster|meet", -4, CHANGE, meet).doc(
        "3.0.0",
        "host port [cluster-bus-port]",
        "Brings another node into the cluster.",
    ),
    Command::new("cluster|forget", 3, CHANGE, forget).doc(
        "3.0.0",
        "node-id",
        "Takes a node out of the cluster.",
    ),
    Command::new("cluster|replicate", 3, CHANGE.union(flags![AWAITS_LOST_SLOTS]), replicate).doc(
        "3.0.0",
        "node-id",
        "Makes this node a replica of a primary.",
    ),
    Command::new("cluster|failover", -2, CHANGE, failover).doc(
        "3.0.0",
        "[FORCE|TAKEOVER]",
        "Makes this replica change places with its primary.",
    ),
    Command::new("cluster|reset", -2, flags![ADMIN | STALE | NOSCRIPT | AWAITS_LOST_SLOTS], reset)
        .doc(
            "3.0.0",
            "[HARD|SOFT]",
            "Forgets all other nodes and all slots. A replica drops its data.",
        ),
    Command::new("cluster|set-config-epoch", 3, CHANGE, set_config_epoch).doc(
        "3.0.0",
        "config-epoch",
        "Gives a new node its first epoch.",
    ),
    Command::new("cluster|bumpepoch", 2, CHANGE, bump_epoch).tips(UNSTABLE).doc(
        "3.0.0",
        "",
        "Gives this node the latest epoch, without a vote.",
    ),
    Command::new("cluster|saveconfig", 2, CHANGE, save_config).doc(
        "3.0.0",
        "",
        "Writes the cluster's configuration file.",
    ),
];

fn meet(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    let (host, port, bus_port) = (args.bytes()?, args.bytes()?, args.next());
    args.finish().map_err(|_| args.misused())?;
    let number = |text, kind| {
        parse_i64(text)
            .ok_or_else(|| Error::quoting(&format!("Invalid {kind} port specified: "), text, ""))
    };
    let base = number(port, "base")?;
    let bus = bus_port
        .map_or(Ok(base.saturating_add(Address::BUS_PORT_OFFSET.into())), |it| number(it, "bus"))?;
    let valid = |port| u16::try_from(port).ok().filter(|port| *port != 0);
    crate::wiring::cluster::change(cx, |cluster| match valid(base).zip(valid(bus)) {
        Some((base, bus)) if cluster.meet(host, base, bus) => Ok(()),
        _ => Err(Error::quoting("Invalid node address specified: ", &[host, port].join(&b':'), "")),
    })?;
    cx.reply.ok();
    Ok(())
}

fn forget(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let name = args.bytes()?;
    change(cx, |cluster| cluster.forget(name))
}

fn replicate(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (name, has_keys) = (args.bytes()?, !cx.db.is_empty());
    change(cx, |cluster| cluster.replicate(name, has_keys))
}

fn failover(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    if args.len() > 1 {
        return Err(args.misused());
    }
    let kind = args.choice(&[("FORCE", Failover::Force), ("TAKEOVER", Failover::Takeover)]);
    args.finish()?;
    change(cx, |cluster| cluster.failover(kind.unwrap_or(Failover::Coordinated)))
}

fn reset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let was_replica = cx.server.cluster()?.is_replica();
    if args.len() > 1 {
        return Err(args.misused());
    }
    let (is_hard, has_keys) = (args.choice(&[("HARD", true), ("SOFT", false)]), !cx.db.is_empty());
    args.finish()?;
    if was_replica {
        cx.server.cluster()?.check_saving()?;
        crate::wiring::replication::promote(cx.db, cx.server);
        cx.db.flush(DbIndex(0), Free::InBackground);
        cx.db.log_as([b"FLUSHALL"]);
    }
    change(cx, |cluster| cluster.reset(is_hard == Some(true), has_keys))
}

fn set_config_epoch(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    let number = args.int()?;
    let invalid = |_| Error::message(format!("Invalid config epoch specified: {number}"));
    let epoch = Epoch(number.try_into().map_err(invalid)?);
    change(cx, |cluster| cluster.set_config_epoch(epoch))
}

fn bump_epoch(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let outcome = crate::wiring::cluster::change(cx, |cluster| {
        let word = if cluster.bump_epoch() { "BUMPED" } else { "STILL" };
        Ok(format!("{word} {}", cluster.topology().me().config_epoch))
    })?;
    cx.reply.simple(outcome);
    Ok(())
}

fn save_config(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.cluster_mut()?.save_now()?;
    cx.reply.ok();
    Ok(())
}
