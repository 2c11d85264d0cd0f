// What people make of an alarm: that they have seen it, their verdict, and who looks into it.

import { call } from "../api.js";
import { aside, card, field, fill, h, live, select } from "../dom.js";
import { attempt, form, success } from "../forms.js";
import { count, moment } from "../words.js";
import { mayInvestigate } from "./records.js";
import { attentionBadge } from "./to-do.js";

/** @import {Alarm, Me} from "./records.js" */

const VERDICTS = [
  ["", "none yet"],
  ["investigating", "Investigating"],
  ["confirmed", "Confirmed: an outbreak"],
  ["dismissed", "Dismissed: no outbreak"],
];

/** @type {Record<string, string>} */
const CONSEQUENCES = {
  returned: "It has grown markedly since then, so it is back on the to-do list.",
  dismissed: "It is off the to-do list, and nobody is told of it unless it grows markedly.",
  muted: "Its place is muted, so it is off the to-do list and nobody is told of it.",
};

/** @param {Alarm} alarm */
function standing({ assessment, acknowledged_at, acknowledged_by, note, attention, state }) {
  return [
    assessment &&
      h(
        "p",
        {},
        assessment.verdict ? attentionBadge(assessment.verdict) : "No verdict.",
        assessment.owner && ` Owner: ${assessment.owner}.`,
        h("span.soft", {}, ` Set by ${assessment.by} on ${moment(assessment.at)}.`),
      ),
    acknowledged_at &&
      h("p", {}, `Acknowledged by ${acknowledged_by} on ${moment(acknowledged_at)}.`),
    note && h("p.note.success", {}, note),
    !assessment && !acknowledged_at && aside("Nobody has attended to this alarm yet."),
    state === "open" && CONSEQUENCES[attention] && h("p.warning", {}, CONSEQUENCES[attention]),
  ];
}

/**
 * A key that may only read borrows another's, for one request.
 * @param {string} id
 * @param {() => Promise<void>} refresh
 */
function borrowedAcknowledgement(id, refresh) {
  /** @param {Record<string, string>} values */
  async function submit({ note, secret }) {
    const body = { note: note || null };
    await call("POST", `/alarms/${id}/acknowledge`, { body, secret: secret.trim() });
    node.reset();
    await refresh();
    return success("Acknowledged.");
  }
  const key = { name: "secret", type: "password", required: true, autocomplete: "off" };
  const node = form(
    "Acknowledge",
    submit,
    field("Note", h("textarea", { name: "note", rows: 2, maxlength: 4000 })),
    field("An admin key or an investigator's, for this once", h("input", key)),
  );
  return node;
}

/**
 * @param {string} id
 * @param {() => Promise<void>} refresh
 */
function verdictForm(id, refresh) {
  const verdict = select({ name: "verdict" }, VERDICTS);
  const owner = h("input", { name: "owner", maxlength: 100, size: 16 });
  const together = h("input", { type: "checkbox", checked: true });
  const offer = h("span");
  const also = h("label.inline", { hidden: true }, together, offer);
  /** @type {string[]} */
  let others = [];
  let shown = "";

  /**
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   */
  async function decide(method, path, body) {
    for (const each of [id, ...(together.checked ? others : [])]) {
      await call(method, `/alarms/${each}/${path}`, { body });
    }
    await refresh();
    return success(body ? "The decision is saved." : "Acknowledged.");
  }
  const chosen = () => ({ verdict: verdict.value || null, owner: owner.value.trim() || null });
  const controls = h("div.row", {}, field("Verdict", verdict), field("Owner", owner));
  const node = form(
    "Save the decision",
    () => decide("PUT", "assessment", chosen()),
    controls,
    also,
  );
  const acknowledge = () => attempt(node.outcome, seen, () => decide("POST", "acknowledge"));
  const seen = h("button", { type: "button", onclick: acknowledge }, "Only acknowledge");
  node.button.after(seen);

  /**
   * @param {Alarm} alarm
   * @param {Alarm[]} group
   */
  node.show = ({ assessment, attention }, group) => {
    others = group.map((alarm) => alarm.id).filter((other) => other !== id);
    also.hidden = !others.length;
    fill(offer, `Also for ${count(others.length, "other monitor")} that found this outbreak`);
    // Else what is being typed would be lost at each refresh.
    const state = JSON.stringify([assessment, attention === "returned"]);
    if (state === shown) return;
    shown = state;
    const isVoid = attention === "returned" && assessment?.verdict === "dismissed";
    verdict.value = isVoid ? "" : (assessment?.verdict ?? "");
    owner.value = assessment?.owner ?? "";
  };
  return node;
}

/**
 * `show` takes the alarm, and all the alarms of its outbreak.
 * @param {Me} me
 * @param {string} id
 * @param {() => Promise<void>} refresh
 */
export function decisionCard(me, id, refresh) {
  const state = live("div", standing);
  const controls = (mayInvestigate(me) ? verdictForm : borrowedAcknowledgement)(id, refresh);
  const node = card("Decision", state, controls);
  /**
   * @param {Alarm} alarm
   * @param {Alarm[]} group
   */
  node.show = (alarm, group) => {
    state.show(alarm);
    controls.show?.(alarm, group);
  };
  return node;
}
