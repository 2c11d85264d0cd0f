// The morning's page: open alarms, then the health of every stream.

import { all } from "./api.js";
import { badge, empty, h, link, live } from "./dom.js";
import { overviewFilter, streamRows } from "./views/stream-rows.js";
import { headline, toDoList } from "./views/to-do.js";
import { troubleList } from "./views/troubles.js";
import { count, moment, unit } from "./words.js";

export function overview(me) {
  let [outbreaks, health] = [[], []];
  const heading = live("h1", (text) => text);
  const problems = live("div", troubleList);
  const alarms = live("div", toDoList);
  const streams = live("div", (found, known) => {
    if (!known) return nothingYet(me);
    return found.length ? streamRows(found, outbreaks) : empty("No stream passes the filter.");
  });
  const filter = overviewFilter(draw);
  const checked = h("p.soft.small");
  function draw() {
    const shown = filter.apply(health, outbreaks);
    alarms.show(shown.outbreaks);
    streams.show(shown.streams, health.length, outbreaks.map(({ stream, to_do }) => [stream, to_do]));
  }
  return {
    title() {
      const open = outbreaks.filter((outbreak) => outbreak.to_do).length;
      return open ? `(${open}) Overview` : "Overview";
    },
    node: [
      h("div.row.apart.lead", {}, h("div", {}, h("div", { "aria-live": "polite" }, heading), checked), filter.node),
      problems,
      alarms,
      h("h2", {}, "Streams ", h("span.soft.small.gloss", {}, "with their last 28 periods, and the latest one's cases")),
      streams,
    ],
    async refresh() {
      const found = await Promise.all([all("/outbreaks"), all("/overview"), all("/troubles")]);
      [outbreaks, health] = found;
      heading.show(headline(outbreaks));
      checked.textContent = `As of ${moment(new Date())}. This page updates by itself.`;
      problems.show(found[2]);
      draw();
    },
  };
}

function nothingYet(me) {
  return me.role === "admin"
    ? empty("There are no streams yet. ", link("/setup", "Set up the first one"), ".")
    : empty("There are no streams that this key may see. An administrator can add them.");
}

export const kindOf = (stream) =>
  (stream.kind === "counts" ? `Counts by ${unit(stream.period)}` : "Single cases") + (stream.map ? ` on the map ${stream.map}` : "");

export const silence = (source, action) =>
  h("p.small", {}, badge("silent"), ` ${source.source || "The unnamed source"} last reported on ${source.last_heard}; it usually does every ${count(source.usual_gap_days, "day")}. `, action);
