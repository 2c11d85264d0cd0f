// The result of a nowcast.

import { nowcastChart } from "../charts/nowcast.js";
import { card, h, table, unbroken } from "../dom.js";
import { number, percent, unit } from "../words.js";

/**
 * @typedef {{period: string} & Record<"reported" | "completeness" | "low" | "median" | "high",
 *   number>} Period
 * @typedef {{as_of: string, periods: Period[], regions: {region: string, periods: Period[]}[]}} Result
 * @typedef {{interval: number, region?: string, stratum?: string, source?: string}} Settings
 */

/**
 * @param {string} first The heading of the first column.
 * @param {[string, Period][]} rows
 * @param {number} interval
 */
const figures = (first, rows, interval) =>
  table(
    [
      first,
      ">Reported",
      ">Usually in by now",
      ">Likely total",
      `>${number(100 * interval)}% interval`,
    ],
    rows.map(([name, { reported, completeness, low, median, high }]) => [
      name,
      number(reported),
      percent(completeness),
      number(median),
      unbroken(`${number(low)} to ${number(high)}`),
    ]),
  );

/**
 * @param {{config: Settings, result: Result, stream: import("./records.js").Stream,
 *   regions: {names: Map<string, string>} | null}} analysis
 */
export function nowcastResult({ config, result, stream, regions }) {
  const { periods } = result;
  const period = unit(stream.period ?? "day");
  const picture = nowcastChart(config.interval);
  const column = (/** @type {keyof Period} */ name) => periods.map((row) => row[name]);
  const [label, reported] = [column("period"), column("reported")];
  picture.show({
    period,
    label,
    reported,
    low: column("low"),
    median: column("median"),
    high: column("high"),
  });
  const name = (/** @type {string} */ region) => regions?.names.get(region) ?? region;
  const part = [config.region && name(config.region), config.stratum, config.source].filter(
    Boolean,
  );
  /** @type {[string, Period][]} */
  const newest = result.regions.map((of) => [name(of.region), of.periods[of.periods.length - 1]]);
  /** @type {[string, Period][]} */
  const byPeriod = periods.map((row) => [row.period, row]);
  return [
    h(
      "p",
      {},
      `The cases${part.length ? ` of ${part.join(", ")}` : ""}, with the reports up to ${result.as_of}.`,
    ),
    card("Reported and likely totals", picture),
    h(
      "div.columns",
      {},
      card("Newest first", figures("Period", byPeriod.reverse(), config.interval)),
      newest.length > 0 &&
        card(`By region, ${label.at(-1)}`, figures("Region", newest, config.interval)),
    ),
  ];
}
