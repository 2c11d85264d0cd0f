// The server's messages name settings as the API has them. On a page they get the page's words.

/** @type {Record<string, string>} */
const TERMS = {
  alarms_per_year: "alarms a year",
  false_alarm_every: "time between false alarms",
  window: "longest cluster",
  min_window: "shortest cluster",
  resolve_after: "quiet steps until an alarm ends",
  max_regions: "most regions in a cluster",
  max_radius: "largest radius",
  detector: "method",
  radius: "near is within",
  lag: "close in time is within",
  expected: "expected cases",
  start: "first period",
  end: "last period",
  url: "address",
  keep: "fields to keep",
  until: "last day",
  permutation: "cases alone",
  poisson: "population",
  bernoulli: "cases and controls",
  expectation: "the stream's own past",
  multiscale: "Multiscale",
  knox_cusum: "Knox CUSUM",
  farrington: "Farrington flexible",
  ears: "EARS",
  b: "years of history",
  min_sigma: "least standard deviation",
};

/** @param {string} name Such as `threshold.alarms_per_year`. */
function term(name) {
  const path = name.toLowerCase().replace(/(\.\d+)+$/, "");
  const last = path.split(".").at(-1) ?? path;
  if (Object.hasOwn(TERMS, last)) return TERMS[last];
  return /^[a-z_.]+$/.test(name) ? name.replace(/[_.]/g, " ") : name;
}

/** @param {string} text */
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} message */
export function plain(message) {
  return message
    .replace(/^([A-Za-z][a-z_.0-9]*): /, (_, name) => `${capitalised(term(name.toLowerCase()))}: `)
    .replace(/`([^`]*)`/g, (_, name) => `“${term(name)}”`)
    .replace(/\b(?:Input|Value error,) (should )?/, (_, should) => (should ? "it should " : ""));
}

/** @param {string} message */
export const sentence = (message) => capitalised(plain(message)).replace(/(?<![.?])$/, ".");
