// Quietening a stream, or one of its regions, until a date.

import { all, call } from "../api.js";
import { aside, card, field, h, live, select } from "../dom.js";
import { attempt, form, success } from "../forms.js";
import { moment } from "../words.js";
import { mayInvestigate } from "./records.js";

/**
 * @import {Me, Regions, Stream} from "./records.js"
 * @typedef {{id: string, region: string | null, name: string | null, until: string,
 *   reason: string | null, by: string}} Mute
 */

const WEEK_MS = 7 * 86_400_000;

/**
 * @param {Regions | null} regions
 * @param {string} whole What no choice of a region is called.
 */
export function regionChoices(regions, whole) {
  const areas = (regions?.areas ?? []).toSorted((a, b) => a.name.localeCompare(b.name));
  return [["", whole], ...(areas.length > 1 ? areas.map(({ id, name }) => [id, name]) : [])];
}

/**
 * `notices` tell of the mutes in force, and `card` adds one.
 * @param {Me} me
 * @param {Stream} stream
 * @param {Regions | null} regions
 */
export function mutesPanel(me, stream, regions) {
  const path = `/streams/${stream.name}/mutes`;
  const outcome = h("div", { "aria-live": "polite" });
  const refresh = async () => list.show(await all(path));

  /** @param {Mute} mute */
  function notice({ id, region, name, until, reason, by }) {
    const where = name ?? region ?? "the whole stream";
    const end = () => attempt(outcome, button, () => call("DELETE", `${path}/${id}`).then(refresh));
    const button = h("button", { "aria-label": `Unmute ${where}`, onclick: end }, "Unmute");
    const text = `${by} has muted ${where} until ${until}${reason ? `: ${reason}` : "."}`;
    return h("p.warning.row.apart", {}, text, mayInvestigate(me) && button);
  }
  const list = live("div", (/** @type {Mute[]} */ mutes) => mutes.map(notice));

  /** @param {Record<string, string>} values */
  async function submit({ region, until, reason }) {
    const body = { region: region || null, until, reason: reason.trim() || null };
    const mute = await call("POST", path, { body });
    await refresh();
    return success(`Muted until ${mute.until}. It can be ended at the top of this page.`);
  }
  const nextWeek = moment(Date.now() + WEEK_MS).slice(0, 10);
  const controls = h(
    "div.row",
    {},
    field("What to mute", select({ name: "region" }, regionChoices(regions, "the whole stream"))),
    field("Last day", h("input", { name: "until", type: "date", value: nextWeek, required: true })),
    field("Reason", h("input", { name: "reason", maxlength: 100 })),
  );
  const about = aside(
    "Alarms there are still stored, but nobody is told. Those still open afterwards are sent then.",
  );
  return {
    notices: [list, outcome],
    card: mayInvestigate(me) && card("Mute", about, form("Mute", submit, controls)),
    refresh,
  };
}
