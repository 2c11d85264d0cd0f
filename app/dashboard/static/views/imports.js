// The files that a stream was sent last, and taking one back.

import { call, get } from "../api.js";
import { fill, h, table } from "../dom.js";
import { attempt, success } from "../forms.js";
import { count, moment, number } from "../words.js";

/**
 * @typedef {Record<"id" | "created" | "updated" | "withdrawn", number> & {at: string, by: string,
 *   file: string | null, can_undo: boolean, undone_at: string | null}} Import
 */

const HEADINGS = ["Sent", "File", "By", ">New", ">Changed", ">Withdrawn", "Undo"];

export function importList() {
  const list = h("div", {});
  const outcome = h("div", { "aria-live": "polite" });
  let shown = "";

  /** @param {Import} one */
  function undoButton({ id, file, created, updated, withdrawn }) {
    const name = file ?? `import ${id}`;
    const button = h("button", { type: "button", "aria-label": `Undo ${name}` }, "Undo");
    button.addEventListener("click", () => {
      const rows = count(created + updated + withdrawn, "row");
      if (!confirm(`Take back what ${name} did to ${rows}? Later corrections stay.`)) return;
      attempt(outcome, button, async () => {
        await call("POST", `/imports/${id}/undo`);
        await show(shown);
        return success(`Undone: ${name}.`);
      });
    });
    return button;
  }

  /** @param {string} stream */
  async function show(stream) {
    shown = stream;
    fill(outcome);
    /** @type {{items: Import[]}} */
    const { items } = await get(`/streams/${stream}/imports`, { kind: "file", limit: 10 });
    const rows = items.map((one) => [
      moment(one.at),
      one.file,
      one.by,
      ...[one.created, one.updated, one.withdrawn].map((rows) => number(rows)),
      one.undone_at ? "Undone" : one.can_undo && undoButton(one),
    ]);
    if (stream === shown)
      fill(list, rows.length > 0 && [h("h3", {}, "Latest files"), table(HEADINGS, rows)]);
  }

  return { node: h("div", {}, list, outcome), show, hide: () => fill(list) };
}
