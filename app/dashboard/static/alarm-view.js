// One alarm: where, since when, how it changed, who agrees, and who has seen it.

import { agree } from "./agreement.js";
import { alarmPictures } from "./alarm-pictures.js";
import { all, get, optional } from "./api.js";
import { aside, badge, card, h, link, live, table, unbroken } from "./dom.js";
import { frameOf } from "./frames.js";
import { regionsOf, squaresOf } from "./scenery.js";
import { decisionCard } from "./views/decision.js";
import { lineListCard } from "./views/line-list.js";
import { notesCard } from "./views/notes.js";
import { mayInvestigate } from "./views/records.js";
import { attentionBadge } from "./views/to-do.js";
import { count, method, moment, number, unusual } from "./words.js";

const CHANGES_SHOWN = 7;
const OTHERS_SHOWN = 6;

export async function alarmView(me, id) {
  const first = await get(`/alarms/${id}`);
  const path = `/streams/${first.stream}`;
  const stream = await get(path);
  const regions = await regionsOf(stream);
  let squares = first.overall.regions?.length ? null : await squaresOf(stream, regions);
  const pictures = alarmPictures(squares?.ground ?? regions);
  const layout = squares?.layout;
  const head = live("div", (alarm, monitor, outbreak) => heading(alarm, monitor, outbreak));
  const changes = live("div", history);
  const others = live("div", opinions);
  const decision = decisionCard(me, id, refresh);
  const notes = mayInvestigate(me) && notesCard(id, refresh);
  let drawn;

  async function draw(alarm, monitor) {
    const charts = await get(`/alarms/${id}/charts`);
    const shaded = monitor.detector.kind === "surface" && alarm.state === "open";
    const surface = shaded ? await optional(get(`${path}/monitors/${alarm.monitor}/surface`)) : null;
    if (squares && drawn) squares = await squaresOf(stream);
    const frame = squares
      ? squares.layout === layout && (await frameOf(alarm, squares.counted))
      : charts.cells;
    pictures.show(alarm, charts, frame, surface);
  }

  async function refresh() {
    const [alarm, monitors, alarms] = await Promise.all([
      get(`/alarms/${id}`), all(`${path}/monitors`), all("/alarms", { stream: stream.name }),
    ]);
    const outbreak = await get(`/outbreaks/${alarm.outbreak}`);
    const monitor = monitors.find(({ name }) => name === alarm.monitor);
    head.show(alarm, monitor.config, outbreak);
    changes.show(alarm.history, alarm.next);
    decision.show(outbreak);
    if (notes) notes.show(alarm.notes);
    others.show(monitors.filter((other) => other !== monitor).map((other) => ({
      name: other.name,
      method: method(other.config),
      status: other.status,
      alarm: alarms.findLast((found) => found.monitor === other.name && agree(alarm, found, regions)),
    })));
    const state = [alarm.revision, monitor.version, monitor.step].join();
    if (state !== drawn) await draw(alarm, monitor.config);
    drawn = state;
  }

  return {
    title: () => `Alarm in ${stream.name}`,
    refresh,
    node: [
      head,
      pictures,
      mayInvestigate(me) && lineListCard(id, stream),
      h("div.columns", {},
        h("div.stack", {}, decision, notes, card("What the other monitors say", others)),
        card("How it has changed", changes)),
    ],
  };
}

const ENDINGS = {
  resolved: "It is over. The figures are those of the whole outbreak.",
  new_level: "The cases have not fallen back. They are now the ordinary level, so the alarm has closed.",
  retracted: "Corrected data no longer support this alarm. The figures are as they last stood, and the charts as they are now.",
};

function heading(alarm, config, outbreak) {
  const isElsewhere = outbreak.lead && outbreak.lead !== alarm.id;
  const isInDoubt = alarm.state === "retracted" && outbreak.state === "open";
  return [
    h("div.row.apart", {},
      h("p.row.soft", {}, badge(alarm.state), alarm.attention !== "new" && attentionBadge(alarm.attention), h("span", {}, link(`/streams/${alarm.stream}`, alarm.stream), ` · monitor ${alarm.monitor} (${method(config)}) · raised ${moment(alarm.created_at)}`)),
      h("button", { onclick: () => print(), "aria-label": "Print" }, "Print")),
    h("h1", {}, alarm.summary),
    h("p", {}, unusual(alarm)),
    ENDINGS[alarm.state] && h("p.success", {}, isInDoubt ? "This monitor does not find it at present, but the outbreak is still open." : ENDINGS[alarm.state === "resolved" && alarm.overall.new_level ? "new_level" : alarm.state]),
    isElsewhere && h("p.soft.on-screen", {}, "The outbreak is told by another alarm: ", link(`/alarms/${outbreak.lead}`, outbreak.summary)),
  ];
}

function cause(entry, before) {
  if (!before) return entry.state === "open" ? "opened" : "found in past data";
  if (entry.state !== before.state) return entry.state === "open" ? "opened again" : entry.state;
  const later = entry.totals.end > before.totals.end;
  const fell = !later && entry.totals.start === before.totals.start && entry.totals.observed < before.totals.observed;
  if (entry.cause === "other") return later ? "a new period" : "worked out again";
  return fell || (entry.cause === "late_reports" && !later) ? h("strong", {}, "late report or correction") : entry.cause || later ? "new cases" : "revised";
}

function gain(totals, before) {
  const cases = before && totals.observed - before.observed;
  return cases ? h("span.soft", {}, `(${cases > 0 ? "+" : "−"}${number(Math.abs(cases))}) `) : null;
}

function history(entries, earlier) {
  const changes = entries.filter((entry) => entry.cluster).map((entry) => ({ totals: entry.cluster, ...entry }));
  const rows = changes.map((entry, n) => {
    const { start, observed, expected } = entry.totals;
    return [
      [cause(entry, changes[n - 1]), h("div.soft.small", {}, moment(entry.at))],
      unbroken(start),
      [gain(entry.totals, changes[n - 1]?.totals), number(observed)],
      number(entry.cluster.case_limit ? null : expected),
    ];
  }).slice(earlier ? 1 : 0).reverse();
  const headings = ["Change", "Since", ">Cases", ">Expected"];
  const older = rows.slice(CHANGES_SHOWN);
  return [
    table(headings, rows.slice(0, CHANGES_SHOWN)),
    older.length > 0 && h("details.on-screen", {}, h("summary", {}, count(older.length, "earlier change")), table(headings, older)),
    earlier && aside("Only the latest changes are shown."),
    older.length > 0 && h("p.on-paper.soft", {}, `And ${count(older.length, "earlier change")}.`),
  ];
}

function opinions(others) {
  if (!others.length) return aside("No other monitor watches this stream.");
  const agreeing = others.filter((other) => other.alarm);
  const opinion = ({ alarm, status }) => {
    if (alarm) return link(`/alarms/${alarm.id}`, `agrees: ${count(alarm.overall.observed, "case")} from `, unbroken(alarm.overall.start));
    return ["quiet", "alarm"].includes(status) ? "no alarm here" : badge(status);
  };
  const shown = [...agreeing, ...others.filter((other) => !other.alarm)].slice(0, OTHERS_SHOWN);
  return [
    h("p", {}, `${agreeing.length} of ${others.length} found this place at this time.`),
    table(["Monitor", "Method", "Finding"], shown.map((other) => [unbroken(other.name), other.method, opinion(other)])),
  ];
}
