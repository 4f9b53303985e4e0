// What happened between two reports of the server, whose own figures are totals.

/** @typedef {Record<string, any>} Status What `status.rs` writes. */
/** @typedef {{buckets: [number, number][], count: number, sum: number}} Histogram */
/** @typedef {{time: number} & Record<string, number>} Sample */

/** A total that has shrunk was reset, so its growth is not known. */
const growth = (before, after) => (+after >= +before ? after - before : NaN);

/**
 * Estimates a quantile of the values that were added, as if they were spread evenly in a bucket.
 * @param {number} share
 * @param {Histogram | null} before
 * @param {Histogram | null} after
 */
function quantile(share, before, after) {
  const rank = share * growth(before?.count, after?.count);
  if (!(rank > 0)) return NaN;
  let [from, below] = [0, 0];
  for (const [index, [to, total]] of after.buckets.entries()) {
    const within = total - before.buckets[index][1];
    if (within >= rank) return from + ((to - from) * (rank - below)) / (within - below);
    [from, below] = [to, within];
  }
  return from;
}

/**
 * @param {Status | undefined} before
 * @param {Status} after
 * @returns {Sample} With rates only if there is an earlier report.
 */
export function sample(before, after) {
  const levels = {
    time: after.info.server_time_usec / 1e6,
    used: +after.info.used_memory,
    resident: +after.info.used_memory_rss,
  };
  if (!before) return levels;
  const seconds = after.uptime - before.uptime;
  const rate = (field) => growth(before.info[field], after.info[field]) / seconds;
  const [hits, misses] = [rate("keyspace_hits"), rate("keyspace_misses")];
  const queue = (field) => growth(before.queueDepths[field], after.queueDepths[field]);
  return {
    ...levels,
    requests: rate("total_commands_processed"),
    errors: rate("total_error_replies"),
    p50: quantile(0.5, before.runTimes, after.runTimes),
    p99: quantile(0.99, before.runTimes, after.runTimes),
    hitRate: hits / (hits + misses),
    misses,
    received: rate("total_net_input_bytes"),
    sent: rate("total_net_output_bytes"),
    busy: Math.min(1, (after.busySeconds - before.busySeconds) / seconds),
    queue: queue("sum") / queue("count"),
  };
}

/**
 * The commands that ran in between, those that took the most time first.
 * @param {Status} before
 * @param {Status} after
 */
export function busiestCommands(before, after) {
  const rows = Object.entries(after.commands).map(([name, now]) => {
    const grown = (field) => growth(before.commands[name]?.[field] ?? 0, now[field]);
    const [calls, micros] = [grown("calls"), grown("usec")];
    return { name, micros, rate: calls / (after.uptime - before.uptime), mean: (1e3 * micros) / calls };
  });
  return rows.filter((row) => row.rate > 0).sort((a, b) => b.micros - a.micros);
}
