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
export const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : percent(share));
export const range = (start, end) => (start === end ? start : `${start} to ${end}`);
export const unit = (period) => (period === "epiweek" ? "week" : period);

export function moment(text) {
  const date = new Date(text);
  const local = new Date(date - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 16).replace("T", " ");
}

const DETECTORS = {
  multiscale: "Multiscale",
  shiryaev_roberts: "Shiryaev-Roberts",
  alr: "Adaptive likelihood ratio",
  bayes_factor: "Bayes factor",
  posterior: "Posterior process",
  scan: "Scan statistic",
  farrington: "Farrington flexible",
  ears: "EARS",
  count: "Number of cases",
  knox_cusum: "Knox CUSUM",
  surface: "Knox surface",
  point_shiryaev_roberts: "Point Shiryaev-Roberts",
};
export const method = (config) => DETECTORS[config.detector.kind] ?? config.detector.kind;

// A rarity, rounded as roughly as it is known.
export function span(days) {
  if (days == null) return "–";
  const [size, noun] = [[365.25, "year"], [30.4, "month"], [7, "week"]].find(([length]) => days >= 2 * length) ?? [1, "day"];
  return count(Math.max(1, Number((days / size).toPrecision(days >= 10 * size ? 2 : 1))), noun);
}

// By the stream's own record: a promise from simulations can be far out on a real feed.
export function unusual(alarm) {
  const cluster = alarm.overall;
  if (cluster.case_limit) return "This monitor goes by the number of cases alone, whatever is usual.";
  const times = cluster.relative_risk && !isBeyondRatio(cluster) && `That is ${number(cluster.relative_risk)} times the expected number.`;
  const rarity = alarm.rarity_days && `Going by its past, this stream gives a cluster this strong about once in ${span(alarm.rarity_days)}.`;
  return [times, rarity].filter(Boolean).join(" ");
}

const isBeyondRatio = (cluster) => cluster.expected < 1e-4 || cluster.observed >= 1000 * Math.max(cluster.expected, 1);

export function measures(cluster) {
  if (cluster.case_limit) return [["enough for an alarm", number(cluster.case_limit)]];
  const expected = ["expected", number(cluster.expected < 1e-4 ? 0 : cluster.expected)];
  if (cluster.upper_bound != null) return [expected, ["upper bound", number(cluster.upper_bound)]];
  return isBeyondRatio(cluster) ? [expected] : [expected, ["times as many", number(cluster.relative_risk)]];
}

export function place(cluster, names) {
  if (cluster.regions?.length === 0) return "no known region";
  if (!cluster.regions) return `within ${number(cluster.radius, 2)}${"lat" in cluster.centre ? " km" : ""} of ${Object.values(cluster.centre).join(", ")}`;
  if (cluster.whole_map) return "the whole map";
  const shown = cluster.regions.slice(0, 4).map((id) => names.get(id) ?? id);
  const more = cluster.regions.length - shown.length;
  return shown.join(", ") + (more ? ` and ${more} more` : "");
}
