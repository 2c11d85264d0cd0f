// Building elements. Text only ever becomes text nodes, so no name or note can be markup.

import { sentence } from "./views/plain-words.js";

export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const card = (title, ...children) => h("section.card", {}, h("h2", {}, title), children);
export const empty = (...children) => h("p.empty", {}, children);
export const aside = (...children) => h("p.soft.small", {}, children);
export const warnings = (texts = []) => texts.map((text) => h("p.warning.small", {}, sentence(text)));
export const badge = (kind, text = kind.replace("_", " ")) => h(`span.badge.${kind}`, {}, text);
export const unbroken = (text) => h("span.unbroken", {}, text);
export const link = (path, ...children) => h("a", { href: `#${path}` }, children);

export function figures(pairs) {
  const entry = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl.figures", {}, pairs.filter(Boolean).map(entry));
}

// A heading that begins with ">" marks a column of numbers.
export function table(headings, rows) {
  const tag = (name, column) => (headings[column].startsWith(">") ? `${name}.number` : name);
  const head = headings.map((text, n) => h(tag("th", n), { scope: "col" }, text.replace(/^>/, "")));
  const body = rows.map((row) => h("tr", {}, row.map((cell, n) => h(tag("td", n), { "data-label": head[n].textContent }, cell))));
  return h("div.scrolls", { tabindex: headings.length > 6 && 0 }, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

export function select(attributes, options) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", attributes, pairs.map(([value, text]) => h("option", { value }, text)));
}

export const field = (text, control, tag = "label") => h(tag, {}, text, control);

// A part of the page that is redrawn only when its data change, and keeps the keyboard's place.
export function live(tag, draw) {
  const node = h(tag);
  const controls = () => [...node.querySelectorAll("a, button")];
  const identity = (control) => control.getAttribute("href") ?? control.getAttribute("aria-label");
  let shown;
  node.show = (...data) => {
    const text = JSON.stringify(data);
    if (text === shown) return;
    shown = text;
    const focused = controls().find((control) => control === document.activeElement);
    const unfolded = [...node.querySelectorAll("details")].map((details) => details.open);
    fill(node, draw(...data));
    node.querySelectorAll("details").forEach((details, n) => (details.open ||= unfolded[n]));
    if (focused) controls().find((c) => identity(c) === identity(focused))?.focus({ preventScroll: true });
  };
  return node;
}

// Maps and charts hold listeners on the window, so each says how it is let go.
const held = new Map();

export function releaseRemoved() {
  for (const [node, release] of held) {
    if (!node.isConnected) {
      held.delete(node);
      release();
    }
  }
}

// Calls `resize` once the node has a width, whenever that changes, and for printing.
export function whenSized(node, resize, release) {
  const call = () => node.clientWidth && resize();
  const observer = new ResizeObserver(() => {
    if (node.isConnected) {
      held.set(node, stop);
      call();
    }
  });
  const printing = matchMedia("print");
  function stop() {
    observer.disconnect();
    printing.removeEventListener("change", call);
    release();
  }
  observer.observe(node);
  printing.addEventListener("change", call);
}
