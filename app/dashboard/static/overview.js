// The morning's page: open alarms, then the health of every stream.

import { agree } from "./agreement.js";
import { all } from "./api.js";
import { aside, badge, empty, h, link, live, table, unbroken, warnings } from "./dom.js";
import { troubleList } from "./views/troubles.js";
import { count, duration, method, moment, number, unit, unusual } from "./words.js";

const BEHIND_AFTER = 10;

export function overview(me) {
  const alarms = live("div.stack", openAlarms);
  const heading = live("h1", (open, places) => {
    if (!open) return "No open alarms";
    return count(open, "open alarm") + (places < open ? `, in ${count(places, "place")}` : "");
  });
  const streams = live("div.stack", (found) => (found.length ? found.map(streamHealth) : nothingYet(me)));
  const checked = h("p.soft.small.lead");
  let open = 0;
  return {
    title: () => (open ? `(${open}) Overview` : "Overview"),
    node: [h("div", { "aria-live": "polite" }, heading), checked, alarms, h("h2", {}, "Streams and monitors"), streams],
    async refresh() {
      const [found, health, troubles] = await Promise.all([all("/alarms", { state: "open" }), all("/overview"), all("/troubles")]);
      open = found.length;
      const groups = outbreaks(found);
      heading.show(open, groups.length);
      checked.textContent = `As of ${moment(new Date())}. This page updates by itself.`;
      alarms.show(groups, troubles);
      streams.show(health);
    },
  };
}

// One outbreak that several monitors have found is told once, by the one to which it is rarest.
function outbreaks(alarms) {
  const groups = [];
  for (const alarm of [...alarms].sort((a, b) => b.rarity_days - a.rarity_days)) {
    const joins = (group) =>
      group[0].stream === alarm.stream && group.every((other) => other.monitor !== alarm.monitor) && agree(group[0], alarm);
    const group = groups.find(joins);
    if (group) group.push(alarm);
    else groups.push([alarm]);
  }
  return groups;
}

// Those that nobody has seen come first, and of them the rarest.
function openAlarms(groups, problems) {
  const seenBy = (group) => group.find((alarm) => alarm.acknowledged_at)?.acknowledged_by;
  const ordered = [...groups].sort((a, b) => Boolean(seenBy(a)) - Boolean(seenBy(b)));
  return [
    troubleList(problems),
    ordered.map((group) => {
      const [alarm, ...others] = group;
      return h("article.card.open", {},
        h("p.row", {},
          h("strong", {}, link(`/streams/${alarm.stream}`, alarm.stream)),
          seenBy(group) ? badge("acknowledged", `seen by ${seenBy(group).slice(0, 30)}`) : badge("open", "new")),
        h("p.sentence", {}, link(`/alarms/${alarm.id}`, alarm.summary)),
        h("p", {}, unusual(alarm)),
        aside(`Raised ${moment(alarm.created_at)} by the monitor ${alarm.monitor}`,
          others.map((other, n) => [n ? ", " : "; also found by ", link(`/alarms/${other.id}`, other.monitor)]), "."));
    }),
  ];
}

function nothingYet(me) {
  return me.role === "admin"
    ? empty("There are no streams yet. ", link("/setup", "Set up the first one"), ".")
    : empty("There are no streams that this key may see. An administrator can add them.");
}

export const kindOf = (stream) =>
  (stream.kind === "counts" ? `Counts by ${unit(stream.period)}` : "Single cases") + (stream.map ? ` on the map ${stream.map}` : "");

function streamHealth(stream) {
  const rows = stream.monitors.map((monitor) => [
    monitor.name,
    method(monitor.config),
    [badge(monitor.status), monitor.reason && h("div.soft.small", {}, monitor.reason)],
    unbroken(typeof monitor.step === "number" ? `case ${number(monitor.step)}` : (monitor.step ?? "–")),
    `${number(monitor.statistic, 2)} / ${number(monitor.threshold, 2)}`,
    monitor.lag_seconds >= BEHIND_AFTER ? badge("behind", `${duration(monitor.lag_seconds)} behind`) : "up to date",
  ]);
  return h("section.card.even", {},
    h("div.row.apart", {}, h("h2", {}, link(`/streams/${stream.name}`, stream.name)), h("span.soft.small", {}, kindOf(stream))),
    rows.length ? table(["Monitor", "Method", "Status", "Latest step", ">Statistic / threshold", ">Lag"], rows) : warnings(["No monitor watches this stream."]),
    stream.silent_sources.map(silence));
}

export const silence = (source) =>
  h("p.small", {}, badge("silent"), ` ${source.source || "The unnamed source"} last reported on ${source.last_reported}; it usually does every ${count(source.usual_gap_days, "day")}.`);
