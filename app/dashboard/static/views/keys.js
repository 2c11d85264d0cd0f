// Making and revoking keys.

import { all, call } from "../api.js";
import { field, h, live, select, table, unbroken } from "../dom.js";
import { attempt, form, success } from "../forms.js";
import { moment } from "../words.js";
import { chosenStreams, streamsField } from "./stream-choice.js";

/**
 * @typedef {import("./records.js").Me
 *   & {source: string | null, all_sources: boolean}
 *   & {created_at: string, revoked_at: string | null}} Key
 */

const ROLES = [
  ["read", "read: alarms and totals"],
  ["investigator", "investigator: also cases and decisions"],
  ["write", "write: only sends data"],
  ["admin", "admin: everything"],
];

export function keysPanel() {
  const outcome = h("div", { "aria-live": "polite" });

  /** @param {Key} key */
  async function revoke({ id, name }) {
    if (!confirm(`Revoke the key of ${name}? It stops working at once.`)) return null;
    await call("DELETE", `/keys/${id}`);
    await node.refresh();
    return success("Revoked.");
  }

  /** @param {Key} key */
  function row(key) {
    const onclick = () => attempt(outcome, button, () => revoke(key));
    const button = h("button", { "aria-label": `Revoke ${key.name}`, onclick }, "Revoke");
    const source = key.all_sources ? "any source" : key.source;
    const role = source ? `${key.role}, as ${source}` : key.role;
    const streams = key.streams ? key.streams.join(", ") || "none: they have been deleted" : "all";
    const made = unbroken(moment(key.created_at));
    return [key.name, role, streams, made, button];
  }
  const list = live(
    "div",
    (/** @type {Key[]} */ keys) =>
      keys.length > 0 && table(["Whose", "Role", "Streams", "Made", "Actions"], keys.map(row)),
  );

  /** @param {Record<string, string>} values */
  async function submit({ name, role, streams, source, all_sources }) {
    const sends = { source: source?.trim() || null, all_sources: Boolean(all_sources) };
    const body = { name, role, streams: chosenStreams(streams), ...sends };
    const made = await call("POST", "/keys", { body });
    adding.reset();
    reveal();
    await node.refresh();
    return success("The key, which is shown only now: ", h("code", {}, made.key));
  }
  function reveal() {
    for (const one of [sender, gateway]) one.hidden = one.control.disabled = role.value !== "write";
  }
  const role = select({ name: "role", onchange: reveal }, ROLES);
  const sender = field("Sends as the source", h("input", { name: "source", size: 14 }));
  const anySource = h("input", { type: "checkbox", name: "all_sources" });
  const gateway = field("May correct every source's rows", anySource);
  const whose = field("Whose key", h("input", { name: "name", required: true, maxlength: 100 }));
  const controls = [whose, field("Role", role), streamsField("For the streams"), sender, gateway];
  const adding = form("Make the key", submit, h("div.row", {}, controls));
  reveal();

  const node = h("div", {}, list, outcome, adding);
  node.refresh = async () => list.show((await all("/keys")).filter((key) => !key.revoked_at));
  return node;
}
