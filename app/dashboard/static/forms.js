// Forms that say what came of them.

import { fill, h, table } from "./dom.js";
import { plain, sentence } from "./views/plain-words.js";
import { count } from "./words.js";

const ERRORS_SHOWN = 8;

export function rowErrors(errors = [], total = errors.length) {
  const rows = errors.filter((error) => error.row != null).slice(0, ERRORS_SHOWN);
  if (!rows.length) return null;
  return [
    table([">Row", "Field", "Problem"], rows.map((error) => [error.row, error.field, plain(error.detail)])),
    total > rows.length && h("p.soft.small", {}, `${count(total, "problem")} in all.`),
  ];
}

export const problem = (error) => [h("p.problem", { role: "alert" }, sentence(error.message)), rowErrors(error.errors, error.errorCount)];
export const success = (...children) => h("p.success", {}, children);

// Runs `action`, and shows in `outcome` what it returns or why it failed.
export async function attempt(outcome, button, action) {
  if (button.ariaBusy) return;
  button.ariaBusy = "true"; // not disabled, which would lose the keyboard's place
  fill(outcome, h("p.soft", {}, "Working…"));
  try {
    fill(outcome, await action());
  } catch (error) {
    fill(outcome, problem(error));
  } finally {
    button.ariaBusy = null;
  }
}

// `submit` takes the values of the named controls.
export function form(label, submit, ...children) {
  const button = h("button.primary", {}, label);
  const outcome = h("div", { "aria-live": "polite" });
  const node = h("form", {}, children, h("div.row", {}, button), outcome);
  node.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(outcome, button, () => submit(Object.fromEntries(new FormData(node))));
  });
  return Object.assign(node, { button, outcome });
}

export const NAME = { required: true, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}", title: "Letters, digits, dots, hyphens and underscores" };
