// The lines that a curve's cases are set against. A monitor may have both, one or neither.

import { COLOURS } from "../scales.js";
import { number } from "../words.js";

/** @typedef {Record<"expected" | "upper_bound", (number | null)[]>} Lines */

export const BOUND = {
  stroke: "#762a83",
  width: 1.6,
  points: { show: false },
};

/** @param {(number | null)[]} values */
export const isDrawn = (values) => values.some((value) => value != null);

/** @param {Lines} lines */
export const lineKeys = ({ expected, upper_bound }) => [
  ...(isDrawn(expected) ? [[COLOURS.ink, "expected", "line"]] : []),
  ...(isDrawn(upper_bound) ? [[BOUND.stroke, "upper bound", "line"]] : []),
];

/**
 * @param {Lines} lines
 * @param {number} n
 */
export const readLines = ({ expected, upper_bound }, n) =>
  (isDrawn(expected) ? `, expected ${number(expected[n])}` : "") +
  (isDrawn(upper_bound) ? `, upper bound ${number(upper_bound[n])}` : "");
