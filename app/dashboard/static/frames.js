// Observed and expected cases of each area through time.
//
// A source of frames is `async (back, periods) => {start, end, steps, observed, expected}`, over
// the `periods` that end `back` before the latest: what the API gives as a monitor's cells.

import { number } from "./words.js";

// From a whole table, by period and then area.
export function ofTable(labels, observed, expected) {
  return async (back, periods) => {
    const end = Math.max(1, labels.length - back);
    const first = Math.max(0, end - periods);
    const sum = (rows) =>
      rows[first].map((_, area) =>
        rows.slice(first, end).reduce((total, row) => (row[area] == null ? total : total + row[area]), null));
    return { start: labels[first], end: labels[end - 1], steps: labels.length, observed: sum(observed), expected: sum(expected) };
  };
}

// Each square is expected to have its share of all the cases, in every period.
export function ofSquares({ periods, counts }) {
  const add = (values) => values.reduce((a, b) => a + b, 0);
  const totals = counts[0].map((_, square) => add(counts.map((row) => row[square])));
  const all = add(totals);
  const expected = counts.map(add).map((cases) => totals.map((total) => (cases * total) / all));
  return ofTable(periods, counts, expected);
}

export const describe = ({ observed, expected }) => (area) =>
  observed[area] == null ? ": no report" : `: ${number(observed[area])} cases, ${number(expected[area])} expected`;
