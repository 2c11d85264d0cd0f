// An alarm's cases. Every look is audited, so they are fetched only when somebody asks.

import { call, download, get } from "../api.js";
import { aside, badge, field, h, select, table, unbroken } from "../dom.js";
import { attempt } from "../forms.js";
import { count, moment, number } from "../words.js";

/**
 * @import {Stream} from "./records.js"
 * @typedef {{id: string, source: string, stratum: string, region: string | null,
 *   region_name: string | null, time?: string, lat?: number, lon?: number, x?: number, y?: number,
 *   kept?: Record<string, string>, period?: string, count?: number, added?: number,
 *   new: boolean}} Line
 * @typedef {{value: string, cases: number}} Share
 * @typedef {{items: Line[], next: string | null, cases: number, added: number,
 *   removed: number, departures: {id: string}[],
 *   last_look: string | null, by_stratum: Share[], by_source: Share[]}} LineList
 * @typedef {[string, (line: Line) => unknown]} Column
 */

const [SHOWN, MOST_DRAWN, SHARES_SHOWN] = [15, 1000, 12];

/** @param {Line} line */
function coordinates({ lat, lon, x, y }) {
  const pair = lat == null ? [x, y] : [lat, lon];
  return pair[0] == null ? null : pair.map((value) => Number(value?.toFixed(5))).join(", ");
}

/**
 * @param {Stream} stream
 * @returns {Column[]}
 */
function columnsOf(stream) {
  /** @type {Column[]} */
  const shared = [
    ["Region", (line) => line.region_name ?? line.region],
    ["Stratum", (line) => line.stratum],
    ["Source", (line) => line.source],
  ];
  if (stream.kind === "counts") {
    return [
      ["Period", (line) => unbroken(line.period)],
      ...shared,
      [">Cases", (line) => line.count],
    ];
  }
  /** @type {Column[]} */
  const kept = stream.keep.map((name) => [` ${name}`, (line) => line.kept?.[name]]);
  return [
    ["Case", (line) => line.id],
    [
      "When",
      (line) => unbroken(line.time?.replace("T00:00:00", "").replace("T", " ").slice(0, 16)),
    ],
    ["Place", coordinates],
    ...shared,
    ...kept,
  ];
}

/**
 * The new ones first, then the latest, then the largest.
 * @param {Line[]} lines
 * @param {Stream} stream
 */
function tables(lines, stream) {
  /** @param {Line} line */
  const rank = (line) => `${Number(line.new)} ${line.time ?? line.period}`;
  const drawn = lines
    .toSorted((a, b) => rank(b).localeCompare(rank(a)) || (b.count ?? 0) - (a.count ?? 0))
    .slice(0, MOST_DRAWN);
  const columns = columnsOf(stream).filter(([, cell]) => drawn.some(cell));
  const headings = columns.map(([heading]) => heading);
  const rows = drawn.map((line) => {
    const [first, ...cells] = columns.map(([, cell]) => cell(line));
    const mark = line.new && [" ", badge("open", line.added ? `+${number(line.added)}` : "new")];
    return [[first, mark], ...cells];
  });
  const rest = rows.slice(SHOWN);
  return [
    rows.length > 0 && table(headings, rows.slice(0, SHOWN)),
    rest.length > 0 &&
      h("details", {}, h("summary", {}, count(rest.length, "more row")), table(headings, rest)),
    lines.length > drawn.length && aside(`The CSV file has all ${number(lines.length)} rows.`),
  ];
}

/**
 * @param {string} title
 * @param {Share[]} shares
 */
function breakdown(title, shares) {
  if (!shares.some(({ value }) => value)) return null;
  const parts = shares.map(({ value, cases }) => `${value || "not given"} (${number(cases)})`);
  const rest = parts.splice(SHARES_SHOWN).length;
  return h("p", {}, h("strong", {}, title), parts.join(", "), rest ? ` and ${rest} more` : "");
}

/** @param {LineList} list */
function tally({ cases, added, last_look }) {
  if (!last_look) return `${count(cases, "case")}. This is your first look.`;
  const since = `added since your look on ${moment(last_look)}`;
  return `${count(cases, "case")}, of which ${added ? number(added) : "none"} ${since}.`;
}

/** @param {LineList} list */
function departed({ removed, departures }) {
  const ids = departures.slice(0, SHOWN).map(({ id }) => id);
  const rest = departures.length > ids.length ? " and more" : "";
  const text = `Since then the list has lost ${count(removed, "case")}: ${ids.join(", ")}${rest}.`;
  return removed > 0 && h("p.warning", {}, text);
}

/**
 * @param {string} id
 * @param {Stream} stream
 */
export function lineListCard(id, stream) {
  const path = `/alarms/${id}/cases`;
  const [list, saved] = [h("div", { "aria-live": "polite" }), h("div", { "aria-live": "polite" })];
  const extent = select({}, [
    ["alarm", "the summary above"],
    ["outbreak", "everywhere it has been"],
  ]);

  async function load() {
    const query = { extent: extent.value, limit: 10_000 };
    /** @type {LineList} */
    const found = await get(path, query);
    for (let page = found; page.next; found.items.push(...page.items)) {
      page = await get(path, { ...query, cursor: page.next });
    }
    show.textContent = "Look again";
    clear.hidden = !found.added && !found.removed;
    return [
      h("p", {}, tally(found)),
      departed(found),
      breakdown("By stratum: ", found.by_stratum),
      breakdown("By source: ", found.by_source),
      tables(found.items, stream),
    ];
  }
  const csv = () =>
    download(path, { extent: extent.value, format: "csv" }, `${stream.name}-${id}-cases.csv`);
  const show = h("button.primary", { onclick: () => attempt(list, show, load) }, "Show the cases");
  const save = h("button", { onclick: () => attempt(saved, save, csv) }, "Save as CSV");
  const cleared = () => call("DELETE", `${path}/marks`).then(load);
  const clear = h(
    "button",
    { hidden: true, onclick: () => attempt(list, clear, cleared) },
    "Clear the marks",
  );
  return h(
    "section.card.on-screen.below",
    {},
    h("h2", {}, "Line list"),
    h("div.row", {}, field("Cases in", extent, "label.inline"), show, save, clear),
    aside("Each look is recorded in the audit trail."),
    saved,
    list,
  );
}
