//! The metrics about other servers: replicas, a primary, a sentinel's groups, the cluster.

use ochre_engine::inquiry::{Figures, Group};
use ochre_sentinel::Fields;

use super::exposition::Exposition;
use crate::http::info::Info;

pub(super) fn replication(out: &mut Exposition, info: &Info<'_>) {
    for (_, replica) in info.numbered("slave") {
        let labels = [("slave_ip", "ip"), ("slave_port", "port"), ("slave_state", "state")];
        let labels = labels.map(|(label, field)| (label, replica.text(field)));
        let (offset, help) = (replica.number("offset"), "The offset that a replica has confirmed.");
        out.add("redis_connected_slave_offset_bytes", help, &labels, offset);
        let help = "Time since a replica was last heard from.";
        out.add("redis_connected_slave_lag_seconds", help, &labels, replica.number("lag"));
        let behind = info.number("master_repl_offset").zip(offset).map(|(own, its)| own - its);
        let help = "How much of the stream a replica has yet to confirm.";
        out.add("ochre_replica_lag_bytes", help, &labels, behind.map(|bytes| bytes.max(0.0)));
    }
    if info.text("role") != "slave" {
        return;
    }
    let primary = ["master_host", "master_port"].map(|name| (name, info.text(name)));
    let link = [
        ("master_link_status", "redis_master_link_up"),
        ("master_last_io_seconds_ago", "redis_master_last_io_seconds_ago"),
        ("master_sync_in_progress", "redis_master_sync_in_progress"),
        ("slave_repl_offset", "redis_slave_repl_offset"),
    ];
    for (field, name) in link {
        out.add(name, &format!("{field} in INFO."), &primary, info.number(field));
    }
    let labels = [primary[0], primary[1], ("read_only", info.text("slave_read_only"))];
    out.add("redis_slave_info", "Whose replica this is, in labels.", &labels, 1.0);
    let command = [("command", info.text("replica_halted_command"))];
    let help = "Whether this replica has halted at a command that it cannot apply.";
    out.add("ochre_replica_halted", help, &command, info.number("replica_halted"));
}

pub(super) fn sentinel(out: &mut Exposition, info: &Info<'_>, figures: &Figures) {
    for (_, group) in info.numbered("master") {
        let labels =
            [("master_name", group.text("name")), ("master_address", group.text("address"))];
        let status = group.text("status");
        let with_status = [labels[0], labels[1], ("master_status", status)];
        let help = "Whether a group's primary answers.";
        out.add("redis_sentinel_master_status", help, &with_status, f64::from(status == "ok"));
        let help = "The replicas known in a group.";
        out.add("redis_sentinel_master_slaves", help, &labels, group.number("slaves"));
        let help = "The sentinels known to watch a group, this one included.";
        out.add("redis_sentinel_master_sentinels", help, &labels, group.number("sentinels"));
    }
    for (name, verdict) in &figures.quorums {
        let (Ok(message) | Err(message)) = verdict;
        let labels = [("master_name", name.as_str()), ("message", message)];
        let help = "Whether enough sentinels answer for a failover.";
        out.add("redis_sentinel_master_ckquorum_status", help, &labels, f64::from(verdict.is_ok()));
    }
    figures.groups.iter().flatten().for_each(|group| group_details(out, group));
}

fn group_details(out: &mut Exposition, group: &Group) {
    let primary = Info::of_fields(&group.primary);
    let address = format!("{}:{}", primary.text("ip"), primary.text("port"));
    let labels = [("master_name", primary.text("name")), ("master_address", &address)];
    let is_up = |node: &&Fields| !Info::of_fields(node).text("flags").contains("s_down");
    let up = |nodes: &[Fields]| nodes.iter().filter(is_up).count() as f64;
    let help = "The replicas of a group that answer.";
    out.add("redis_sentinel_master_ok_slaves", help, &labels, up(&group.replicas));
    let help = "The sentinels of a group that answer, this one included.";
    out.add("redis_sentinel_master_ok_sentinels", help, &labels, up(&group.sentinels) + 1.0);
    let fields = [
        ("quorum", "redis_sentinel_master_setting_ckquorum"),
        ("failover-timeout", "redis_sentinel_master_setting_failover_timeout"),
        ("parallel-syncs", "redis_sentinel_master_setting_parallel_syncs"),
        ("config-epoch", "redis_sentinel_master_config_epoch"),
    ];
    for (field, name) in fields {
        out.add(name, &format!("{field} in SENTINEL MASTER."), &labels, primary.number(field));
    }
}

pub(super) fn cluster(out: &mut Exposition, figures: &Figures) {
    let is_up = figures.is_cluster_up.map(f64::from);
    out.add("redis_cluster_state", "Whether the cluster is up, as this node sees it.", &[], is_up);
    let info = Info::parse(figures.cluster_info.as_deref().unwrap_or_default());
    for (field, _) in info.iter().filter(|(field, _)| field.starts_with("cluster_")) {
        let name = match field {
            "cluster_state" => continue,
            "cluster_stats_messages_sent" => "redis_cluster_messages_sent_total".into(),
            "cluster_stats_messages_received" => "redis_cluster_messages_received_total".into(),
            _ => format!("redis_{}", field.replace('-', "_")),
        };
        out.add(&name, &format!("{field} in CLUSTER INFO."), &[], info.number(field));
    }
}
