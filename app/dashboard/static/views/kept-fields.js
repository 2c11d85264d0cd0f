// Which further columns a stream of cases stores for its line lists.

import { call, get } from "../api.js";
import { aside, card, field, h } from "../dom.js";
import { form, success } from "../forms.js";

/** @param {import("./records.js").Stream} stream */
export function keptFieldsCard(stream) {
  const path = `/streams/${stream.name}`;
  const names = h("input", { value: stream.keep.join("; "), placeholder: "age; hospital; PID-8" });

  async function submit() {
    const config = await get(path);
    const keep = String(names.value)
      .split(";")
      .map((part) => part.trim())
      .filter(Boolean);
    const dropped = config.keep.filter((/** @type {string} */ old) => !keep.includes(old));
    if (dropped.length && !confirm(`Erase ${dropped.join(", ")} from all stored cases?`)) return;
    await call("PUT", path, { body: { keep } });
    return success(keep.length ? "Cases sent from now on keep these." : "Nothing further is kept.");
  }
  return card(
    "Further fields for line lists",
    aside("Only investigators and admins see them, and they expire with the case."),
    form("Save the fields", submit, field("Fields to keep, parted by semicolons", names)),
  );
}
