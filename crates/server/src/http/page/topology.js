// The picture of the servers around this one: replication, a sentinel's groups, or the cluster.

import { badge, el, heading } from "./dom.js";
import { address, ago, bytes, counted, whole } from "./format.js";

/** @typedef {import("./rates.js").Status} Status */
/** @typedef {import("./dom.js").Child} Child */
/**
 * @typedef {object} Box
 * @property {string} name
 * @property {Child} role
 * @property {Child} [detail]
 * @property {"good" | "warn" | "bad"} tone
 * @property {boolean} [isSelf]
 * @property {string} [link] The label on the line from its primary.
 * @property {Box[]} [replicas]
 */

const SLOTS = 16384;
const SHARD_COLOURS = 8;

/** @param {Box} box */
function tree({ name, role, detail, tone, isSelf, replicas = [] }) {
  const title = el("div.name", name, isSelf && badge("this server", "own"));
  const about = el("div.about", role, detail && [" · ", detail]);
  const branch = (it) => el(`li.${it.tone}`, el("span.link", it.link), tree(it));
  const node = el(`div.node.${tone}.${isSelf ? "self" : ""}`, title, about);
  return el("div.tree", node, replicas.length > 0 && el("ul", replicas.map(branch)));
}

/** @type {(info: Record<string, string>) => (replica: Record<string, string>) => Box} */
const attachedReplica = (info) => (replica) => {
  const isOnline = replica.state === "online";
  const behind = Math.max(0, info.master_repl_offset - replica.offset);
  return {
    name: address(replica.ip, replica.port),
    role: "replica",
    detail: isOnline && `heard ${ago(replica.lag)}`,
    link: isOnline ? `${bytes(behind)} behind` : "full sync",
    // A replica confirms its offset once a second.
    tone: isOnline && replica.lag < 3 ? "good" : "warn",
  };
};

/** @param {Status} status */
function replication({ info, replicas }) {
  const self = {
    name: address(location.hostname.replace(/[[\]]/g, ""), info.tcp_port),
    role: info.role === "slave" ? "replica" : "primary",
    detail: info.master_repl_offset > 0 && `offset ${whole(info.master_repl_offset)}`,
    tone: "good",
    isSelf: true,
    replicas: replicas.map(attachedReplica(info)),
  };
  const title = heading("Replication", replicas.length > 0 && counted(replicas.length, "replica"));
  if (info.role !== "slave") {
    const advice = "No replica has a copy of this server's data.";
    return [title, el("div.picture", tree(self)), !replicas.length && el("p.empty", advice)];
  }
  const [isUp, isSyncing] = [info.master_link_status === "up", info.master_sync_in_progress === "1"];
  const tone = isUp ? "good" : isSyncing ? "warn" : "bad";
  const link = isUp ? "link up" : isSyncing ? `syncing, ${bytes(info.master_sync_read_bytes)}` : "link down";
  const primary = {
    name: address(info.master_host, info.master_port),
    role: "primary",
    detail: isUp && `heard ${ago(info.master_last_io_seconds_ago)}`,
    tone,
    replicas: [{ ...self, tone, link }],
  };
  return [title, el("div.picture", tree(primary))];
}

/** @type {(node: Record<string, string>, flag: string) => boolean} */
const has = (node, flag) => node.flags.split(",").includes(flag);

/** @param {Record<string, string>} node As a sentinel describes it. */
function verdict(node) {
  if (has(node, "o_down")) return { tone: "bad", detail: "down, by quorum" };
  if (has(node, "s_down")) return { tone: "bad", detail: "not answering" };
  if (has(node, "disconnected")) return { tone: "warn", detail: "disconnected" };
  return { tone: "good", detail: "answering" };
}

/** @param {Record<string, any>} group @param {string[]} withoutQuorum */
function watchedGroup({ primary, replicas, sentinels }, withoutQuorum) {
  const lacksQuorum = withoutQuorum.includes(primary.name);
  const box = (node, role) => ({ name: address(node.ip, node.port), role, ...verdict(node) });
  const replica = (node) => {
    const shown = box(node, has(node, "promoted") ? "promoted" : "replica");
    if (shown.tone === "bad") return shown;
    if (node["master-link-status"] !== "ok") return { ...shown, link: "link down", tone: "warn" };
    return { ...shown, link: "link up", detail: `offset ${whole(node["slave-repl-offset"])}` };
  };
  const phase = primary["failover-state"]?.replaceAll("_", " ");
  const quorum = `quorum ${primary.quorum} of ${sentinels.length + 1}`;
  const peer = (node) => badge(address(node.ip, node.port), verdict(node).tone);
  return el(
    "div.group",
    el(
      "h3",
      primary.name,
      badge(lacksQuorum ? `${quorum} is out of reach` : quorum, lacksQuorum ? "bad" : "good"),
      badge(`epoch ${primary["config-epoch"]}`),
      phase && badge(`failover: ${phase}`, "warn"),
    ),
    el("div.picture", tree({ ...box(primary, "primary"), replicas: replicas.map(replica) })),
    el("p.peers", "Sentinels", badge("this server", "own"), sentinels.map(peer)),
  );
}

/** @param {string} line Of CLUSTER NODES. */
function clusterNode(line) {
  const [id, endpoint, flags, primary, , , , link, ...slots] = line.trim().split(" ");
  const [addresses, hostname] = endpoint.split(",");
  const plain = addresses.split("@")[0];
  const [host, port] = [plain.slice(0, plain.lastIndexOf(":")), plain.split(":").at(-1)];
  const range = (text) => [Number(text.split("-")[0]), Number(text.split("-").at(-1))];
  const ranges = slots.filter((it) => !it.startsWith("[")).map(range);
  const size = ranges.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  const name = address(hostname || host || location.hostname, port);
  return { id, name, flags, primary, link, ranges, size, moves: slots.filter((it) => it.startsWith("[")) };
}

/** @param {ReturnType<typeof clusterNode>} node */
function health(node) {
  if (has(node, "fail")) return { tone: "bad", detail: "failed" };
  if (has(node, "fail?")) return { tone: "warn", detail: "not answering" };
  if (has(node, "handshake")) return { tone: "warn", detail: "joining" };
  if (node.link !== "connected") return { tone: "warn", detail: "disconnected" };
  return { tone: "good", detail: node.id.slice(0, 8) };
}

/** @param {ReturnType<typeof clusterNode>[]} primaries */
function slotMap(primaries) {
  const blocks = primaries.flatMap((node, index) =>
    node.ranges.map(([first, last]) => {
      const [share, range] = [(last - first + 1) / SLOTS, `${first}–${last}`];
      const block = el(`i.shard-${index % SHARD_COLOURS}.${health(node).tone}`, share > 0.11 && range);
      Object.assign(block.style, { left: `${(100 * first) / SLOTS}%`, width: `${100 * share}%` });
      block.title = `${range} on ${node.name}`;
      return block;
    }),
  );
  return el("div.slots", blocks);
}

/** @param {Status} status */
function cluster({ info, replicas, clusterNodes }) {
  const nodes = clusterNodes.split("\n").filter(Boolean).map(clusterNode);
  const firstSlot = (node) => node.ranges[0]?.[0] ?? SLOTS;
  nodes.sort((a, b) => firstSlot(a) - firstSlot(b) || a.name.localeCompare(b.name));
  const primaries = nodes.filter((node) => !nodes.some((it) => it.id === node.primary));
  // Only a replica's own primary knows its lag.
  const lags = new Map(replicas.map(attachedReplica(info)).map((it) => [it.name, it.link]));
  const box = (node, role) => ({
    name: node.name,
    role,
    ...health(node),
    isSelf: has(node, "myself"),
    link: lags.get(node.name),
    replicas: nodes.filter((it) => it.primary === node.id).map((it) => box(it, "replica")),
  });
  const shard = (node, index) => {
    const swatch = node.size > 0 && el(`i.swatch.shard-${index % SHARD_COLOURS}`);
    return el("div.picture", tree(box(node, [swatch, counted(node.size, "slot")])));
  };
  const move = (text) => {
    const [, slot, arrow, id] = text.match(/^\[(\d+)-([<>])-(\w+)/);
    const other = nodes.find((node) => node.id === id)?.name ?? id;
    return el("p.empty", `Slot ${slot} is moving ${arrow === ">" ? "to" : "here from"} ${other}.`);
  };
  const assigned = primaries.reduce((sum, node) => sum + node.size, 0);
  const summary = `${counted(nodes.length, "node")} · ${whole(assigned)} of ${whole(SLOTS)} slots assigned`;
  const moves = nodes.flatMap((node) => node.moves).slice(0, 8).map(move);
  return [heading("Cluster", summary), slotMap(primaries), primaries.map(shard), moves];
}

/** @param {Status} status @returns {Child} */
export function topology(status) {
  const withheld = (title, commands) => [heading(title), el("p.empty", `This user may not run ${commands}.`)];
  if (status.info.redis_mode === "sentinel") {
    if (!status.groups) return withheld("Groups", "SENTINEL MASTERS, REPLICAS and SENTINELS");
    return [heading("Groups", counted(status.groups.length, "group")), status.groups.map((group) => watchedGroup(group, status.withoutQuorum))];
  }
  if (status.info.cluster_enabled !== "1") return replication(status);
  return status.clusterNodes ? cluster(status) : withheld("Cluster", "CLUSTER NODES");
}
