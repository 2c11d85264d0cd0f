// One stream: its map through time, its monitors side by side, its alarms and its analyses.

import { analysesPanel } from "./analyses-panel.js";
import { all, call, download, get, optional } from "./api.js";
import { aside, badge, empty, field, fill, h, link, live, select, table, unbroken } from "./dom.js";
import { attempt } from "./forms.js";
import { kindOf, silence } from "./overview.js";
import { ofSquares } from "./frames.js";
import { clustersIn } from "./periods.js";
import { ratioMap } from "./ratio-map.js";
import { cellsOf, regionsOf, squaresOf } from "./scenery.js";
import { curvePanel } from "./views/curve-panel.js";
import { keptFieldsCard } from "./views/kept-fields.js";
import { monitorsPanel } from "./views/monitors-panel.js";
import { mutesPanel } from "./views/mutes.js";
import { attentionBadge } from "./views/to-do.js";
import { count, number, span } from "./words.js";

const ALARMS_SHOWN = 10;

export async function streamView(me, name) {
  const path = `/streams/${name}`;
  const stream = await get(path);
  let alarms = [];
  const regions = await regionsOf(stream);
  const map = mapPanel(stream, regions, () => alarms);
  const curve = curvePanel(stream, regions);
  const mutes = mutesPanel(me, stream, regions);
  const timelines = monitorsPanel(me, stream, () => view.refresh());
  const list = live("div", alarmList);
  const order = select({ onchange: () => list.show(alarms, order.value) }, [["latest", "the latest first"], ["rarest", "the rarest first"]]);
  const retired = h("div", { "aria-live": "polite" });
  const retire = ({ source }) => h("button", {
    "aria-label": `Retire ${source || "the unnamed source"}`,
    onclick: ({ target }) => attempt(retired, target, async () => {
      if (!confirm(`Expect no more reports from ${source || "the unnamed source"}? Its rows stay.`)) return;
      await call("DELETE", `${path}/sources/${encodeURIComponent(source)}`);
      await view.refresh();
    }),
  }, "Retire");
  const silent = live("div", (sources) => sources.filter((source) => source.silent).map((source) => silence(source, me.role === "admin" && retire(source))));
  const analyses = analysesPanel(me, stream);
  const saved = h("div");
  const save = (format) => h("button", {
    onclick: ({ target }) => attempt(saved, target, () => download("/alarms", { stream: name, format }, `${name}-alarms.${format}`)),
  }, format === "csv" ? "Save as CSV" : "GeoJSON");
  const view = {
    title: () => name,
    node: [
      h("h1", {}, name),
      h("p.soft.lead", {}, kindOf(stream)),
      silent,
      retired,
      mutes.notices,
      h("div.stack", {}, curve, map),
      h("h2", {}, "Monitors"),
      timelines,
      h("h2", {}, "Alarms"),
      h("section.card", {}, field("Order", order, "label.inline"), list, h("p.row", {}, save("csv"), save("geojson")), saved),
      h("h2", {}, "Analyses"),
      analyses,
      h("div.side-by-side.below", {}, mutes.card, me.role === "admin" && stream.kind === "events" && keptFieldsCard(stream)),
    ],
    async refresh() {
      const [current, monitors, sources, found] = await Promise.all([
        get(path), all(`${path}/monitors`), all(`${path}/sources`), all("/alarms", { stream: name }),
      ]);
      alarms = found;
      list.show(alarms, order.value);
      silent.show(sources);
      await Promise.all([
        curve.show(current.version, monitors), map.show(current.version, monitors), timelines.show(monitors), analyses.refresh(), mutes.refresh(),
      ]);
    },
  };
  return view;
}

// By an area monitor's baseline where there is one, else by each region's past; with no regions, in squares.
function mapPanel(stream, regions, alarms) {
  const [body, choice] = [h("div"), h("div")];
  const node = h("section.card", {}, h("div.row.apart", {}, h("h2", {}, "Observed against expected"), choice), body);
  let picture, layout, drawn, picker, offered;

  // Those of the monitor whose baseline is shown, and all circles.
  const marked = (alarm) => alarm.overall.centre || alarm.monitor === picker.value;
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
    const usable = monitors.filter((monitor) => stream.map && monitor.config.zones && monitor.statistic != null);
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
    } else if (stream.kind === "counts" || regions?.areas.length > 1) {
      const frames = (back, periods) => get(`/streams/${stream.name}/cells`, { back, periods });
      if (await optional(frames(0, 1))) {
        use("regions", regions, stream.period);
        await picture.show(frames);
      } else lack("The map appears once this stream has data.");
    } else {
      const squares = await squaresOf(stream, regions);
      if (squares.counted.squares.length) {
        use(squares.layout + squares.period, squares.ground, squares.period);
        await picture.show(ofSquares(squares.counted, alarms()));
      } else lack("There are too few located cases for a map that shows nobody's address.");
    }
    drawn = state;
  };
  return node;
}

function alarmList(alarms, order) {
  if (!alarms.length) return aside("This stream has had no alarm.");
  const rank = (alarm) => `${Number(alarm.state === "open")} ${alarm.overall.end}`;
  const rarer = (a, b) => (order === "rarest" ? b.rarity_days - a.rarity_days : 0);
  const rows = [...alarms].sort((a, b) => rarer(a, b) || rank(b).localeCompare(rank(a))).map((alarm) => [
    [badge(alarm.state), alarm.assessment?.verdict && [" ", attentionBadge(alarm.assessment.verdict)]],
    link(`/alarms/${alarm.id}`, alarm.summary),
    alarm.monitor,
    unbroken(alarm.overall.end),
    number(alarm.overall.relative_risk),
    unbroken(span(alarm.rarity_days)),
  ]);
  const headings = ["State", "What", "Monitor", "Last seen", ">Ratio", ">Once in"];
  const older = rows.slice(ALARMS_SHOWN);
  return [
    table(headings, rows.slice(0, ALARMS_SHOWN)),
    older.length > 0 && h("details", {}, h("summary", {}, count(older.length, "more alarm")), table(headings, older)),
  ];
}
