// What people make of an outbreak: that they have seen it, their verdict, and who looks into it.

import { call } from "../api.js";
import { aside, card, field, h, live, select } from "../dom.js";
import { attempt, form, success } from "../forms.js";
import { moment } from "../words.js";
import { mayInvestigate } from "./records.js";
import { attentionBadge } from "./to-do.js";

/** @import {Entry, Me, Outbreak} from "./records.js" */

const VERDICTS = [
  ["", "none yet"],
  ["investigating", "Investigating"],
  ["confirmed", "Confirmed: an outbreak"],
  ["dismissed", "Dismissed: no outbreak"],
];

const DECISIONS = ["acknowledged", "assessed", "returned"];

/** @type {Record<string, string>} */
const CONSEQUENCES = {
  returned: "It has grown markedly since it was last looked at, so it is back on the to-do list.",
  dismissed: "It is off the to-do list, and nobody is told of it unless it grows markedly.",
  muted: "Its place is muted, so it is off the to-do list and nobody is told of it.",
};

/**
 * @param {string | null} by
 * @param {string | null} at
 */
const setBy = (by, at) => by && at && h("span.soft", {}, ` Set by ${by} on ${moment(at)}.`);

/** @param {Entry} entry */
function inWords({ event, by, verdict, owner }) {
  if (event === "returned") return "It had grown markedly, and returned to the to-do list.";
  if (event === "acknowledged") return `${by} acknowledged it.`;
  const set = Object.entries({ verdict, owner })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => (value ? `set the ${name} to ${value}` : `cleared the ${name}`));
  return `${by} ${set.join(" and ") || "kept the decision"}.`;
}

/** @param {Outbreak} outbreak */
function past({ history = [] }) {
  const entries = history.filter(({ event }) => DECISIONS.includes(event));
  const lines = entries.map((entry) => h("p.small", {}, `${moment(entry.at)}: ${inWords(entry)}`));
  return (
    lines.length > 1 && h("details.on-screen", {}, h("summary", {}, "Who decided what"), lines)
  );
}

/** @param {Outbreak} outbreak */
function standing(outbreak) {
  const { assessment, acknowledged_at, acknowledged_by, attention, state } = outbreak;
  return [
    assessment &&
      h(
        "p",
        {},
        assessment.verdict ? attentionBadge(assessment.verdict) : "No verdict.",
        setBy(assessment.verdict_by, assessment.verdict_at),
        assessment.owner && ` Owner: ${assessment.owner}.`,
        assessment.owner && setBy(assessment.owner_by, assessment.owner_at),
      ),
    acknowledged_at &&
      h("p", {}, `Acknowledged by ${acknowledged_by} on ${moment(acknowledged_at)}.`),
    attention === "new" && !assessment && aside("Nobody has attended to this outbreak yet."),
    state === "open" && CONSEQUENCES[attention] && h("p.warning", {}, CONSEQUENCES[attention]),
    past(outbreak),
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
    field(
      "A note, for investigators only",
      h("textarea", { name: "note", rows: 2, maxlength: 4000 }),
    ),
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
  /** What the fields were last filled from. */
  let saved = { verdict: "", owner: "", version: 0 };
  /** @type {Outbreak | undefined} */
  let latest;

  /** Only what this person has changed, so that another's change to the other field stays. */
  const edits = () => ({
    ...(verdict.value !== saved.verdict && { verdict: verdict.value || null }),
    ...(owner.value.trim() !== saved.owner && { owner: owner.value.trim() || null }),
  });

  /** A field that is being edited keeps what has been typed. */
  function follow() {
    if (!latest) return;
    const edited = edits();
    const [verdictNow, ownerNow] = [latest.assessment?.verdict, latest.assessment?.owner];
    saved = { verdict: verdictNow ?? "", owner: ownerNow ?? "", version: latest.decision_version };
    if (!("verdict" in edited)) verdict.value = saved.verdict;
    if (!("owner" in edited)) owner.value = saved.owner;
  }

  async function save() {
    const body = { ...edits(), decision_version: saved.version };
    try {
      await call("PUT", `/alarms/${id}/assessment`, { body });
    } finally {
      // After a refusal the page shows the other's change, and saving again replaces it.
      await refresh();
      follow();
    }
    return success("The decision is saved.");
  }
  const controls = h("div.row", {}, field("Verdict", verdict), field("Owner", owner));
  const node = form("Save the decision", save, controls);
  const acknowledge = () =>
    attempt(node.outcome, seen, async () => {
      await call("POST", `/alarms/${id}/acknowledge`);
      await refresh();
      return success("Acknowledged.");
    });
  const seen = h("button", { type: "button", onclick: acknowledge }, "Only acknowledge");
  node.button.after(seen);

  /** @param {Outbreak} outbreak */
  node.show = (outbreak) => {
    latest = outbreak;
    // An edit keeps the version that it began from, so the server knows what its author saw.
    if (!Object.keys(edits()).length) follow();
  };
  return node;
}

/**
 * `show` takes the alarm's outbreak.
 * @param {Me} me
 * @param {string} id
 * @param {() => Promise<void>} refresh
 */
export function decisionCard(me, id, refresh) {
  const state = live("div", standing);
  const controls = (mayInvestigate(me) ? verdictForm : borrowedAcknowledgement)(id, refresh);
  const node = card("Decision", state, controls);
  /** @param {Outbreak} outbreak */
  node.show = (outbreak) => {
    state.show(outbreak);
    controls.show?.(outbreak);
  };
  return node;
}
