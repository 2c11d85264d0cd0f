// A stream's cases over time, against the expected, any upper bound and last year.

import { bars, chart } from "../charts.js";
import { COLOURS } from "../scales.js";
import { number, unit } from "../words.js";
import { BOUND, lineKeys, readLines } from "./expectation.js";
import { NOWCAST } from "./nowcast.js";

/**
 * @typedef {{period: string, label: string[], provisional: boolean[], monitor: string | null,
 *   strata: string[], nowcast: import("./nowcast.js").Nowcast} & import("./expectation.js").Lines
 *   & Record<"observed" | "last_year", (number | null)[]>} Curve
 */

const [BAR, UNDER_WAY, LAST_YEAR] = ["#8fa9c0", "#dbe4ec", "#c2610a"];

/**
 * @param {Curve} curve
 * @param {boolean} isOpen
 */
const casesWhere = ({ observed, provisional }, isOpen) =>
  observed.map((cases, n) => (provisional[n] === isOpen ? cases : null));

/**
 * @param {Curve} curve
 * @param {number} n
 */
const read = (curve, n) =>
  `${curve.label[n]}: ${number(curve.observed[n])}${NOWCAST.read(curve.nowcast, n)}${readLines(curve, n)}, last year ${number(curve.last_year[n])}`;

/** @param {Curve} curve */
function describe({ period, label, observed }) {
  const cases = observed.map((value) => value ?? 0);
  const [sum, most] = [cases.reduce((a, b) => a + b, 0), Math.max(...cases)];
  const times = `by ${unit(period)} from ${label[0]} to ${label.at(-1)}`;
  return `Cases ${times}: ${number(sum)} in all, and at most ${number(most)}`;
}

export function streamCurve() {
  const line = { width: 1.6, points: { show: false } };
  return chart({
    height: 210,
    series: [
      ...NOWCAST.series,
      bars(BAR),
      bars(UNDER_WAY),
      { ...line, stroke: LAST_YEAR, dash: [4, 3] },
      { ...line, stroke: COLOURS.ink },
      BOUND,
    ],
    bands: NOWCAST.bands,
    keys: (/** @type {Curve} */ curve) => [
      [BAR, "cases"],
      [UNDER_WAY, "so far"],
      ...NOWCAST.keys(curve.nowcast),
      ...lineKeys(curve),
      [LAST_YEAR, "last year", "line"],
    ],
    scale: {
      range: (/** @type {(number | null)[]} */ ...[, , high]) => [0, Math.max(high ?? 0, 4) * 1.05],
    },
    columns: (/** @type {Curve} */ curve) => [
      ...NOWCAST.columns(curve.nowcast),
      casesWhere(curve, false),
      casesWhere(curve, true),
      curve.last_year,
      curve.expected,
      curve.upper_bound,
    ],
    read,
    describe,
  });
}
