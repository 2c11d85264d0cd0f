// The open outbreaks as a list to work through, in the order that the server gives.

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
function entry(outbreak) {
  const { stream, attention, summary, lead, rarity_days, acknowledged_by: seenBy } = outbreak;
  const owner = outbreak.assessment?.owner;
  const monitors = new Set(outbreak.alarms.map((alarm) => alarm.monitor)).size;
  const facts = [
    rarity_days && `Once in ${span(rarity_days)}`,
    owner ? `Owner: ${owner}` : seenBy && `Seen by ${seenBy}`,
    monitors > 1 && `Found by ${monitors} monitors`,
  ];
  return h(
    "li",
    {},
    h("div", {}, attentionBadge(attention)),
    h("div", {}, h("strong", {}, stream), ": ", link(`/alarms/${lead}`, summary)),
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
