// The result of each kind of analysis.

import { atlas } from "./atlas.js";
import { contextTree } from "./context-pictures.js";
import { aside, card, empty, figures, h, table, unbroken, warnings } from "./dom.js";
import { riskMap } from "./risk-pictures.js";
import { COLOURS, legend } from "./scales.js";
import { nowcastResult } from "./views/nowcast-result.js";
import { count, method, number, percent, place, range, span, unit } from "./words.js";

export const TITLES = {
  scan: "Where are there too many cases? (scan)",
  replay: "What would a monitor have raised in the past? (replay)",
  nowcast: "How many recent cases are still to be reported? (nowcast)",
  knox_test: "Do nearby cases also fall close in time? (Knox test)",
  evaluation: "How soon would an outbreak be found? (evaluation)",
  risk_map: "Where is risk really raised? (risk map)",
  context_tree: "How far do cases depend on each other? (context tree)",
};

const PICTURES = { scan, replay, nowcast: nowcastResult, knox_test: knoxTest, evaluation, risk_map: riskMap, context_tree: contextTree };
const CLUSTERS_SHOWN = 15;

export function analysisPictures(config, result, stream, regions) {
  return [
    warnings(result.warnings),
    PICTURES[config.kind]({ config, result, stream, regions }),
    h("details.on-screen", {}, h("summary", {}, "Settings"), h("pre.scrolls", {}, JSON.stringify({ ...config, lattice: undefined }, null, 2))),
  ];
}

function scan({ result: { clusters, study }, regions }) {
  const scope = h("p", {}, `${count(study.cases, "case")} in ${count(study.regions, "region")}, from ${study.start} to ${study.end}.`);
  if (!clusters.length) return [scope, empty("No cluster has more cases than expected.")];
  const shown = clusters.slice(0, CLUSTERS_SHOWN);
  const shades = [[COLOURS.alarm, "p ≤ 0.05"], ["#fbc5a8", "could be chance, or untested"]];
  const shade = (cluster) => shades[cluster.p_value != null && cluster.p_value <= 0.05 ? 0 : 1][0];
  const held = new Map(shown.flatMap((cluster, rank) => cluster.regions.map((id) => [id, rank])));
  const rankAt = (area) => held.get(regions.areas[area].id);
  const map = atlas(regions, "Map of the clusters");
  map.paint(
    (area) => (rankAt(area) == null ? COLOURS.plain : shade(shown[rankAt(area)])),
    (area) => (rankAt(area) == null ? "" : `: cluster ${rankAt(area) + 1}`),
  );
  map.mark(shown.slice(0, 1), { named: true });
  const rows = shown.map((cluster, rank) => [
    rank + 1,
    [place(cluster, regions.names), h("div.soft.small", {}, unbroken(range(cluster.start, cluster.end)))],
    number(cluster.observed),
    number(cluster.expected),
    number(cluster.p_value, 3),
  ]);
  return [
    scope,
    h("div.columns", {},
      card("Clusters", map, legend([...shades, [COLOURS.ink, "the most likely", "line"]])),
      card("Most likely first", table([">#", "Where and when", ">Cases", ">Expected", ">p"], rows),
        clusters.length > shown.length && aside(`And ${clusters.length - shown.length} weaker ones.`))),
  ];
}

function replay({ config, result }) {
  const rates = (key, heading, rows) => table([`>${heading}`, ">Alarms a year", ">Steps above it"],
    rows.map((row) => [number(row[key], 4), number(row.alarms_per_year), percent(row.share_exceeding)]));
  const rarest = [...result.alarms].sort((a, b) => b.rarity_days - a.rarity_days).slice(0, CLUSTERS_SHOWN);
  return [
    h("p", {}, `${method(config.monitor)}, from ${result.start} to ${result.end}.`),
    figures([["alarms", number(result.alarms.length)], ["a year", number(result.alarms_per_year)],
      ["of steps above the threshold", percent(result.share_exceeding)], ["signals held back", number(result.signals)]]),
    h("div.columns", {},
      card("The rarest alarms", rarest.length
        ? table(["What", ">Once in"], rarest.map((alarm) => [alarm.summary, unbroken(span(alarm.rarity_days))]))
        : aside("It would have raised none.")),
      h("div.stack", {},
        result.thresholds.length > 0 && card("At fixed thresholds", rates("value", "Threshold", result.thresholds)),
        result.budgets.length > 0 && card("With other budgets", rates("budget", "Budget", result.budgets)))),
  ];
}

function knoxTest({ config, result, stream }) {
  const { pairs } = result;
  const near = `${number(config.radius, 2)}${stream.coordinates === "planar" ? "" : " km"}`;
  const p = result.p_value ?? result.poisson_p_value;
  return [
    h("p", {}, `Among ${count(result.events, "case")}, ${count(result.observed, "pair")} lie within ${near} and ${count(config.lag, "day")} of each other. `,
      p <= 0.05 ? "That is more than chance explains." : "Chance could explain that."),
    figures([["close pairs", number(result.observed)], ["expected", number(result.expected)], ["ratio", number(result.relative_risk, 2)], ["p-value", number(p, 3)]]),
    h("div.columns", {}, card("Pairs of cases", table(["", ">Close in time", ">Apart in time"], [
      ["Near", number(pairs.both), number(pairs.near_only)],
      ["Far", number(pairs.recent_only), number(pairs.neither)],
    ]))),
  ];
}

function evaluation({ config: { outbreak, replicates }, result, stream }) {
  const period = unit(stream.period);
  const figure = (found, digits) => (found ? `${number(found.value, digits)} ± ${number(found.standard_error, digits)}` : "–");
  const rows = result.monitors.map((monitor) => [
    method(monitor.config),
    percent(monitor.detected?.value),
    number(monitor.median_delay),
    figure(monitor.delay, 2),
    figure(monitor.run_length, 0),
    percent(monitor.sensitivity?.value),
    percent(monitor.predictive_value?.value),
  ]);
  const headings = ["Monitor", ">Found", ">Median delay", ">Mean delay", `>Quiet ${period}s per false alarm`, ">Struck regions named", ">Named regions struck"];
  return [
    h("p", {}, `${count(replicates, "outbreak")} at ${number(outbreak.risk, 2)} times the usual risk were planted in counts like this stream's, `,
      `which has ${number(result.background.cases_per_period)} cases a ${period}.`),
    card("Results", table(headings, rows), aside(`Delays are in ${period}s; 0 is the ${period} in which the outbreak began.`)),
  ];
}
