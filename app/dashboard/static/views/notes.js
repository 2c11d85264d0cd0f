// An alarm's thread of notes.

import { call } from "../api.js";
import { card, field, h, live } from "../dom.js";
import { form } from "../forms.js";
import { count, moment } from "../words.js";

/** @param {import("./records.js").Note[]} notes */
const thread = (notes) => [
  notes.length > 1 && h("p.on-paper.soft", {}, `The last of ${count(notes.length, "note")}:`),
  notes.map(({ at, by, text }, n) =>
    h(
      n < notes.length - 1 ? "div.on-screen" : "div",
      {},
      h("p.soft.small", {}, `${by}, ${moment(at)}`),
      h("p.note.success", {}, text),
    ),
  ),
];

/**
 * @param {string} id
 * @param {() => Promise<void>} refresh
 */
export function notesCard(id, refresh) {
  const notes = live("div", thread);
  const text = h("textarea", { name: "text", rows: 2, maxlength: 4000, required: true });
  async function submit() {
    await call("POST", `/alarms/${id}/notes`, { body: { text: text.value } });
    text.value = "";
    await refresh();
  }
  const adding = form("Add the note", submit, field("A note, for investigators only", text));
  return Object.assign(card("Notes", notes, adding), { show: notes.show });
}
