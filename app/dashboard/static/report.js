// The page of a report file: the dashboard's pictures, of the data that the file holds.

import { alarmPictures } from "./alarm-pictures.js";
import { TITLES, analysisPictures } from "./analysis-pictures.js";
import { statisticChart } from "./charts.js";
import { badge, card, empty, fill, h, table, unbroken, warnings } from "./dom.js";
import * as frames from "./frames.js";
import * as ground from "./ground.js";
import { clustersIn } from "./periods.js";
import { ratioMap } from "./ratio-map.js";
import { count, method, unusual } from "./words.js";

const data = JSON.parse(document.querySelector("#data").textContent);
const { stream, squares, cells } = data;
const regions = data.outlines && ground.ofRegions(data.outlines, stream.coordinates);

async function monitorReport() {
  const scene = squares ? ground.ofSquares(squares, stream.coordinates, regions) : regions;
  const source = squares
    ? squares.squares.length > 0 && frames.ofSquares(squares, data.alarms)
    : cells.labels.length > 0 && frames.ofTable(cells.labels, cells.observed, cells.expected);
  const map = source && ratioMap(scene, (squares ?? stream).period, (start, end) => clustersIn(data.alarms, start, end));
  if (map) await map.show(source);
  const statistic = statisticChart(190);
  statistic.show(data.series);

  async function pictured(alarm) {
    const pictures = alarmPictures(alarm.charts.cells ? regions : scene);
    const frame = alarm.charts.cells ?? (squares && (await frames.frameOf(alarm, squares)));
    pictures.show(alarm, alarm.charts, frame, alarm.state === "open" && data.surface);
    return h("section", {}, h("h2", {}, badge(alarm.state), ` ${alarm.summary}`), h("p", {}, unusual(alarm)), pictures);
  }
  const rows = data.alarms.map((alarm) => [badge(alarm.state), alarm.summary, unbroken(alarm.overall.end)]);
  const open = data.alarms.filter((alarm) => alarm.state === "open").length;
  return [
    h("h1", {}, rows.length ? `${count(rows.length, "alarm")}, ${open} open at the end` : "No alarms"),
    h("p.soft", {}, `${method(data.config)} over ${data.files.join(", ")}`),
    warnings(data.warnings),
    h("div.stack", {},
      card("Observed against expected", map || empty("There are too few cases for a map.")),
      card("Statistic against the threshold", statistic),
      rows.length > 0 && card("Alarms", table(["State", "What", "Last seen"], rows))),
    await Promise.all(data.alarms.filter((alarm) => alarm.charts).map(pictured)),
  ];
}

const analysisReport = () => [
  h("h1", {}, TITLES[data.config.kind]),
  h("p.soft", {}, data.files.join(", ")),
  analysisPictures(data.config, data.result, stream, regions),
];

fill(document.querySelector("main"), data.result ? analysisReport() : await monitorReport());
