// Polls the server, keeps the recent samples, and has the parts of the page drawn.

import { el, fill } from "./dom.js";
import { bytes, count, nanos, percent } from "./format.js";
import * as panels from "./panels.js";
import { LONGEST_SPAN, Plot } from "./plot.js";
import { sample } from "./rates.js";
import { topology } from "./topology.js";

/** @typedef {import("./rates.js").Status} Status */

const PERIOD_MS = 1000;
const PATIENCE_MS = 10_000;
/** The table of commands looks back over this many reports. */
const REPORTS_KEPT = 11;
// The page's own address may hold a password, which `fetch` refuses.
const SOURCE = new URL("status.json", location.origin + location.pathname);

/** @type {Record<string, import("./plot.js").Spec & {needsData?: boolean}>} */
const PLOTS = {
  requests: { title: "Requests", format: count, lines: [["requests", "commands/s"], ["errors", "errors/s"]] },
  latency: { title: "Command latency", format: nanos, lines: [["p50", "median"], ["p99", "p99"]] },
  memory: { title: "Memory", format: bytes, base: 1024, lines: [["used", "used"], ["resident", "resident"]], needsData: true },
  hits: { title: "Hit rate", format: percent, top: 1, lines: [["hitRate", "of reads"]], aside: ["misses", "misses/s", count], needsData: true },
  network: { title: "Network", format: (it) => `${bytes(it)}/s`, base: 1024, lines: [["received", "in"], ["sent", "out"]] },
  executor: { title: "Executor", format: percent, top: 1, lines: [["busy", "busy"]], aside: ["queue", "mean queue", count] },
};

const part = (id) => document.getElementById(id);
const plots = Object.entries(PLOTS).map(([id, spec]) => [new Plot(id, spec), spec]);
/** @type {Status[]} The latest ones without a gap, oldest first. */
let reports = [];
/** @type {Status | undefined} */
let latest;
/** @type {import("./rates.js").Sample[]} */
let samples = [];
let isPaused = false;

/** @param {Status} status */
function record(status) {
  if (reports.at(-1)?.info.run_id !== status.info.run_id) reports = [];
  const fresh = sample(reports.at(-1), status);
  const isRecent = (it) => it.time < fresh.time && fresh.time - it.time <= LONGEST_SPAN;
  const gap = reports.length === 0 && samples.length > 0 ? [{ time: fresh.time }] : [];
  samples = [...samples.filter(isRecent), ...gap, fresh];
  reports = [...reports, status].slice(-REPORTS_KEPT);
  latest = status;
}

/** @param {[string, string][]} problems @param {boolean} isCurrent */
function drawState(problems, isCurrent) {
  document.body.classList.toggle("stale", !isCurrent);
  fill(part("alerts"), problems.map(([tone, text]) => el(`p.${tone}`, text)));
  if (!latest) return;
  fill(part("identity"), panels.identity(latest, isCurrent));
  const warning = problems.length > 0 ? "⚠ " : "";
  document.title = `${warning}${location.hostname}:${latest.info.tcp_port} · ${panels.role(latest)} · Ochre`;
}

/** @param {Status} status */
function draw(status) {
  const hasData = !panels.isSentinel(status);
  document.body.classList.toggle("sentinel", !hasData);
  drawState(panels.problems(status), true);
  for (const [plot, { needsData }] of plots) {
    plot.element.hidden = Boolean(needsData) && !hasData;
    plot.draw(samples);
    if (!plot.element.isConnected) part("plots").append(plot.element);
  }
  fill(part("facts"), hasData && panels.facts(status));
  fill(part("topology"), topology(status));
  fill(part("persistence"), hasData && panels.persistence(status));
  fill(part("slowlog"), hasData && panels.slowlog(status));
  fill(part("commands"), hasData && panels.commands(reports[0], status));
}

/** @returns {Promise<{status?: Status, trouble?: string, isFinal?: boolean}>} */
async function ask() {
  try {
    const response = await fetch(SOURCE, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return { status: await response.json() };
    if ([401, 403].includes(response.status)) {
      // Asking again would bring up the browser's password dialog every second.
      return { trouble: `${await response.text()} Reload the page to try again.`, isFinal: true };
    }
    return { trouble: "The server is held up, perhaps by a slow command. Trying again." };
  } catch {
    return { trouble: "The server cannot be reached. Trying again." };
  }
}

async function poll() {
  const { status, trouble, isFinal } = await ask();
  if (!isFinal) setTimeout(poll, PERIOD_MS);
  if (status) record(status);
  else reports = [];
  if (isPaused) return;
  if (status) draw(status);
  else drawState([["bad", trouble]], false);
}

part("pause").onclick = ({ target }) => {
  isPaused = !isPaused;
  target.textContent = isPaused ? "Resume" : "Pause";
};
poll();
