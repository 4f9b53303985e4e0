// A card with a line plot of recent samples. Pointing at a sample shows its figures.

import { el, fill, svg } from "./dom.js";
import { clock, duration } from "./format.js";

/** @typedef {import("./rates.js").Sample} Sample */
/** @typedef {import("./format.js").Format} Format */
/**
 * @typedef {object} Spec
 * @property {string} title
 * @property {Format} format
 * @property {[string, string][]} lines Each a field of the samples, and its label.
 * @property {[string, string, Format]} [aside] A figure that is shown and not drawn.
 * @property {number} [top] Of the axis, if it is fixed.
 * @property {number} [base] What the units are powers of, if not 1,000.
 */

const [WIDTH, HEIGHT] = [1000, 100];
/** Seconds. The axis grows as samples gather. */
const SPANS = [30, 60, 120, 300, 600];
export const LONGEST_SPAN = SPANS.at(-1);

/** @type {(value: number, base: number) => number} */
function roundUp(value, base) {
  const unit = base ** Math.floor(Math.log(value) / Math.log(base));
  const decade = 10 ** Math.floor(Math.log10(value / unit));
  const step = [1, 2, 3, 4, 6, 8, 10].find((it) => it * decade * unit >= value) ?? 10;
  return step * decade >= 1000 ? unit * base : step * decade * unit;
}

/**
 * Splits a line where it has no value.
 * @param {Sample[]} samples
 * @param {string} field
 */
function stretches(samples, field) {
  const all = [[]];
  samples.forEach((it) => (Number.isFinite(it[field]) ? all.at(-1).push(it) : all.push([])));
  return all.filter((stretch) => stretch.length > 0);
}

export class Plot {
  #spec;
  #samples = [];
  /** Where the pointer is, from 0 to 1, or null. */
  #pointer = null;
  #legend = el("div.legend");
  #area = el("div.area");
  #axis = el("div.axis");

  /** @param {string} id @param {Spec} spec */
  constructor(id, spec) {
    this.#spec = spec;
    this.element = el("section.plot", el("h2", spec.title), this.#legend, this.#area, this.#axis);
    this.element.id = id;
    const point = (at) => {
      this.#pointer = at;
      this.draw(this.#samples);
    };
    this.#area.onpointermove = (event) => point(event.offsetX / this.#area.clientWidth);
    this.#area.onpointerleave = () => point(null);
  }

  /** @param {Sample[]} samples Oldest first, and at least one. */
  draw(samples) {
    this.#samples = samples;
    const { title, format, lines, aside, base = 1000 } = this.#spec;
    const end = samples.at(-1).time;
    const span = SPANS.find((it) => it >= end - samples[0].time) ?? LONGEST_SPAN;
    const values = samples.flatMap((it) => lines.map(([field]) => it[field]));
    const top = this.#spec.top ?? roundUp(Math.max(2, ...values.filter(Number.isFinite)), base);
    const x = (it) => (WIDTH * (1 - (end - it.time) / span)).toFixed(1);
    const y = (value) => (HEIGHT * (1 - value / top)).toFixed(1);

    const shapes = lines.map(([field], index) => {
      const paths = stretches(samples, field).flatMap((stretch) => {
        const line = `M${stretch.map((it) => `${x(it)} ${y(it[field])}`).join("L")}h0`;
        const shade = svg("path", { class: "shade", d: `${line}V${HEIGHT}H${x(stretch[0])}Z` });
        return [...(index === 0 ? [shade] : []), svg("path", { class: "line", d: line })];
      });
      return svg("g", { class: `series-${index}` }, ...paths);
    });
    const distance = (it) => Math.abs(x(it) - WIDTH * (this.#pointer ?? 1));
    const chosen = samples.reduce((a, b) => (distance(a) < distance(b) ? a : b));
    const isPointed = this.#pointer !== null;
    const cursor = svg("path", { class: "cursor", d: isPointed ? `M${x(chosen)} 0V${HEIGHT}` : "" });
    const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
    const picture = svg("svg", { ...frame, role: "img", "aria-label": title }, ...shapes.reverse(), cursor);
    fill(this.#area, picture, el("span.top", format(top)), el("span.middle", format(top / 2)));

    const figure = (kind, [field, label, own = format]) =>
      el(`span.${kind}`, el("b", own(chosen[field])), " ", el("small", label));
    const figures = lines.map((line, index) => figure(`series-${index}`, line));
    fill(this.#legend, figures, aside && figure("aside", aside));
    fill(this.#axis, el("span", `${duration(span)} ago`), el("span", clock(chosen.time)));
  }
}
