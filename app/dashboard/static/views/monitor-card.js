// A monitor: its state, its statistic through time, and what became of its alarms.

import { get } from "../api.js";
import { statisticChart } from "../charts.js";
import { aside, badge, h, live, table, unbroken, warnings } from "../dom.js";
import { chance, count, method, number, span } from "../words.js";
import { plain } from "./plain-words.js";

/**
 * @import {Monitor, Verdicts} from "./records.js"
 * @typedef {{summary: string, rarity_days: number}} Signal
 */

const SIGNALS_SHOWN = 8;

/**
 * An alarm stays open for a while after its last step above the threshold.
 * @param {Monitor} monitor
 */
function latestStep({ step, statistic, threshold, probability, open_alarms }) {
  if (statistic == null || threshold == null) return null;
  const when = typeof step === "number" ? `case ${number(step)}` : step;
  const figures = `${number(statistic, 2)}, against a threshold of ${number(threshold, 2)}`;
  const lingers = open_alarms > 0 && statistic < threshold;
  return aside(
    `Its statistic at ${when} is ${figures}.`,
    probability != null &&
      ` It puts the chance that an outbreak is under way, anywhere on the map, at ${chance(probability)}.`,
    lingers && " An alarm from an earlier step stays open until it has been quiet for a while.",
  );
}

/** @param {Verdicts} verdicts */
function outcomes({ alarms, confirmed, dismissed }) {
  const decided = `${number(confirmed)} confirmed, ${number(dismissed)} dismissed`;
  return alarms > 0 && aside(`It has raised ${count(alarms, "alarm")}: ${decided}.`);
}

/** @param {Monitor} monitor */
const heading = ({ name, config, status, reason, open_alarms }) => [
  h(
    "div.row.apart",
    {},
    h("strong", {}, name),
    status === "alarm" ? badge(status, count(open_alarms, "open alarm")) : badge(status),
  ),
  aside(method(config), reason && `: ${plain(reason)}`),
];

/** @param {Monitor} monitor */
function facts(monitor) {
  const { record, config, verdicts } = monitor;
  const budget = config.threshold.alarms_per_year;
  const rate = record && `${number(record.alarms_per_year)} alarms a year`;
  return [
    latestStep(monitor),
    outcomes(verdicts),
    aside(
      budget && `Its budget is ${count(budget, "alarm")} a year. `,
      record &&
        record.days >= 365 &&
        `At this threshold, its last ${span(record.days)} give ${rate}.`,
    ),
    warnings(monitor.warnings),
  ];
}

/** @param {Signal[]} signals */
const signalTable = (signals) =>
  table(
    ["What", ">Once in"],
    signals.map((signal) => [signal.summary, unbroken(span(signal.rarity_days))]),
  );

/** @param {unknown} actions What an admin can do with it. */
export function monitorCard(actions) {
  const [head, chart, body] = [live("div", heading), statisticChart(140), live("div", facts)];
  const rows = live("div", signalTable);
  const summary = h("summary", {}, "The latest signals that its budget held back");
  const held = h("details", { hidden: true }, summary, rows);
  const node = h("section.card", {}, head, chart, body, held, actions);
  let drawn = "";
  /** @param {Monitor} monitor */
  node.show = async (monitor) => {
    head.show(monitor);
    body.show(monitor);
    const state = [monitor.version, monitor.step, monitor.updated_at].join();
    if (state === drawn) return;
    const path = `/streams/${monitor.stream}/monitors/${monitor.name}`;
    const [series, signals] = await Promise.all([
      get(`${path}/series`),
      get(`${path}/signals`, { order: "newest", limit: SIGNALS_SHOWN }),
    ]);
    chart.show(series);
    rows.show(signals.items);
    held.hidden = !signals.items.length;
    drawn = state;
  };
  return node;
}
