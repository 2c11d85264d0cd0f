// Numbers and results in plain words.

export function number(value, digits = 1) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && size < 0.001) return value.toExponential(1);
  if (size && size < 10 ** -digits * 5) return value.toLocaleString("en", { maximumSignificantDigits: 2 });
  return value.toLocaleString("en", { maximumFractionDigits: size >= 1000 ? 0 : digits });
}

export const count = (value, noun) => `${number(value, 0)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const range = (start, end) => (start === end ? start : `${start} to ${end}`);
export const unit = (period) => (period === "epiweek" ? "week" : period);

export function moment(text) {
  const date = new Date(text);
  const local = new Date(date - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 16).replace("T", " ");
}

export function duration(seconds) {
  const units = [[86_400, "day"], [3600, "hour"], [60, "minute"]];
  const [size, noun] = units.find(([length]) => seconds >= 2 * length) ?? [1, "second"];
  return count(Math.round(seconds / size), noun);
}

const DETECTORS = {
  shiryaev_roberts: "Shiryaev-Roberts",
  alr: "Adaptive likelihood ratio",
  bayes_factor: "Bayes factor",
  posterior: "Posterior process",
  scan: "Scan statistic",
  knox_cusum: "Knox CUSUM",
  surface: "Knox surface",
  point_shiryaev_roberts: "Point Shiryaev-Roberts",
};
export const method = (config) => DETECTORS[config.detector.kind] ?? config.detector.kind;

// The cluster that an alarm's summary speaks of.
export const described = (alarm) => (alarm.state === "open" ? alarm.cluster : alarm.peak);

// How often chance alone sets this monitor off, where its settings promise that.
function promise(config, period) {
  const every = config?.threshold.false_alarm_every ?? config?.threshold.recurrence;
  if (every == null) return null;
  if (typeof every === "string") {
    return count(parseInt(every), { d: "day", w: "week", y: "year" }[every.at(-1)]);
  }
  return count(every, config.zones ? unit(period) : "case");
}

export function unusual(alarm, config, period) {
  const cluster = described(alarm);
  const times = cluster.relative_risk && `That is ${number(cluster.relative_risk)} times the expected number.`;
  const every = promise(config, period);
  let chance = every && `With no outbreak, this monitor alarms about once in ${every}.`;
  if (cluster.recurrence_days) {
    chance = `Chance alone gives a cluster this strong about once in ${count(Math.round(cluster.recurrence_days), "day")}.`;
  }
  return [times, chance].filter(Boolean).join(" ");
}

export function place(cluster, names) {
  if (!cluster.regions) return `within ${number(cluster.radius, 2)}${"lat" in cluster.centre ? " km" : ""} of ${Object.values(cluster.centre).join(", ")}`;
  const shown = cluster.regions.slice(0, 4).map((id) => names.get(id) ?? id);
  const more = cluster.regions.length - shown.length;
  return shown.join(", ") + (more ? ` and ${more} more` : "");
}
