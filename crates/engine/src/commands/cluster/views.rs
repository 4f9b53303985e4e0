//! The subcommands that describe the cluster.

use std::collections::BTreeMap;

use ochre_cluster::{Health, Kind, LinkId, Node, SlotSet, Traffic};
use ochre_config::{Config, EndpointType};
use ochre_protocol::{Reply, Slot};
use ochre_stats::Report;

use super::{UNSTABLE, VIEW, slots};
use crate::client::Peer;
use crate::commands::prelude::*;
use crate::parts::cluster::{client_ip, preferred_host};

pub(super) const COMMANDS: &[Command] = &[
    Command::new("cluster|info", 2, VIEW, info).tips(UNSTABLE).doc(
        "3.0.0",
        "",
        "Returns the cluster's state, and counts of its slots, nodes and messages.",
    ),
    Command::new("cluster|nodes", 2, VIEW, nodes).tips(UNSTABLE).doc(
        "3.0.0",
        "",
        "Describes each node in a line.",
    ),
    Command::new("cluster|slots", 2, VIEW, slot_ranges).tips(UNSTABLE).doc(
        "3.0.0",
        "",
        "Lists the ranges of slots, each with its nodes.",
    ),
    Command::new("cluster|shards", 2, VIEW, shards).tips(UNSTABLE).doc(
        "7.0.0",
        "",
        "Lists the shards, each with its slots and nodes.",
    ),
    Command::new("cluster|myid", 2, VIEW, my_id).doc("3.0.0", "", "Returns this node's id."),
    Command::new("cluster|myshardid", 2, VIEW, my_shard_id).tips(UNSTABLE).doc(
        "7.2.0",
        "",
        "Returns the id of this node's shard.",
    ),
    Command::new("cluster|replicas", 3, flags![ADMIN | STALE], replicas).tips(UNSTABLE).doc(
        "5.0.0",
        "node-id",
        "Describes the replicas of a primary.",
    ),
    Command::new("cluster|slaves", 3, flags![ADMIN | STALE], replicas).tips(UNSTABLE).doc(
        "3.0.0",
        "node-id",
        "Is the old name of REPLICAS.",
    ),
    Command::new("cluster|count-failure-reports", 3, flags![ADMIN | STALE], failure_reports)
        .tips(UNSTABLE)
        .doc("3.0.0", "node-id", "Counts the other primaries that cannot reach a node."),
    Command::new("cluster|links", 2, flags![STALE], links).tips(UNSTABLE).doc(
        "7.0.0",
        "",
        "Describes this node's links on the bus.",
    ),
    Command::new("cluster|slot-stats", -4, VIEW, slot_stats)
        .tips(&["nondeterministic_output", "request_policy:all_shards"])
        .doc(
            "8.0.0",
            "(SLOTSRANGE start-slot end-slot | ORDERBY metric [LIMIT limit] [ASC|DESC])",
            "Counts the keys in each of this shard's slots.",
        ),
];

fn info(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let mode = cx.server.cluster()?;
    let (cluster, topology, mut report) =
        (mode.machine(), mode.machine().topology(), Report::default());
    let slots = |test: fn(&Node) -> bool| -> usize {
        topology.voters().filter(|node| test(node)).map(Node::slot_count).sum()
    };
    report.field("cluster_state", if cluster.is_down() { "fail" } else { "ok" });
    report.field("cluster_slots_assigned", slots(|_| true));
    report.field("cluster_slots_ok", slots(Node::is_fine));
    report.field("cluster_slots_pfail", slots(|node| node.health == Health::Suspected));
    report.field("cluster_slots_fail", slots(Node::has_failed));
    report.field("cluster_known_nodes", cluster.known_nodes());
    report.field("cluster_size", topology.voters().count());
    report.field("cluster_current_epoch", topology.current_epoch());
    report.field("cluster_my_epoch", topology.head_of(topology.me()).config_epoch);
    report_traffic(&mut report, cluster.sent(), "sent");
    report_traffic(&mut report, cluster.received(), "received");
    report.field("total_cluster_links_buffer_limit_exceeded", mode.overflows());
    cx.reply.verbatim(b"txt", report.as_str());
    Ok(())
}

fn report_traffic(report: &mut Report, traffic: &Traffic, way: &str) {
    let counts = Kind::ALL.map(|(kind, name)| (name, traffic.messages(kind)));
    for (name, count) in counts.iter().filter(|(_, count)| *count > 0) {
        report.field(format_args!("cluster_stats_messages_{name}_{way}"), count);
    }
    let total: u64 = counts.iter().map(|(_, count)| count).sum();
    report.field(format_args!("cluster_stats_messages_{way}"), total);
    report.field(format_args!("cluster_stats_bytes_{way}"), traffic.bytes);
}

fn nodes(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.verbatim(b"txt", cx.server.cluster()?.machine().describe_nodes(cx.client.peer.is_tls));
    Ok(())
}

fn my_id(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk(cx.server.cluster()?.machine().topology().me().id.as_bytes());
    Ok(())
}

fn my_shard_id(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk(cx.server.cluster()?.machine().topology().me().shard.as_bytes());
    Ok(())
}

fn replicas(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let cluster = cx.server.cluster()?.machine();
    let primary = cluster.find(args.bytes()?).map_err(Error::because)?;
    if !primary.is_primary() {
        return Err(Error::Message("The specified node is not a master"));
    }
    let replicas = cluster.topology().replicas_of(primary.id);
    let lines: Vec<_> =
        replicas.map(|node| cluster.describe(node, cx.client.peer.is_tls)).collect();
    cx.reply.bulks(lines);
    Ok(())
}

fn failure_reports(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(
        cx.server
            .cluster()?
            .machine()
            .find(args.bytes()?)
            .map_err(Error::because)?
            .failure_reports(),
    );
    Ok(())
}

/// A replica that has none of its shard's data yet.
fn is_loading(node: &Node) -> bool {
    !node.is_primary() && node.offset == 0
}

fn slot_ranges(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let topology = cx.server.cluster()?.machine().topology();
    let mut ranges = Vec::new();
    for primary in topology.voters() {
        let replicas =
            topology.replicas_of(primary.id).filter(|it| !it.has_failed() && !is_loading(it));
        let mut nodes: Vec<_> = replicas.collect();
        nodes.sort_unstable_by_key(|node| node.id);
        nodes.insert(0, primary);
        ranges.extend(primary.slots().ranges().map(|range| (range, nodes.clone())));
    }
    ranges.sort_unstable_by_key(|(range, _)| *range);
    cx.reply.array(ranges.len());
    for ((first, last), nodes) in ranges {
        cx.reply.array(2 + nodes.len());
        cx.reply.integer(first.number());
        cx.reply.integer(last.number());
        nodes
            .iter()
            .for_each(|node| range_node(cx.reply, node, &cx.server.config, &cx.client.peer));
    }
    Ok(())
}

fn range_node(reply: &mut Reply, node: &Node, config: &Config, peer: &Peer) {
    reply.array(4);
    reply.bulk_or_null(preferred_host(node, config, peer));
    reply.integer(node.address.client_port(peer.is_tls));
    reply.bulk(node.id.as_bytes());
    let (preferred, hostname) = (config.cluster_preferred_endpoint_type, &node.names.hostname[..]);
    let others = [
        (preferred != EndpointType::Ip).then(|| ["ip", client_ip(node, peer)]),
        (preferred != EndpointType::Hostname && !hostname.is_empty())
            .then_some(["hostname", hostname]),
    ];
    reply.map(others.iter().flatten().count());
    others.iter().flatten().flatten().for_each(|text| reply.bulk(text));
}

fn shards(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let mut shards = BTreeMap::<_, (SlotSet, Vec<&Node>)>::new();
    for node in cx.server.cluster()?.machine().topology().nodes() {
        let (slots, nodes) = shards.entry(node.shard).or_default();
        *slots |= node.slots();
        nodes.push(node);
    }
    cx.reply.array(shards.len());
    for (slots, mut nodes) in shards.into_values() {
        cx.reply.map(2);
        cx.reply.bulk("slots");
        cx.reply.array(2 * slots.ranges().count());
        slots.ranges().flat_map(<[Slot; 2]>::from).for_each(|slot| cx.reply.integer(slot.number()));
        cx.reply.bulk("nodes");
        cx.reply.array(nodes.len());
        nodes.sort_unstable_by_key(|node| (!node.is_voter(), node.id));
        nodes
            .iter()
            .for_each(|node| shard_node(cx.reply, node, &cx.server.config, &cx.client.peer));
    }
    Ok(())
}

fn shard_node(reply: &mut Reply, node: &Node, config: &Config, peer: &Peer) {
    let ports = [("port", node.address.port), ("tls-port", node.address.tls_port)];
    let ports = ports.into_iter().filter(|(_, port)| *port != 0);
    let hostname = Some(&node.names.hostname[..]).filter(|name| !name.is_empty());
    let texts = [
        Some(["ip", client_ip(node, peer)]),
        Some(["endpoint", preferred_host(node, config, peer).unwrap_or_default()]),
        hostname.map(|name| ["hostname", name]),
        Some(["role", if node.is_primary() { "master" } else { "replica" }]),
    ];
    reply.map(3 + ports.clone().count() + texts.iter().flatten().count());
    reply.bulk("id");
    reply.bulk(node.id.as_bytes());
    for (name, port) in ports {
        reply.bulk(name);
        reply.integer(port);
    }
    texts.iter().flatten().flatten().for_each(|text| reply.bulk(text));
    reply.bulk("replication-offset");
    reply.integer(node.offset);
    reply.bulk("health");
    reply.bulk(match () {
        () if node.has_failed() => "fail",
        () if is_loading(node) => "loading",
        () => "online",
    });
}

fn links(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let (mode, reply) = (cx.server.cluster()?, &mut *cx.reply);
    reply.array(mode.machine().links().count());
    for link in mode.machine().links() {
        let queued = mode.queued(link.link);
        reply.map(6);
        reply.bulk("direction");
        reply.bulk(if matches!(link.link, LinkId::Outbound(_)) { "to" } else { "from" });
        reply.bulk("node");
        reply.bulk(link.node.as_bytes());
        reply.bulk("create-time");
        reply.integer(link.created_at_unix_millis);
        reply.bulk("events");
        reply.bulk(if queued > 0 { "rw" } else { "r" });
        for name in ["send-buffer-allocated", "send-buffer-used"] {
            reply.bulk(name);
            reply.integer(queued);
        }
    }
    Ok(())
}

fn slot_stats(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const DEFAULT_LIMIT: i64 = 16;
    let topology = cx.server.cluster()?.machine().topology();
    let own = topology.head_of(topology.me()).slots().iter();
    let mut counts: Vec<_> = own.map(|slot| (slot, cx.db.slot_len(slot))).collect();
    if args.len() == 3 && args.keyword("SLOTSRANGE") {
        let (first, last) = slots::range(args)?;
        counts.retain(|(slot, _)| (first..=last).contains(slot));
    } else if !args.keyword("ORDERBY") {
        return Err(args.misused());
    } else if !args.keyword("key-count") {
        return Err(Error::Message("Unrecognized sort metric for ORDERBY."));
    } else {
        let (mut limit, mut sign) = (DEFAULT_LIMIT, -1);
        while !args.at_end() {
            if args.option("LIMIT") {
                let invalid = "Limit has to lie in between 1 and 16384 (maximum number of slots).";
                limit = args.int_or(1..=Slot::COUNT as i64, invalid)?;
            } else {
                sign = args.choice(&[("ASC", 1), ("DESC", -1)]).ok_or(Error::Syntax)?;
            }
        }
        counts.sort_by_key(|(_, count)| sign * *count as i64);
        counts.truncate(limit as usize);
    }
    cx.reply.array(counts.len());
    for (slot, count) in counts {
        cx.reply.array(2);
        cx.reply.integer(slot.number());
        cx.reply.map(1);
        cx.reply.bulk("key-count");
        cx.reply.integer(count);
    }
    Ok(())
}
