// Builds elements. A string only ever becomes a text node, so no key or name can become markup.

/** @typedef {Node | string | false | null | undefined | Child[]} Child */

/**
 * @param {string} selector A tag and its classes, such as `span.badge.good`.
 * @param {...Child} children
 */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...Node} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

/**
 * Replaces the children that differ, so that a selection in the others survives. With no children
 * the element is hidden.
 * @param {HTMLElement} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  const fresh = [...el("div", children).childNodes];
  fresh.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
  parent.hidden = fresh.length === 0;
}

/** @type {(text: string, tone?: string) => HTMLElement} */
export const badge = (text, tone = "") => el(`span.badge.${tone}`, text);

/** @type {(title: string, ...aside: Child[]) => HTMLElement} */
export const heading = (title, ...aside) => el("div.heading", el("h2", title), el("span", aside));

/** @param {number} share From 0 to 1. */
export function bar(share) {
  const filled = el("i");
  filled.style.width = `${Math.min(100, 100 * share).toFixed(1)}%`;
  return el("div.bar", filled);
}

/**
 * @param {string[]} columns Titles, each with the class of its cells after a dot.
 * @param {Child[][]} rows
 */
export function table(columns, rows) {
  const parts = columns.map((column) => column.split("."));
  const row = (tag, cells) => el("tr", cells.map((it, at) => el(`${tag}.${parts[at][1] ?? ""}`, it)));
  const titles = parts.map(([title]) => title);
  return el("table", el("thead", row("th", titles)), el("tbody", rows.map((it) => row("td", it))));
}
