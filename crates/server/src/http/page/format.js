// Numbers as people read them. A figure that does not exist is NaN, and is shown as a dash.

/** @typedef {(value: number) => string} Format */

const NONE = "–";

/** @type {(value: number, step: number, units: string[]) => string} */
function scaled(value, step, units) {
  if (!Number.isFinite(value)) return NONE;
  let power = 0;
  while (Math.abs(value) >= 999.5 && power < units.length - 1) {
    value /= step;
    power += 1;
  }
  return Number(value.toPrecision(3)) + units[power];
}

/** @type {Format} */
export const count = (value) => scaled(Math.round(value * 10) / 10, 1000, ["", "k", "M", "G"]);

/** @type {Format} */
export const whole = (value) => Number(value).toLocaleString("en-US");

/** @type {Format} */
export const bytes = (value) =>
  scaled(Math.round(value), 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);

/** @type {Format} */
export const nanos = (value) => scaled(value, 1000, [" ns", " µs", " ms", " s"]);

/** @type {Format} */
export const percent = (share) =>
  Number.isFinite(share) ? `${Number((100 * share).toFixed(1))}%` : NONE;

/** @type {Format} */
export function duration(seconds) {
  const part = (unit, of = Infinity) => Math.floor(Math.max(0, seconds) / unit) % of;
  if (seconds < 60) return `${part(1)} s`;
  if (seconds < 3600) return `${part(60)} min`;
  if (seconds < 86400) return `${part(3600)} h ${part(60, 60)} min`;
  return `${part(86400)} d ${part(3600, 24)} h`;
}

/** @type {Format} */
export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(seconds)} ago`);

/** @type {Format} In the browser's time zone, with the date unless that is today. */
export function clock(unixSeconds) {
  const date = new Date(unixSeconds * 1000);
  const time = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${time}`;
}

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${whole(number)} ${noun}${+number === 1 ? "" : "s"}`;

/** @type {(host: string, port: string) => string} */
export const address = (host, port) => (host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`);
