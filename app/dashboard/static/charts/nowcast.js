// The totals that recent periods will reach once their late reports are in.

import { bars, chart } from "../charts.js";
import { number, unit } from "../words.js";
import { isDrawn } from "./expectation.js";

/** @typedef {Record<"low" | "median" | "high", (number | null)[]>} Nowcast */

const [BAR, LINE, BAND] = ["#8fa9c0", "#0b6b53", "rgba(11, 107, 83, 0.18)"];
const EDGE = { stroke: BAND, width: 1, points: { show: false } };

/** The interval's two ends, then the median. They come first among a chart's series. */
export const NOWCAST = {
  series: [EDGE, EDGE, { stroke: LINE, width: 1.6, points: { show: true, size: 3, fill: LINE } }],
  bands: [{ series: [1, 2], fill: BAND }],
  /** @param {Nowcast} nowcast */
  columns: ({ low, median, high }) => [high, low, median],
  /** @param {Nowcast} nowcast */
  keys: ({ median }, interval = 0.9) =>
    isDrawn(median)
      ? [
          [LINE, "with late reports", "line"],
          [BAND, `its ${number(100 * interval)}% interval`],
        ]
      : [],
  /**
   * @param {Nowcast} nowcast
   * @param {number} n
   */
  read: ({ low, median, high }, n) =>
    median[n] == null
      ? ""
      : ` so far, likely ${number(median[n])} (${number(low[n])} to ${number(high[n])})`,
};

/** @typedef {Nowcast & {period: string, label: string[], reported: number[]}} Corrected */

/** @param {number} interval */
export function nowcastChart(interval) {
  return chart({
    height: 210,
    series: [...NOWCAST.series, bars(BAR)],
    bands: NOWCAST.bands,
    keys: (/** @type {Corrected} */ data) => [[BAR, "reported"], ...NOWCAST.keys(data, interval)],
    scale: {
      range: (/** @type {(number | null)[]} */ ...[, , high]) => [0, Math.max(high ?? 0, 4) * 1.05],
    },
    columns: (/** @type {Corrected} */ data) => [...NOWCAST.columns(data), data.reported],
    read: (/** @type {Corrected} */ data, /** @type {number} */ n) =>
      `${data.label[n]}: ${number(data.reported[n])}${NOWCAST.read(data, n)}`,
    describe: (/** @type {Corrected} */ { period, label }) =>
      `Cases by ${unit(period)} from ${label[0]} to ${label.at(-1)}, as reported and as corrected`,
  });
}
