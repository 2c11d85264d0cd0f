// One line for each stream, and the filter over them.

import { sparkline } from "../charts/sparkline.js";
import { badge, field, h, link, select } from "../dom.js";
import { count, number, unit } from "../words.js";

/** @import {Outbreak, StreamHealth} from "./records.js" */

/** The troubles that a line has room for, the gravest first. */
const FAULTS = [
  ["monitor_failed", "failed"],
  ["unmonitored", "no monitor"],
  ["monitor_behind", "behind"],
  ["source_silent", "silent"],
  ["uninterpreted", "unclear"],
  ["muted", "muted"],
  ["monitor_warming_up", "learning"],
];

/** @param {StreamHealth} stream */
const faultOf = (stream) =>
  FAULTS.find(([kind]) => stream.troubles.some((trouble) => trouble.kind === kind))?.[1];

/**
 * @param {StreamHealth} stream
 * @param {Outbreak[]} outbreaks
 */
const toDoIn = (stream, outbreaks) =>
  outbreaks.filter((outbreak) => outbreak.to_do && outbreak.stream === stream.name).length;

/** @param {StreamHealth} stream */
function latest({ recent: { label, observed, is_open }, period }) {
  const at = label.length - (is_open && label.length > 1 && !observed.at(-1) ? 2 : 1);
  if (at < 0) return h("span.soft.small", {}, "no data");
  const title = `Cases in the ${unit(period ?? "day")} ${label[at]}`;
  return h("span.soft.small", { title }, number(observed[at]));
}

/**
 * @param {StreamHealth} stream
 * @param {Outbreak[]} outbreaks
 */
function row(stream, outbreaks) {
  const [toDo, fault] = [toDoIn(stream, outbreaks), faultOf(stream)];
  const statuses = stream.monitors.map((monitor) => monitor.status);
  const calm = statuses.includes("calibrating")
    ? badge("calibrating", "starting")
    : badge("quiet", statuses.includes("alarm") ? "dismissed" : "quiet");
  return h(
    "li",
    {},
    link(`/streams/${stream.name}`, stream.name),
    sparkline(stream.recent),
    latest(stream),
    h(
      "span",
      {},
      toDo > 0 && badge("open", count(toDo, "alarm")),
      fault && badge("failed", fault),
      !toDo && !fault && calm,
    ),
  );
}

/**
 * @param {StreamHealth[]} streams
 * @param {Outbreak[]} outbreaks
 */
export function streamRows(streams, outbreaks) {
  const sorted = streams.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  const rows = sorted.map((stream) => row(stream, outbreaks));
  return h("ul.card.streams", {}, rows);
}

/**
 * Its words are looked for in the streams' names, and in the sentences and owners of alarms.
 * @param {() => void} changed
 */
export function overviewFilter(changed) {
  const words = h("input", { type: "search", size: 22, oninput: changed });
  const state = select({ onchange: changed }, [
    ["", "all streams"],
    ["alarms", "those with alarms"],
    ["faults", "those with a problem"],
  ]);
  /** @param {string} text */
  const matches = (text) =>
    String(words.value)
      .toLowerCase()
      .split(/\s+/)
      .every((word) => text.toLowerCase().includes(word));
  /** @param {Outbreak} outbreak */
  const told = ({ stream, alarms }) =>
    [stream, ...alarms.flatMap((alarm) => [alarm.summary, alarm.assessment?.owner])].join(" ");

  return {
    node: h(
      "div.row",
      { role: "search" },
      field("Filter", words, "label.inline"),
      field("Show", state, "label.inline"),
    ),
    /**
     * @param {StreamHealth[]} streams
     * @param {Outbreak[]} outbreaks
     */
    apply(streams, outbreaks) {
      const found = outbreaks.filter((outbreak) => matches(told(outbreak)));
      const shown = streams
        .filter(({ name }) => matches(name) || found.some(({ stream }) => stream === name))
        .filter((stream) => state.value !== "alarms" || toDoIn(stream, outbreaks))
        .filter((stream) => state.value !== "faults" || faultOf(stream));
      const names = new Set(shown.map(({ name }) => name));
      return { streams: shown, outbreaks: found.filter(({ stream }) => names.has(stream)) };
    },
  };
}
