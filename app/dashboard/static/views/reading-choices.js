// The choices for reading a file of observations: their controls, and their names in sentences.

import { field, h, select } from "../dom.js";

/**
 * @typedef {object} Choice
 * @property {string} label
 * @property {Record<string, string>} [values] What each is called. Without them, text is typed.
 * @property {string} [example]
 * @property {boolean} [ofCounts]
 */

const UNKNOWN = { missing: "missing", zero: "zero" };

/** @type {Record<string, Choice>} */
export const CHOICES = {
  replace: {
    label: "Stored rows that the file lacks",
    values: { false: "stay", true: "are withdrawn" },
  },
  cumulative: {
    label: "The counts are",
    values: { false: "new cases", true: "running totals" },
    ofCounts: true,
  },
  where: { label: "Only rows where", example: "disease=measles; status!=discarded" },
  split: { label: "One stream for each value of", example: "disease" },
  date_format: {
    label: "Dates",
    values: {
      day_first: "day first",
      month_first: "month first",
      spreadsheet: "spreadsheet numbers",
      year_week: "year and week",
    },
  },
  replace_since: { label: "First day to replace", example: "2026-01-01" },
  replace_until: { label: "Last day to replace", example: "2026-12-31" },
  midnight_utc: { label: "Midnight UTC is", values: { date: "a date", instant: "an instant" } },
  distant: { label: "Dates far from the rest", values: { refuse: "refuse", keep: "keep" } },
  other_regions: { label: "Regions not on the map", values: { refuse: "refuse", skip: "skip" } },
  preset: { label: "Layout", values: { sinan: "SINAN export" } },
  across: {
    label: "The headings are",
    values: { period: "periods", region: "regions", stratum: "strata" },
    ofCounts: true,
  },
  year: { label: "Year, if the file has none", example: "2026", ofCounts: true },
  repeats: {
    label: "Rows for one cell",
    values: { refuse: "refuse", sum: "add up" },
    ofCounts: true,
  },
  reports: {
    label: "Later report dates",
    values: { add: "add to earlier ones", replace: "replace earlier ones" },
    ofCounts: true,
  },
  falls: {
    label: "A total that falls",
    values: { revise: "corrects earlier counts", zero: "counts as 0", restart: "starts again" },
    ofCounts: true,
  },
  negatives: {
    label: "Negative counts",
    values: { refuse: "refuse", zero: "zero" },
    ofCounts: true,
  },
  totals: {
    label: "Totals beside their parts",
    values: { skip: "skip", keep: "keep" },
    ofCounts: true,
  },
  suppressed: { label: "Marks such as <5", values: UNKNOWN, ofCounts: true },
  dash: { label: "A dash", values: UNKNOWN, ofCounts: true },
  blank: { label: "A blank count", values: UNKNOWN, ofCounts: true },
};

/**
 * Left alone, it sends nothing, so that the stream's mapping or the file decides.
 * @param {string} name
 * @returns {HTMLElement}
 */
export function control(name) {
  const { label, values, example } = CHOICES[name];
  if (values) return field(label, select({ name }, [["", "as usual"], ...Object.entries(values)]));
  const tag = name === "where" ? "label.wide" : "label";
  return field(label, h("input", { name, placeholder: example, size: 10 }), tag);
}

/**
 * @param {string} name
 * @param {string} value
 */
const named = (name, value) => `${CHOICES[name].label}: ${CHOICES[name].values?.[value] ?? value}`;

/**
 * What a dry run has applied, whether it was asked for, stored or detected.
 * @param {Record<string, any>} how
 * @returns {string[]}
 */
export function choicesMade(how) {
  const conditions = Object.entries({ where: "=", where_not: "!=" }).flatMap(([name, sign]) =>
    Object.entries(how[name] ?? {}).map(([column, one]) => column + sign + [one].flat().join(", ")),
  );
  /** @type {Record<string, unknown>} */
  const made = { ...how, where: conditions.join("; ") || null, date_format: null };
  return Object.keys(CHOICES)
    .filter((name) => made[name] != null)
    .map((name) => named(name, String(made[name])));
}

export const CONFIRMATION = "Yes, withdraw most of what is stored";

/**
 * The server names options as a query has them, and here they are controls.
 * @param {string} message
 */
export function inFormWords(message) {
  return message
    .replace(/\b(give|see) (replace_\w+)/, (_, __, name) => `set “${CHOICES[name]?.label ?? name}”`)
    .replace(/\bgive confirm=true/, `tick “${CONFIRMATION}”`)
    .replace(/\b(?:give |use )?column=(\w+=[^\s,;]*)/g, (all, pair) =>
      all.replace(/^(give|use) /, "set ").replace(`column=${pair}`, `“Columns: ${pair}”`),
    )
    .replace(/(?<![\w“=])(give |use )?([a-z_]+)=([^\s,;)”]+)/g, (all, verb, name, value) =>
      Object.hasOwn(CHOICES, name) ? `${verb ? "set " : ""}“${named(name, value)}”` : all,
    );
}
