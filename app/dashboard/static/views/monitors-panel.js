// A stream's monitors side by side. An admin adds, tunes and deletes them here.

import { call } from "../api.js";
import { empty, fill, h } from "../dom.js";
import { attempt, success } from "../forms.js";
import { monitorCard } from "./monitor-card.js";
import { monitorForm } from "./monitor-form.js";

/** @import {Me, Monitor, Stream} from "./records.js" */

/**
 * @param {Me} me
 * @param {Stream} stream
 * @param {() => Promise<void>} refresh
 */
export function monitorsPanel(me, stream, refresh) {
  const [grid, editor] = [h("div.side-by-side"), h("div")];
  const outcome = h("div", { "aria-live": "polite" });
  const cards = new Map();
  /** @type {Monitor[]} */
  let monitors = [];
  /** @type {string | undefined} */
  let listed;

  /** @param {string} [said] */
  async function close(said) {
    fill(editor);
    fill(outcome, said && success(said));
    add.focus();
    await refresh();
  }

  /** @param {string} [name] */
  function edit(name) {
    const monitor = monitors.find((other) => other.name === name);
    const taken = monitors.map((other) => other.name);
    fill(outcome);
    fill(editor, monitorForm(stream, monitor, taken, close));
    editor.querySelector("input:not([readonly]), select").focus();
  }

  /** @param {string} name */
  async function remove(name) {
    if (!confirm(`Delete the monitor ${name}, with its alarms and their decisions and notes?`)) {
      return null;
    }
    await call("DELETE", `/streams/${stream.name}/monitors/${name}`);
    await close();
    return success(`The monitor ${name} is deleted.`);
  }

  /** @param {string} name */
  function actions(name) {
    const tune = h("button", { "aria-label": `Tune ${name}`, onclick: () => edit(name) }, "Tune");
    const onclick = () => attempt(outcome, drop, () => remove(name));
    const drop = h("button", { "aria-label": `Delete ${name}`, onclick }, "Delete");
    return me.role === "admin" && h("p.row", {}, tune, drop);
  }

  const add = h("button", { onclick: () => edit() }, "Add a monitor");
  const node = h("div", {}, grid, outcome, editor, me.role === "admin" && h("p.below", {}, add));
  /** @param {Monitor[]} found */
  node.show = async (found) => {
    monitors = found;
    const names = monitors.map(({ name }) => name);
    if (names.join() !== listed) {
      listed = names.join();
      cards.clear();
      for (const name of names) cards.set(name, monitorCard(actions(name)));
      fill(grid, names.length ? [...cards.values()] : empty("No monitor watches this stream."));
    }
    await Promise.all(monitors.map((monitor) => cards.get(monitor.name).show(monitor)));
  };
  return node;
}
