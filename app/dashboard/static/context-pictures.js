// A context tree: how far dependence reaches, the tree itself, and the lattice's regions.

import { aside, card, empty, figures, h } from "./dom.js";
import { COLOURS, legend } from "./scales.js";
import { svg } from "./svg.js";
import { count, number, percent } from "./words.js";

// Pale, so that occupied cells stand out on all of them. Borders and letters also tell them apart.
const TINTS = ["#dcecf6", "#fde0c5", "#d9f0d3", "#e7d4e8", "#fff7bc", "#c7eae5", "#fde0ef", "#e0e0e0"];
const RING = [[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]];
const COLUMN = 124;
const ROW = 17;
const ROWS_SHOWN = 24;
const letter = (label) => "ABCDEFGH"[label];

export function contextTree({ config, result, stream }) {
  const { study, regions, dependence } = result;
  const inCells = study.source !== "events" && !config.cell;
  const length = (value) => (inCells ? count(value, "cell") : `${number(value, 3)} ${stream.coordinates === "planar" ? "map units" : "km"}`);
  const reach = ({ order, distance }) => (order ? `dependence reaches ${length(distance)}` : "no dependence was found");
  const lattice = result.local?.lattice ?? config.lattice;
  const span = `${study.rows} rows by ${study.columns} columns${inCells ? "" : `, ${length(study.columns * study.cell)} across`}. `;
  const [west, south, east, north] = (study.box ?? []).map((edge) => number(edge, 3));
  const key = regions.length > 1 ? regions.map((_, label) => [TINTS[label], `region ${letter(label)}`]) : [];
  const dark = [COLOURS.ink, "occupied"];
  return [
    h("p.sentence", {}, dependence.order
      ? `Whether a cell has a case depends on the cells up to ${length(dependence.distance)} away.`
      : "Whether a cell has a case does not appear to depend on the cells around it."),
    h("p", {}, dependence.order > 0 && "That is a guide to the radius of a Knox test or monitor. It moves in whole cells, so try other sizes; and cases also lie together where people do. ",
      regions.length > 1 ? `The lattice is split into ${regions.length} regions, each with a tree of its own.` : "One tree serves the whole lattice."),
    figures([
      ["reach of dependence", dependence.order ? length(dependence.distance) : "none"],
      !inCells && ["side of a cell", length(study.cell)],
      [`of ${count(study.rows * study.columns, "cell")} are occupied`, number(study.occupied)],
      [regions.length > 1 ? "regions" : "region", regions.length],
    ]),
    h("div.columns", {},
      card(lattice ? "The lattice and its regions" : "The regions", lattice || key.length ? picture(result.labels, lattice, "The regions of the lattice") : empty("The whole lattice is one region."), legend(lattice ? [dark, ...key] : key),
        aside(span, study.box && `West to east ${west} to ${east}, south to north ${south} to ${north}; ${count(study.events_outside, "case")} lay outside. `,
          !lattice && "Occupied cells can point at single cases, so only an admin's dashboard draws them.")),
      card("A lattice drawn from the model", picture(result.labels, result.sample, "A simulated lattice"), legend([dark, ...key]),
        aside("Simulated, with no real case in it. Where its grain is unlike the real one, something other than neighbouring cases is at work."))),
    h("h2", {}, regions.length > 1 ? "The trees" : "The tree"),
    h("p.lead.soft", {}, "Each branch is a number of occupied cells among the 8 around a cell, with the chance that the cell itself is then occupied. It goes on to the next frame of cells only where that tells more."),
    h("div.stack", {},
      card(`The whole lattice: ${reach(dependence)}`, tree(result.tree)),
      regions.length > 1 && regions.map((region, label) => card(`Region ${letter(label)}: ${reach(region.dependence)}`, tree(region.tree)))),
  ];
}

function picture(labels, lattice, label) {
  const [rows, columns] = [labels.length, labels[0].length];
  const side = Math.ceil(1000 / Math.max(rows, columns));
  const canvas = h("canvas", { width: columns * side, height: rows * side, role: "img", "aria-label": label });
  Object.assign(canvas.style, { display: "block", margin: ".4rem auto", maxWidth: "100%", maxHeight: "27rem" });
  const pen = canvas.getContext("2d");
  pen.beginPath();
  labels.forEach((line, row) => [...line].forEach((region, column) => {
    const [x, y] = [column * side, row * side];
    pen.fillStyle = lattice?.[row][column] === "1" ? COLOURS.ink : TINTS[region];
    pen.fillRect(x, y, side, side);
    if (column && line[column - 1] !== region) pen.rect(x, y, 0.01, side);
    if (row && labels[row - 1][column] !== region) pen.rect(x, y, side, 0.01);
  }));
  Object.assign(pen, { strokeStyle: "#e08a00", lineWidth: 7, lineJoin: "round" }).stroke();
  const hearts = heartsOf(labels);
  if (hearts.length < 2) return canvas;
  Object.assign(pen, { font: "bold 64px sans-serif", textAlign: "center", textBaseline: "middle", strokeStyle: "#fff", lineWidth: 16, fillStyle: COLOURS.ink });
  hearts.forEach(([row, column], region) => {
    const place = [(column + 0.5) * side, (row + 0.5) * side];
    pen.strokeText(letter(region), ...place);
    pen.fillText(letter(region), ...place);
  });
  return canvas;
}

// The middle of the largest square that fits in each region, as `[row, column, side]`.
function heartsOf(labels) {
  const hearts = [];
  const sides = labels.map(() => []);
  labels.forEach((line, row) => [...line].forEach((region, column) => {
    const at = (r, c) => (labels[r]?.[c] === region ? sides[r][c] : 0);
    const side = (sides[row][column] = 1 + Math.min(at(row - 1, column), at(row, column - 1), at(row - 1, column - 1)));
    if (side > (hearts[region]?.[2] ?? 0)) hearts[region] = [row - (side - 1) / 2, column - (side - 1) / 2, side];
  }));
  return hearts;
}

const text = (x, y, content, more) => svg("text", { x, y, "text-anchor": "middle", "font-size": 12, fill: "#536372", ...more }, content);
const line = (d) => svg("path", { d, fill: "none", stroke: "#8796a4" });
const bar = (x, y, width, share) => [
  svg("rect", { x, y, width, height: 9, fill: "#e8edf1" }),
  svg("rect", { x, y, width: width * share, height: 9, fill: COLOURS.line }),
];

// The first frame runs across, and the further frames of each branch hang below it.
function tree([root, ...nodes]) {
  const first = nodes.filter((node) => node.counts.length === 1);
  const [width, middle] = [9 * COLUMN, 4.5 * COLUMN];
  let height = 176;
  const branches = first.map(({ counts: [occupied], probability, cells }) => {
    const x = (occupied + 0.5) * COLUMN;
    const below = nodes.filter((node) => node.counts.length > 1 && node.counts[0] === occupied);
    const shown = below.slice(0, ROWS_SHOWN);
    if (below.length) height = Math.max(height, 200 + ROW * (shown.length + 1));
    const twigs = shown.map((node, n) => {
      const [left, y] = [x - 56 + 8 * (node.counts.length - 2), 204 + ROW * n];
      return svg("g", {}, svg("title", {}, `${node.counts.join(", then ")} occupied: ${count(node.cells, "cell")}`),
        line(`M${left} ${y - ROW - 4}v${ROW}h6`), text(left + 9, y, String(node.counts.at(-1)), { "text-anchor": "start", fill: COLOURS.ink }),
        bar(x - 14, y - 9, 34, node.probability), text(x + 56, y, percent(node.probability), { "text-anchor": "end" }));
    });
    return [
      line(`M${middle} 22v14H${x}v14`),
      RING.map(([across, down], n) => svg("rect", { x: x - 18 + 12 * across, y: 50 + 12 * down, width: 12, height: 12, fill: n < occupied ? COLOURS.ink : "#fff", stroke: "#8796a4" })),
      text(x, 72, "?", { "font-size": 10 }),
      text(x, 103, `${occupied} of 8`),
      text(x, 128, percent(probability), { "font-size": 18, "font-weight": 700, fill: COLOURS.ink }),
      bar(x - 40, 136, 80, probability),
      text(x, 162, count(cells, "cell")),
      below.length > 0 && text(x - 57, 181, "by the next frame:", { "text-anchor": "start", "font-size": 11 }),
      twigs,
      below.length > shown.length && text(x, 204 + ROW * shown.length, `and ${below.length - shown.length} more`),
    ];
  });
  const label = `Context tree. The chance of a case, by occupied neighbours: ${first.map((node) => `${node.counts[0]}, ${percent(node.probability)}`).join("; ")}`;
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    text(middle, 16, `Of ${count(root.cells, "cell")} away from the edge, ${percent(root.probability)} are occupied`, { "font-size": 14, fill: COLOURS.ink }), branches);
  Object.assign(drawing.style, { display: "block", minWidth: "44rem" });
  return h("div.scrolls", {}, drawing);
}
