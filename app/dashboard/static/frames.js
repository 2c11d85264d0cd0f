// Observed and expected cases of each area through time.
//
// A source of frames is `async (back, periods) => {start, end, steps, observed, expected}`, over
// the `periods` that end `back` before the latest: what the API gives as a monitor's cells.

import { clustersIn, days, lasts, meet } from "./periods.js";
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

// In each period a square expects its mean of the earlier ones in which there was no alarm.
// One more case is shared out among them, so that a square which has had none expects some.
export function ofSquares({ periods, counts }, alarms) {
  let [totals, ordinary] = [counts[0].map(() => 1 / counts[0].length), 0];
  const expected = counts.map((row, n) => {
    const means = totals.map((total) => (ordinary ? total / ordinary : null));
    if (!clustersIn(alarms, periods[n], periods[n]).length) [totals, ordinary] = [totals.map((total, square) => total + row[square]), ordinary + 1];
    return means;
  });
  return ofTable(periods, counts, expected);
}

// The squares over an outbreak's periods.
export function frameOf(alarm, squares) {
  const inside = squares.periods.flatMap((label, n) => (meet(days(label), lasts(alarm)) ? [n] : []));
  if (!inside.length || !squares.squares.length) return null;
  return ofSquares(squares, [alarm])(squares.periods.length - 1 - inside.at(-1), inside.length);
}

export const describe = ({ observed, expected }) => (area) =>
  observed[area] == null ? ": no report" : `: ${number(observed[area])} cases, ${number(expected[area])} expected`;
