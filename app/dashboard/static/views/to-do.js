// The open alarms as a list to work through, in the order that the server gives.

import { badge, h, link } from "../dom.js";
import { count, span } from "../words.js";

/** @import {Outbreak} from "./records.js" */

const SHOWN = 7;

/** @type {Record<string, [string, string]>} */
const BADGES = {
  returned: ["open", "has grown"],
  new: ["open", "new"],
  investigating: ["acknowledged", "investigating"],
  confirmed: ["acknowledged", "confirmed"],
  seen: ["acknowledged", "seen"],
};

/** @param {string} attention */
export const attentionBadge = (attention) => badge(...(BADGES[attention] ?? [attention]));

/** @param {Outbreak[]} outbreaks */
export function headline(outbreaks) {
  const toDo = outbreaks.filter((outbreak) => outbreak.to_do).length;
  if (toDo) return `${count(toDo, "alarm")} to attend to`;
  return outbreaks.length ? "Nothing to attend to" : "No open alarms";
}

/** @param {Outbreak} outbreak */
function entry({ stream, attention, alarms }) {
  const [first, ...others] = alarms;
  const owner = alarms.find((alarm) => alarm.assessment?.owner)?.assessment?.owner;
  const seenBy = alarms.find((alarm) => alarm.acknowledged_by)?.acknowledged_by;
  const facts = [
    first.rarity_days && `Once in ${span(first.rarity_days)}`,
    owner ? `Owner: ${owner}` : seenBy && `Seen by ${seenBy}`,
    others.length > 0 && `Found by ${alarms.length} monitors`,
  ];
  return h(
    "li",
    {},
    h("div", {}, attentionBadge(attention)),
    h("div", {}, h("strong", {}, stream), ": ", link(`/alarms/${first.id}`, first.summary)),
    h("div.soft.small", {}, facts.filter(Boolean).join(" · ")),
  );
}

/**
 * @param {Outbreak[]} outbreaks
 * @param {string} [summary] Folds them away under these words.
 */
function list(outbreaks, summary) {
  if (!outbreaks.length) return null;
  const entries = h("ul.to-do", {}, outbreaks.map(entry));
  return summary ? h("details", {}, h("summary", {}, summary), entries) : entries;
}

/** @param {Outbreak[]} outbreaks */
export function toDoList(outbreaks) {
  const toDo = outbreaks.filter((outbreak) => outbreak.to_do);
  const [rest, quietened] = [toDo.slice(SHOWN), outbreaks.filter((outbreak) => !outbreak.to_do)];
  return (
    outbreaks.length > 0 &&
    h(
      "section.card",
      { "aria-label": "To do" },
      list(toDo.slice(0, SHOWN)),
      list(rest, `${rest.length} more to attend to`),
      list(quietened, `${quietened.length} dismissed or muted`),
    )
  );
}
