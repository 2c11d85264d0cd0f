// One stream: its map through time, its monitors side by side, its alarms and its analyses.

import { analysesPanel } from "./analyses-panel.js";
import { all, download, get } from "./api.js";
import { statisticChart } from "./charts.js";
import { aside, badge, empty, field, fill, h, link, live, select, table, unbroken, warnings } from "./dom.js";
import { attempt } from "./forms.js";
import { kindOf, silence } from "./overview.js";
import { clustersIn } from "./periods.js";
import { ratioMap } from "./ratio-map.js";
import { cellsOf, regionsOf, squaresOf } from "./scenery.js";
import { count, described, method, number, span } from "./words.js";

const ALARMS_SHOWN = 10;
const SIGNALS_SHOWN = 8;

export async function streamView(me, name) {
  const path = `/streams/${name}`;
  const stream = await get(path);
  let alarms = [];
  const map = mapPanel(stream, await regionsOf(stream), () => alarms);
  const timelines = timelinesPanel(me);
  const list = live("div", alarmList);
  const order = select({ onchange: () => list.show(alarms, order.value) }, [["latest", "the latest first"], ["rarest", "the rarest first"]]);
  const silent = live("div", (sources) => sources.filter((source) => source.silent).map(silence));
  const analyses = analysesPanel(me, stream);
  const saved = h("div");
  const save = (format) => h("button", {
    onclick: ({ target }) => attempt(saved, target, () => download("/alarms", { stream: name, format }, `${name}-alarms.${format}`)),
  }, format === "csv" ? "Save as CSV" : "GeoJSON");
  return {
    title: () => name,
    node: [
      h("h1", {}, name),
      h("p.soft.lead", {}, kindOf(stream)),
      silent,
      h("div.stack", {}, map),
      h("h2", {}, "Monitors"),
      timelines,
      h("h2", {}, "Alarms"),
      h("section.card", {}, field("Order", order, "label.inline"), list, h("p.row", {}, save("csv"), save("geojson")), saved),
      h("h2", {}, "Analyses"),
      analyses,
    ],
    async refresh() {
      const [current, monitors, sources, found] = await Promise.all([
        get(path), all(`${path}/monitors`), all(`${path}/sources`), all("/alarms", { stream: name }),
      ]);
      alarms = found;
      list.show(alarms, order.value);
      silent.show(sources);
      await Promise.all([map.show(current.version, monitors), timelines.show(monitors), analyses.refresh()]);
    },
  };
}

// By an area monitor's baseline where there is one; else single cases are counted in squares.
function mapPanel(stream, regions, alarms) {
  const [body, choice] = [h("div"), h("div")];
  const node = h("section.card", {}, h("div.row.apart", {}, h("h2", {}, "Observed against expected"), choice), body);
  let picture, layout, drawn, picker, offered;

  // Those of the monitor whose baseline is shown, and all circles.
  const marked = (alarm) => !alarm.cluster.regions || alarm.monitor === picker.value;
  const clusters = (start, end) => clustersIn(alarms().filter(marked), start, end);

  function use(kind, ground, period) {
    if (kind !== layout) fill(body, (picture = ratioMap(ground, period, clusters)));
    layout = kind;
  }
  function lack(text) {
    layout = null;
    fill(body, empty(text));
  }

  node.show = async (version, monitors) => {
    const usable = monitors.filter((monitor) => stream.map && monitor.config.zones && monitor.step != null);
    const names = usable.map((monitor) => monitor.name);
    if (names.join() !== offered) {
      offered = names.join();
      picker = select({}, names);
      fill(choice, names.length > 1 && field("Monitor", picker, "label.inline"));
    }
    picker.onchange = () => node.show(version, monitors);
    const monitor = usable.find(({ name }) => name === picker.value);
    const state = [version, picker.value, monitors.map((m) => [m.version, m.step])].join();
    if (state === drawn) return;
    if (monitor) {
      use("regions", regions, stream.period);
      await picture.show(cellsOf(monitor));
    } else if (stream.kind === "counts") {
      lack("The map appears once this stream has counts, and a monitor to say what is expected.");
    } else {
      const squares = await squaresOf(stream, regions);
      if (squares.frames) {
        use(squares.layout + squares.period, squares.ground, squares.period);
        await picture.show(squares.frames);
      } else lack("There are too few located cases for a map that shows nobody's address.");
    }
    drawn = state;
  };
  return node;
}

function timelinesPanel(me) {
  const node = h("div.side-by-side");
  const cards = new Map();
  let listed;
  node.show = async (monitors) => {
    const names = monitors.map(({ name }) => name);
    if (names.join() !== listed) {
      listed = names.join();
      cards.clear();
      for (const name of names) cards.set(name, monitorCard());
      const none = empty("No monitor watches this stream. ", me.role === "admin" && link("/setup", "Add the recommended one."));
      fill(node, names.length ? [...cards.values()] : none);
    }
    await Promise.all(monitors.map((monitor) => cards.get(monitor.name).show(monitor)));
  };
  return node;
}

function monitorCard() {
  const chart = statisticChart(140);
  const head = live("div", (name, config, status, reason) => [
    h("div.row.apart", {}, h("strong", {}, name), badge(status)),
    aside(method(config), reason && `: ${reason}`),
  ]);
  const cautions = live("div", warnings);
  const past = live("div", (record) => record?.days >= 365 &&
    aside(`At this threshold, its last ${span(record.days)} give ${number(record.alarms_per_year)} alarms a year.`));
  const rows = live("div", (signals) => table(["What", ">Once in"], signals.map((signal) => [signal.summary, unbroken(span(signal.rarity_days))])));
  const held = h("details", { hidden: true }, h("summary", {}, "The latest signals that its budget held back"), rows);
  const node = h("section.card", {}, head, chart, past, held, cautions);
  let drawn;
  node.show = async (monitor) => {
    head.show(monitor.name, monitor.config, monitor.status, monitor.reason);
    cautions.show(monitor.warnings);
    const state = [monitor.version, monitor.step, monitor.updated_at].join();
    past.show(monitor.record);
    if (state !== drawn) {
      const path = `/streams/${monitor.stream}/monitors/${monitor.name}`;
      const [series, signals] = await Promise.all([get(`${path}/series`), get(`${path}/signals`, { order: "newest", limit: SIGNALS_SHOWN })]);
      chart.show(series);
      rows.show(signals.items);
      held.hidden = !signals.items.length;
    }
    drawn = state;
  };
  return node;
}

function alarmList(alarms, order) {
  if (!alarms.length) return aside("This stream has had no alarm.");
  const rank = (alarm) => `${Number(alarm.state === "open")} ${alarm.cluster.end}`;
  const rarer = (a, b) => (order === "rarest" ? b.rarity_days - a.rarity_days : 0);
  const rows = [...alarms].sort((a, b) => rarer(a, b) || rank(b).localeCompare(rank(a))).map((alarm) => [
    badge(alarm.state),
    link(`/alarms/${alarm.id}`, alarm.summary),
    alarm.monitor,
    unbroken(alarm.cluster.end),
    number(described(alarm).relative_risk),
    unbroken(span(alarm.rarity_days)),
  ]);
  const headings = ["State", "What", "Monitor", "Last seen", ">Ratio", ">Once in"];
  const older = rows.slice(ALARMS_SHOWN);
  return [
    table(headings, rows.slice(0, ALARMS_SHOWN)),
    older.length > 0 && h("details", {}, h("summary", {}, count(older.length, "more alarm")), table(headings, older)),
  ];
}
