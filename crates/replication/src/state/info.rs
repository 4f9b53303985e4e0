//! What INFO and ROLE say of replication.

use ochre_protocol::Reply;
use ochre_stats::Report;

use super::Replication;
use super::host::Node;
use crate::HistoryId;

impl Node<'_> {
    pub fn report(self, report: &mut Report) {
        let Self { state, db, config, now, .. } = self;
        let offset = state.catch_up(db);
        report.field("role", if state.is_replica() { "slave" } else { "master" });
        if let Some(upstream) = &state.upstream {
            upstream.report(report, offset, state.source.as_ref(), now);
            report.flag("replica_halted", state.halt.is_some());
            if let Some(halt) = &state.halt {
                report.field("replica_halted_command", &halt.command);
                report.field("replica_halted_reason", &halt.reason);
            }
            // No sentinel, whoever made it, promotes a replica of priority 0.
            let priority = if state.halt.is_some() { 0 } else { config.replica_priority };
            report.field("slave_priority", priority);
            report.flag("slave_read_only", config.replica_read_only);
            report.flag("replica_announced", config.replica_announced);
        }
        report.field("connected_slaves", state.replicas.iter().count());
        if let Some(count) = state.replicas.in_touch(config, now) {
            report.field("min_slaves_good_slaves", count);
        }
        for (number, replica) in state.replicas.iter().enumerate() {
            report.field(format_args!("slave{number}"), replica.describe(now));
        }
        let failover = match (state.is_failing_over(), state.is_replica()) {
            (false, _) => "no-failover",
            (true, false) => "waiting-for-sync",
            (true, true) => "failover-in-progress",
        };
        report.field("master_failover_state", failover);
        let (history, backlog) = (state.ledger.history(), state.ledger.backlog());
        report.field("master_replid", history.id);
        report.field("master_replid2", history.branched_at.map_or(HistoryId::NONE, |it| it.id));
        report.field("master_repl_offset", offset);
        report.field(
            "second_repl_offset",
            history.branched_at.map_or(-1, |it| i128::from(it.offset.0) + 1),
        );
        report.flag("repl_backlog_active", backlog.is_some());
        report.field("repl_backlog_size", config.repl_backlog_size);
        report.field("repl_backlog_first_byte_offset", backlog.map_or(0, |it| (it.start() + 1).0));
        report.field("repl_backlog_histlen", state.backlog_size());
    }

    pub fn report_role(self, reply: &mut Reply) {
        let Self { state, db, .. } = self;
        let offset = state.catch_up(db);
        if let Some(upstream) = &state.upstream {
            reply.array(5);
            reply.bulk("slave");
            reply.bulk(&upstream.primary.host);
            reply.integer(upstream.primary.port);
            reply.bulk(upstream.stage());
            return reply.integer(if upstream.is_up() { i128::from(offset.0) } else { -1 });
        }
        let online = state.replicas.iter().filter(|replica| replica.is_online());
        reply.array(3);
        reply.bulk("master");
        reply.integer(offset.0);
        reply.array(online.clone().count());
        for replica in online {
            reply.array(3);
            reply.bulk(&replica.host);
            reply.bulk_integer(replica.port());
            reply.bulk_integer(replica.applied.0);
        }
    }
}

impl Replication {
    pub fn report_stats(&self, report: &mut Report) {
        let counters = &self.counters;
        report.field("total_net_repl_input_bytes", counters.bytes_in);
        report.field("total_net_repl_output_bytes", counters.bytes_out);
        report.field("sync_full", counters.full_syncs);
        report.field("sync_partial_ok", counters.partial_syncs);
        report.field("sync_partial_err", counters.refused_partial_syncs);
        report.field("sync_spilled_bytes", counters.spilled_bytes);
        report.field("slave_expires_tracked_keys", self.own_keys.len());
        report.field("unexpected_error_replies", counters.failed_commands);
    }
}
