// A stream's curve, with the choice of a region, a stratum, a monitor and a span of time.

import { get } from "../api.js";
import { isDrawn } from "../charts/expectation.js";
import { streamCurve } from "../charts/stream-curve.js";
import { aside, field, fill, h, select } from "../dom.js";
import { problem } from "../forms.js";
import { count, unit } from "../words.js";
import { regionChoices } from "./mutes.js";

/** @import {Monitor, Regions, Stream} from "./records.js" */

/** @type {Record<string, number[]>} The second is shown at first. */
const SPANS = {
  day: [28, 91, 365, 2000],
  week: [26, 104, 260, 1040],
  month: [12, 48, 120, 480],
  year: [10, 30, 100],
};

/**
 * Whose lines are drawn, and where to find an upper bound that is not.
 * @param {import("../charts/stream-curve.js").Curve} curve
 * @param {Monitor | undefined} monitor
 * @param {boolean} isChosen
 */
function provenance(curve, monitor, isChosen) {
  const name = `the monitor ${curve.monitor}`;
  if (isDrawn(curve.upper_bound)) {
    return `The expected cases and the upper bound are those of ${name}.`;
  }
  const said = isDrawn(curve.expected)
    ? `The expected cases are those of ${name}.`
    : `${isChosen ? "This monitor has no" : "No monitor has"} expected cases for this time.`;
  if (!monitor || monitor.config.baseline || monitor.status === "warming_up") return said;
  /** @type {Record<string, string>} */
  const hints = {
    single: "Choose a region, with all its cases, to see its upper bound.",
    whole: "Its upper bound is for all the cases of the whole map.",
  };
  const hint = hints[monitor.config.zones.shape] ?? "An alarm's page has its zone's upper bound.";
  return `${said} ${hint}`;
}

/**
 * @param {Stream} stream
 * @param {Regions | null} regions
 */
export function curvePanel(stream, regions) {
  const period = unit(stream.period ?? "day");
  const redraw = { onchange: () => draw().catch((error) => fill(caption, problem(error))) };
  const region = select(redraw, regionChoices(regions, "the whole map"));
  const stratum = select(redraw, [["", "all"]]);
  const spans = SPANS[period].map((periods) => [periods, count(periods, period)]);
  const span = Object.assign(select(redraw, spans), { selectedIndex: 1 });
  const strata = field("Stratum", stratum, "label.inline");
  const monitor = select(redraw, []);
  const whose = Object.assign(field("Monitor", monitor, "label.inline"), { hidden: true });
  /** @type {Monitor[]} */
  let expecting = [];
  let chosen = "";
  monitor.addEventListener("input", () => {
    chosen = monitor.value;
  });
  const [picture, caption] = [streamCurve(), h("div")];
  let [asked, drawn] = [0, ""];

  async function draw() {
    const mine = ++asked;
    const query = { region: region.value, stratum: stratum.value, periods: span.value };
    /** @type {import("../charts/stream-curve.js").Curve} */
    const curve = await get(`/streams/${stream.name}/curve`, { ...query, monitor: chosen });
    if (mine !== asked) return;
    const offered = [...stratum.options].map((option) => option.value);
    const fresh = curve.strata.filter((name) => !offered.includes(name));
    stratum.append(...fresh.map((name) => new Option(name, name)));
    strata.hidden = stratum.options.length < 2;
    picture.hidden = !curve.label.length;
    picture.show(curve);
    monitor.value = curve.monitor ?? "";
    const shown = expecting.find(({ name }) => name === curve.monitor);
    const source = provenance(curve, shown, Boolean(chosen));
    const late = isDrawn(curve.nowcast.median) && shown?.config.late_reports;
    const due = late && " For recent periods, it expects only the reports that are due by now.";
    fill(caption, curve.label.length ? aside(source, due) : aside("This stream has no data yet."));
  }

  const places = region.options.length > 1 && field("Region", region, "label.inline");
  const choices = h("div.row", {}, places, strata, whose, field("The last", span, "label.inline"));
  const head = h("div.row.apart", {}, h("h2", {}, "Cases over time"), choices);
  const node = h("section.card", {}, head, picture, caption);
  /**
   * @param {number} version
   * @param {Monitor[]} monitors
   */
  node.show = async (version, monitors) => {
    expecting = monitors.filter(({ config }) => config.zones && config.detector.kind !== "count");
    const names = expecting.map(({ name }) => name);
    if (names.join() !== [...monitor.options].map((option) => option.value).join()) {
      monitor.replaceChildren(...names.map((name) => new Option(name, name)));
      chosen = names.includes(chosen) ? chosen : "";
    }
    whose.hidden = names.length < 2;
    const passes = monitors.map((monitor) => monitor.updated_at);
    const state = [version, new Date().getHours(), passes].join();
    if (state !== drawn) await draw();
    drawn = state;
  };
  return node;
}
