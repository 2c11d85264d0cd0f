// Whatever keeps alarms from people. "No alarms" must not reassure while there is any.

import { h, link } from "../dom.js";
import { count } from "../words.js";
import { plain } from "./plain-words.js";

/** @import {Trouble} from "./records.js" */

/** @type {Record<string, string>} */
const NOUNS = {
  no_workers: "stopped service",
  redis_down: "stopped service",
  refused: "refusal",
  webhook_failing: "failing webhook",
  webhook_disabled: "disabled webhook",
  monitor_failed: "failed monitor",
  monitor_behind: "delayed monitor",
  monitor_warming_up: "unready monitor",
  unmonitored: "unmonitored stream",
  uninterpreted: "unclear hospital feed",
  source_silent: "silent source",
  muted: "mute",
};
const SHOWN = 3;

/**
 * A webhook that serves many streams is told of once.
 * @param {Trouble[]} troubles
 */
function distinct(troubles) {
  /** @type {Map<string, {trouble: Trouble, streams: string[]}>} */
  const found = new Map();
  for (const trouble of troubles) {
    const place = trouble.kind.startsWith("webhook") ? trouble.webhook : trouble.stream;
    const key = `${place} ${trouble.summary}`;
    const entry = found.get(key) ?? { trouble, streams: [] };
    if (trouble.stream) entry.streams.push(trouble.stream);
    found.set(key, entry);
  }
  return [...found.values()];
}

/** @param {{trouble: Trouble, streams: string[]}} entry */
function item({ trouble, streams }) {
  const [first] = streams;
  const where =
    streams.length > 1
      ? count(streams.length, "stream")
      : first && link(`/streams/${first}`, first);
  return h("li", {}, where && [where, ": "], plain(trouble.summary));
}

/** @param {Trouble[]} troubles */
export function troubleList(troubles) {
  const entries = distinct(troubles);
  if (!entries.length) return null;
  const nouns = entries.map(({ trouble }) => NOUNS[trouble.kind] ?? "other problem");
  const tally = [...new Set(nouns)].map((noun) =>
    count(nouns.filter((other) => other === noun).length, noun),
  );
  const rest = entries.slice(SHOWN);
  return h(
    "div.warning.troubles",
    { role: "status" },
    h("p", {}, `Outbreaks could be missed: ${tally.join(", ")}.`),
    h("ul.small", {}, entries.slice(0, SHOWN).map(item)),
    rest.length > 0 &&
      h("details.small", {}, h("summary", {}, `${rest.length} more`), h("ul", {}, rest.map(item))),
  );
}
