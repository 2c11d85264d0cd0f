// What a monitor would have raised on the stream's past, under each of several budgets.

import { call, get, Problem } from "../api.js";
import { aside, fill, h, table, warnings } from "../dom.js";
import { count, number, percent } from "../words.js";

/**
 * @import {MonitorConfig, Stream} from "./records.js"
 * @typedef {{budget: number, alarms: number, alarms_per_year: number, latest: string[]}} Trial
 */

const BUDGETS = [1, 3, 6, 12];
const EVERY_MS = 500;

/**
 * A budget replaces every other kind of threshold but the promise about false alarms.
 * @param {MonitorConfig} config
 * @param {number | undefined} alarms_per_year
 * @returns {MonitorConfig}
 */
export const withBudget = (config, alarms_per_year) => ({
  ...config,
  threshold: { false_alarm_every: config.threshold?.false_alarm_every, alarms_per_year },
});

/**
 * The analysis is deleted afterwards, which also cancels it when the form has been closed.
 * @param {Stream} stream
 * @param {MonitorConfig} monitor
 * @param {HTMLElement} outcome
 */
async function replay(stream, monitor, outcome) {
  const body = { kind: "replay", monitor, thresholds: [], budgets: BUDGETS };
  let analysis = await call("POST", `/streams/${stream.name}/analyses`, { body });
  const path = `/analyses/${analysis.id}`;
  try {
    while (analysis.status === "running" && outcome.isConnected) {
      const bar = h("progress", { value: analysis.progress, "aria-label": "Progress" });
      fill(outcome, h("p.row", { "aria-hidden": "true" }, bar, percent(analysis.progress)));
      await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
      analysis = await get(path);
    }
  } finally {
    await call("DELETE", path);
  }
  if (analysis.status !== "done") throw new Problem(422, analysis.reason ?? "it was cancelled");
  return analysis;
}

/** @param {string[]} summaries */
function latest(summaries) {
  if (!summaries.length) return "–";
  const items = summaries.map((summary) => h("li", {}, summary));
  return h("details", {}, h("summary", {}, `The last ${items.length}`), h("ul", {}, items));
}

/**
 * @param {Stream} stream
 * @param {MonitorConfig} monitor
 * @param {HTMLElement} outcome Shows the progress meanwhile.
 * @param {(config: MonitorConfig) => void} choose
 */
export async function preview(stream, monitor, outcome, choose) {
  const { config, result } = await replay(stream, monitor, outcome);
  /** @param {Trial} trial */
  function row({ budget, alarms, alarms_per_year, latest: summaries }) {
    const name = `${budget} a year`;
    const onclick = () => choose(withBudget(config.monitor, budget));
    const use = h("button", { type: "button", "aria-label": `Use ${name}`, onclick }, "Use");
    return [name, number(alarms), number(alarms_per_year), latest(summaries), use];
  }
  const raised = `${count(result.alarms.length, "alarm")}, or ${number(result.alarms_per_year)} a year`;
  return [
    h(
      "p",
      {},
      `From ${result.start} to ${result.end}, these settings would have raised ${raised}.`,
    ),
    table(["Budget", ">Alarms", ">A year", "Which", "Choice"], result.budgets.map(row)),
    result.years < 1 && aside("With under a year of data, a yearly rate is only a rough guide."),
    warnings(result.warnings),
  ];
}
