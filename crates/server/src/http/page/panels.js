// The parts of the page that are text and tables.

import { badge, bar, el, heading, table } from "./dom.js";
import { address, ago, bytes, clock, count, counted, duration, nanos, percent, whole } from "./format.js";
import { busiestCommands } from "./rates.js";

/** @typedef {import("./rates.js").Status} Status */
/** @typedef {import("./dom.js").Child} Child */

const COMMANDS_SHOWN = 8;
const SILENT_SECONDS = 10;

/** @type {(status: Status) => boolean} */
export const isSentinel = ({ info }) => info.redis_mode === "sentinel";

/** @param {Status} status */
export function role(status) {
  if (isSentinel(status)) return "sentinel";
  const own = status.info.role === "slave" ? "replica" : "primary";
  return status.info.cluster_enabled === "1" ? `cluster ${own}` : own;
}

/** @param {Status} status @param {boolean} isCurrent @returns {Child} */
export function identity(status, isCurrent) {
  const { info, readiness, uptime } = status;
  return [
    badge(role(status), "own"),
    isCurrent ? badge(readiness, readiness === "ready" ? "good" : "warn") : badge("no answer", "bad"),
    el("span.muted", `port ${info.tcp_port} · version ${info.ochre_version} · up ${duration(uptime)}`),
  ];
}

/**
 * What needs an operator, and what to do about it.
 * @param {Status} status
 * @returns {[string, string][]} Tones and texts.
 */
export function problems({ info, readiness, writability, replicas, groups, withoutQuorum, isClusterUp, clusterNodes }) {
  const primary = info.master_host && address(info.master_host, info.master_port);
  const isFull = info.maxmemory > 0 && info.used_memory > 0.9 * info.maxmemory;
  const fix = "The log says why; check the disk's space and permissions.";
  const checks = [
    [readiness === "busy", "bad", "A script is holding up every client. SCRIPT KILL or FUNCTION KILL stops it, unless it has written."],
    [readiness === "loading", "warn", `Loading the dataset, ${info.loading_loaded_perc}% done. Clients get LOADING until then.`],
    [info.rdb_last_bgsave_status === "err", "bad", `The last save failed. ${fix}`],
    [info.aof_last_write_status === "err", "bad", `The append-only file cannot be written, so writes are refused. ${fix}`],
    [info.aof_last_bgrewrite_status === "err", "bad", `The last rewrite of the append-only file failed. ${fix}`],
    [info.replica_halted === "1", "bad", `Replication has halted at ${info.replica_halted_command}: ${info.replica_halted_reason}. The log says how to go on.`],
    [writability === "noreplicas", "bad", "Writes fail, since fewer replicas are there than min-replicas-to-write or min-replicas-to-ack asks for."],
    [info.master_link_status === "down" && info.master_sync_in_progress === "0" && info.replica_halted === "0", "bad", `The link to the primary ${primary} is down, so the data here may be old. The log says why.`],
    [info.replica_protecting_data === "1", "bad", "The primary has come back without data that this replica has. REPLICAOF NO ONE here keeps that data."],
    [isFull && info.maxmemory_policy === "noeviction", "warn", "Memory is over 90% of maxmemory, at which writes are refused. Raise it, or choose a maxmemory-policy."],
    [info.connected_clients > 0.9 * info.maxclients, "warn", "Clients are over 90% of maxclients, at which connections are refused."],
    [info.sentinel_tilt === "1", "warn", "This sentinel was stalled or its clock jumped, so for now it starts no failover (TILT)."],
    [isClusterUp === false, "bad", "The cluster is down as this node sees it: a slot has no working owner, or most primaries are out of reach."],
    [/ \S*\bfail /.test(clusterNodes ?? ""), "warn", "A node of the cluster has failed. Restart it, or remove it with CLUSTER FORGET."],
    ...replicas.map(({ ip, port, lag }) => [lag >= SILENT_SECONDS, "warn", `The replica ${address(ip, port)} has stopped answering.`]),
    ...(groups ?? []).map(({ primary }) => [primary.flags.includes("s_down"), "bad", `The primary of ${primary.name} is not answering.`]),
    ...withoutQuorum.map((name) => [true, "bad", `${name} cannot be failed over, since too few sentinels answer.`]),
  ];
  return checks.filter(([applies]) => applies).map(([, tone, text]) => [tone, text]);
}

/** @param {Status} status @returns {Child} */
export function facts({ info, databases }) {
  const fact = (name, value, note) => el("div", el("small", name), el("b", value), " ", el("span.muted", note));
  const sum = (field) => Object.values(databases).reduce((total, db) => total + Number(db[field]), 0);
  const limit = info.maxmemory > 0 && `${percent(info.used_memory / info.maxmemory)} of ${bytes(info.maxmemory)}`;
  return [
    fact("Keys", whole(sum("keys")), sum("expires") > 0 && `${percent(sum("expires") / sum("keys"))} with expiry`),
    fact("Clients", whole(info.connected_clients), info.blocked_clients > 0 && `of which ${whole(info.blocked_clients)} blocked`),
    fact("Memory limit", limit || "none", limit && info.maxmemory_policy),
    fact("Expired keys", whole(info.expired_keys)),
    fact("Evicted keys", whole(info.evicted_keys)),
    fact("Channels", whole(info.pubsub_channels), info.pubsub_clients > 0 && `with ${counted(info.pubsub_clients, "subscriber")}`),
  ];
}

/** @param {Status} status @returns {Child} */
export function persistence({ info, snapshot }) {
  const row = (name, ...value) => [el("dt", name), el("dd", value)];
  const outcome = (state) => (state === "ok" ? badge("ok", "good") : badge("failed", "bad"));
  const age = ago(info.server_time_usec / 1e6 - info.rdb_last_save_time);
  // Until the first save, the time of the last one is that of the start. A running save is counted.
  const hasSaved = info.rdb_saves - info.rdb_bgsave_in_progress > 0 || info.rdb_last_bgsave_time_sec >= 0;
  const isFailing = info.rdb_last_bgsave_status !== "ok";
  const saved = isFailing ? outcome("err") : hasSaved ? [`${age} `, outcome("ok")] : "none since the start";
  const hasLog = info.aof_enabled === "1";
  const progress = (name, share, detail) =>
    el("div.progress", el("p", el("b", name), el("span.muted", detail)), bar(share));
  const purposes = { save: "Saving", rewrite: "Rewriting the log", sync: "Syncing a replica" };
  const keys = `${whole(info.current_save_keys_processed)} of ${counted(info.current_save_keys_total, "key")}`;
  return [
    heading("Persistence"),
    el(
      "dl",
      row("Last save", saved),
      row("Changes since", whole(info.rdb_changes_since_last_save)),
      row("Append-only file", hasLog ? ["on ", outcome(info.aof_last_write_status)] : "off"),
      info.aof_current_size && [
        row("Its size", `${bytes(info.aof_current_size)}, from a base of ${bytes(info.aof_base_size)}`),
        row("Rewrites", `${whole(info.aof_rewrites)} `, outcome(info.aof_last_bgrewrite_status)),
        row("Delayed syncs", whole(info.aof_delayed_fsync)),
      ],
    ),
    snapshot && progress(purposes[snapshot], info.current_fork_perc / 100, keys),
    info.loading_loaded_perc &&
      progress("Loading", info.loading_loaded_perc / 100, `${duration(info.loading_eta_seconds)} left`),
  ];
}

/** @param {Status} status @returns {Child} */
export function slowlog({ slowlog: log }) {
  if (!log) return [heading("Slow log"), el("p.empty", "This user may not run SLOWLOG GET.")];
  if (!log.length) {
    return [heading("Slow log"), el("p.empty", "No command has passed slowlog-log-slower-than.")];
  }
  const quoted = (word) => (/^[^\s"]+$/.test(word) ? word : `"${word.replaceAll('"', '\\"')}"`);
  const line = ({ time, micros, words, address, name }) => [
    clock(time),
    nanos(micros * 1000),
    el("code", words.map(quoted).join(" ")),
    [name && el("b", name, " "), el("span.muted", address)],
  ];
  const lines = table(["Time.fixed", "Took.number", "Command.long", "Client.client"], log.newest.map(line));
  return [heading("Slow log", `newest ${log.newest.length} of ${whole(log.length)}`), el("div.scroll", lines)];
}

/** @param {Status} before @param {Status} after @returns {Child} */
export function commands(before, after) {
  const rows = busiestCommands(before, after);
  const total = rows.reduce((sum, row) => sum + row.micros, 0);
  const line = ({ name, rate, mean, micros }) => [
    el("code", name.replace("|", " ").toUpperCase()),
    count(rate),
    nanos(mean),
    bar(micros / (total || 1)),
  ];
  const lines = rows.slice(0, COMMANDS_SHOWN).map(line);
  return [
    heading("Busiest commands", `last ${duration(Math.round(after.uptime - before.uptime))}`),
    lines.length
      ? table(["Command", "Calls/s.number", "Mean.number", "Time.share"], lines)
      : el("p.empty", "No command has run."),
  ];
}
