// Comparing the times of alarms and frames, whose labels may name days, weeks, months or years.

const DAY = 86_400_000;

// The first and the last day of a label, in milliseconds. An epiweek begins a day before.
export function days(label) {
  const [year, part, day] = label.split("-");
  if (day) return [Date.parse(label), Date.parse(label)];
  if (!part) return [Date.parse(`${year}-01-01`), Date.parse(`${year}-12-31`)];
  if (!part.startsWith("W")) return [Date.UTC(year, part - 1), Date.UTC(year, part, 0)];
  const fourth = new Date(`${year}-01-04`);
  const monday = fourth - ((fourth.getUTCDay() + 6) % 7) * DAY + (part.slice(1) - 1) * 7 * DAY;
  return [monday, monday + 6 * DAY];
}

export const lasts = ({ overall }) => [days(overall.start)[0], days(overall.end)[1]];

export const meet = (a, b) => a[0] <= b[1] && b[0] <= a[1];

export function clustersIn(alarms, start, end) {
  const shown = [days(start)[0], days(end)[1]];
  return alarms.filter((alarm) => alarm.state !== "retracted" && meet(lasts(alarm), shown)).map((alarm) => alarm.overall);
}
