//! The sections of INFO that describe the server as a whole.

use ochre_commands::Topic;
use ochre_stats::{Report, process};

use crate::client::{Client, Role, State};
use crate::commands::connection::REDIS_VERSION;
use crate::host::Certificates;
use crate::server::Server;
use crate::server::context::Context;

pub(super) fn server(cx: &mut Context<'_>, report: &mut Report) {
    let Server { config, config_file, clock, stats, .. } = &*cx.server;
    report.field("redis_version", REDIS_VERSION);
    report.field("server_name", "ochre");
    report.field("ochre_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", cx.server.mode_name());
    report.field("os", process::operating_system(&cx.server.system));
    report.field("arch_bits", usize::BITS);
    report.field("process_id", cx.server.system.process_id());
    report.field("process_supervised", cx.server.host.supervisor().unwrap_or("no"));
    report.field("run_id", &stats.run_id);
    report.field("tcp_port", if config.port == 0 { config.tls_port } else { config.port });
    report.field("server_time_usec", clock.since_epoch().as_micros());
    report.field("uptime_in_seconds", clock.uptime().as_secs());
    report.field("uptime_in_days", clock.uptime().as_secs() / 86_400);
    report.field("hz", config.hz);
    report.field("configured_hz", config.hz);
    report.field("executable", std::env::current_exe().unwrap_or_default().display());
    report.field("config_file", config_file.clone().unwrap_or_default().display());
    report.flag("io_threads_active", cx.server.host.are_io_threads_active());
}

/// Valkey's fields.
pub(super) fn tls(cx: &mut Context<'_>, report: &mut Report) {
    let Certificates { server, client, authority } = cx.server.host.certificates();
    let now = cx.server.clock.since_epoch();
    for (name, certificate) in [("server", server), ("client", client), ("ca", authority)] {
        let left = certificate.as_ref().map_or(0, |it| it.expires_at.saturating_sub(now).as_secs());
        let serial = certificate.as_ref().map_or("none", |it| &it.serial);
        report.field(format_args!("tls_{name}_cert_serial"), serial);
        report.field(format_args!("tls_{name}_cert_expires_in_seconds"), left);
    }
}

pub(super) fn clients(cx: &mut Context<'_>, report: &mut Report) {
    let server = &*cx.server;
    let largest = |size: fn(&Client) -> usize| {
        server.clients.others().map(size).fold(size(cx.client), usize::max)
    };
    let paused = server.clients.others().filter(|client| client.state == State::Paused).count();
    let closing = server.clients.others().filter(|client| client.is_closing()).count();
    let replicas =
        server.clients.others().filter(|it| it.role == Role::Replica && !it.is_closing()).count();
    let (blocking_keys, on_loss) = server.blocking.key_counts();
    report.field("connected_clients", server.clients.len() - closing - replicas);
    let links = server.cluster.as_ref().map_or(0, |cluster| cluster.machine().links().count());
    report.field("cluster_connections", links);
    report.field("maxclients", server.config.maxclients);
    report.field("client_recent_max_input_buffer", largest(|client| client.link.input().1));
    report.field("client_recent_max_output_buffer", largest(Client::unsent));
    report.field("blocked_clients", server.blocking.client_count() + paused);
    report.field("tracking_clients", server.tracking.client_count());
    report.field("pubsub_clients", server.pubsub.client_count());
    report.field("watching_clients", server.watches.client_count());
    report.field("clients_in_timeout_table", server.blocking.timeout_count());
    report.field("total_watched_keys", server.watches.key_count());
    report.field("total_blocking_keys", blocking_keys);
    report.field("total_blocking_keys_on_nokey", on_loss);
}

pub(super) fn memory(cx: &mut Context<'_>, report: &mut Report) {
    // Read first: when nothing is pending, `used_memory` then reflects all that was freed.
    let pending = cx.db.reclaimer.pending();
    let memory = cx.server.memory_use(cx.db);
    report.size("used_memory", memory.used as u64);
    if let Some(resident) = memory.resident {
        report.size("used_memory_rss", resident as u64);
    }
    report.size("used_memory_peak", memory.peak as u64);
    report.field("used_memory_peak_perc", format_args!("{:.2}%", memory.peak_percent()));
    report.field("used_memory_overhead", memory.overhead());
    report.field("used_memory_startup", memory.startup);
    report.field("used_memory_dataset", memory.dataset());
    report.field("used_memory_dataset_perc", format_args!("{:.2}%", memory.dataset_percent()));
    if let Some(total) = process::machine_memory(&cx.server.system) {
        report.size("total_system_memory", total as u64);
    }
    cx.server.scripts.report_memory(report);
    report.size("maxmemory", cx.server.config.maxmemory);
    report.field("maxmemory_policy", cx.server.config.maxmemory_policy.name());
    if let Some((ratio, bytes)) = memory.fragmentation() {
        report.field("mem_fragmentation_ratio", format_args!("{ratio:.2}"));
        report.field("mem_fragmentation_bytes", bytes);
    }
    report.field("mem_not_counted_for_evict", memory.buffered);
    report.field("mem_replication_backlog", cx.server.replication.backlog_size());
    report.field("mem_clients_normal", memory.clients);
    report.field("mem_cluster_links", cx.server.cluster.as_ref().map_or(0, |it| it.buffered()));
    report.field("mem_allocator", "jemalloc");
    report.field("allocator_active", ochre_storage::memory::pages_in_use());
    report.field("active_defrag_running", u8::from(cx.server.defrag.is_running()));
    report.field("lazyfree_pending_objects", pending);
    report.field("lazyfreed_objects", cx.db.reclaimer.freed());
}

pub(super) fn persistence(cx: &mut Context<'_>, report: &mut Report) {
    for (name, value) in cx.server.persistence.info(cx.db, &cx.server.config, &cx.server.clock) {
        report.field(name, value);
    }
}

pub(super) fn stats(cx: &mut Context<'_>, report: &mut Report) {
    let Server { stats, pubsub, tracking, expiry, .. } = &*cx.server;
    let (counters, keys, rates) = (&stats.counters, &cx.db.counters, &stats.rates);
    report.field("total_connections_received", counters.connections_received);
    report.field("total_commands_processed", counters.commands);
    report.field("instantaneous_ops_per_sec", rates.per_second(|totals| totals.commands).round());
    report.field("total_net_input_bytes", counters.bytes_in);
    report.field("total_net_output_bytes", counters.bytes_out);
    let (input, output) =
        (rates.per_second(|totals| totals.bytes_in), rates.per_second(|totals| totals.bytes_out));
    report.field("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    report.field("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
    report.field("rejected_connections", counters.connections_rejected);
    report.field("expired_keys", keys.expired);
    report.field("expire_cycle_cpu_milliseconds", expiry.time_spent.as_millis());
    report.field("evicted_keys", keys.evicted);
    report.field("evicted_clients", counters.evicted_clients);
    report.field("evicted_scripts", cx.server.scripts.evicted);
    report.field("active_defrag_hits", cx.server.defrag.moved);
    report.field("total_active_defrag_time", cx.server.defrag.time_spent.as_millis());
    report.field("keyspace_hits", keys.hits);
    report.field("keyspace_misses", keys.misses);
    report.field("pubsub_channels", pubsub.names(Topic::Channel).len());
    report.field("pubsub_patterns", pubsub.names(Topic::Pattern).len());
    report.field("pubsubshard_channels", pubsub.names(Topic::Shard).len());
    // Ochre never forks.
    report.field("latest_fork_usec", 0);
    report.field("total_forks", 0);
    report.field("migrate_cached_sockets", cx.server.migration.cached_connections());
    report.field("tracking_total_keys", tracking.key_count());
    report.field("tracking_total_items", tracking.item_count());
    report.field("tracking_total_prefixes", tracking.prefix_count());
    report.field("total_error_replies", stats.errors.total());
    report.field("client_query_buffer_limit_disconnections", counters.input_limit_disconnections);
    report.field("client_output_buffer_limit_disconnections", counters.output_limit_disconnections);
    cx.server.replication.report_stats(report);
    cx.server.acl.log.counts().for_each(|(name, count)| report.field(name, count));
}

pub(super) fn cpu(cx: &mut Context<'_>, report: &mut Report) {
    let Some(times) = process::cpu_times(&cx.server.system) else { return };
    let fields = [
        ("used_cpu_sys", times.system),
        ("used_cpu_user", times.user),
        ("used_cpu_sys_children", times.children_system),
        ("used_cpu_user_children", times.children_user),
    ];
    for (name, time) in fields {
        report.field(name, format_args!("{:.6}", time.as_secs_f64()));
    }
}

pub(super) fn keyspace(cx: &mut Context<'_>, report: &mut Report) {
    let keyspace = cx.db.keyspace();
    for index in keyspace.databases() {
        let table = keyspace.table(index);
        if !table.is_empty() {
            let (keys, expires) = (table.len(), table.timed_len());
            let ttl = table.mean_deadline().map_or(0, |deadline| deadline.since(cx.db.now()));
            report.field(
                format_args!("db{}", index.0),
                format_args!("keys={keys},expires={expires},avg_ttl={ttl}"),
            );
        }
    }
}
