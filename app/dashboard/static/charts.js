// Charts over time, on uPlot. Each is a node with `show(data)`.

import { BOUND, isDrawn, lineKeys, readLines } from "./charts/expectation.js";
import { h, whenSized } from "./dom.js";
import { COLOURS, legend } from "./scales.js";
import { number, unit } from "./words.js";

const AXIS = { stroke: "#536372", font: "11px Arial, sans-serif", ticks: { show: false } };
const NO_POINTS = { points: { show: false } };

export function chart({ height, series, keys, columns, read, describe, scale, ...more }) {
  const frame = h("div.chart", { role: "img" });
  const reading = h("output");
  const key = legend([]);
  frame.style.height = `${height}px`;
  let data, plot;

  const options = () => ({
    width: frame.clientWidth,
    height,
    padding: [8, 34, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: { x: { time: false, range: (_, low, high) => [low - 0.6, high + 0.6] }, y: scale },
    series: [{}, ...series],
    ...more,
    axes: [
      {
        ...AXIS,
        size: 24,
        space: 85,
        grid: { show: false },
        incrs: [1, 2, 4, 7, 14, 28, 56, 100, 200, 400, 1000],
        values: (_, ticks) => ticks.map((tick) => data.label[tick] ?? ""),
      },
      {
        ...AXIS,
        size: 44,
        space: 26,
        grid: { stroke: "#edf0f3", width: 1 },
        values: (_, ticks) => ticks.map((tick) => (tick == null ? "" : number(tick, 2))),
        ...(scale.splits && { splits: scale.splits, filter: (_, ticks) => ticks }),
      },
    ],
    hooks: {
      setCursor: [({ cursor: { idx } }) => (reading.textContent = idx == null ? "" : read(data, idx))],
    },
  });

  function draw() {
    if (!data || !frame.clientWidth) return;
    const values = [data.label.map((_, n) => n), ...columns(data)];
    if (!plot) plot = new uPlot(options(), values, frame);
    plot.batch(() => {
      plot.setSize({ width: frame.clientWidth, height });
      plot.setData(values);
    });
  }

  whenSized(frame, draw, () => plot?.destroy());
  const node = h("div", {}, frame, key);
  node.show = (fresh) => {
    data = fresh;
    key.replaceChildren(...legend(typeof keys === "function" ? keys(data) : keys).children, reading);
    frame.setAttribute("aria-label", data.label.length ? describe(data) : "No steps yet");
    draw();
  };
  return node;
}

const only = (values, flags, wanted) => values.map((value, n) => (flags[n] === wanted ? value : null));

export const bars = (fill) => ({ fill, width: 0, paths: uPlot.paths.bars({ size: [0.8, 40] }), ...NO_POINTS });

export function curveChart(height = 170) {
  return chart({
    height,
    series: [bars(COLOURS.bar), bars(COLOURS.alarm), { stroke: COLOURS.ink, width: 1.6, ...NO_POINTS }, BOUND],
    keys: (d) => [[COLOURS.bar, "cases"], [COLOURS.alarm, "in the outbreak"], ...lineKeys(d)],
    scale: { range: (_, low, high) => [0, Math.max(high ?? 0, 4) * 1.05] },
    columns: (d) => [only(d.observed, d.in_cluster, false), only(d.observed, d.in_cluster, true), d.expected, d.upper_bound],
    read: (d, n) => `${d.label[n]}: ${number(d.observed[n])}${readLines(d, n)}`,
    describe: (d) =>
      `Cases by ${unit(d.period)} from ${d.label[0]} to ${d.label.at(-1)}; ` +
      `at most ${number(Math.max(...d.observed))}` +
      (isDrawn(d.expected) ? `, where at most ${number(Math.max(...d.expected))} were expected` : ""),
  });
}

// In an outbreak a statistic can reach hundreds of times its threshold, so the scale is an arcsinh.
const STATISTIC_SCALE = {
  distr: 4,
  asinh: 4,
  range: (_, low, high) => (low == null ? [0, 1] : [Math.min(low * 1.1, 0), Math.max(high * 1.2, 1e-6)]),
  splits(plot, _, low, high) {
    const sizes = [-4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
    const ticks = [0];
    for (const tick of [...sizes.reverse(), ...sizes.map((size) => -size)]) {
      const apart = (other) => Math.abs(plot.valToPos(tick, "y") - plot.valToPos(other, "y")) > 20;
      if (tick >= low && tick <= high && ticks.every(apart)) ticks.push(tick);
    }
    return ticks.sort((a, b) => a - b);
  },
};

export function statisticChart(height = 150) {
  const dots = { show: true, size: 5, width: 0, fill: COLOURS.alarm };
  return chart({
    height,
    series: [
      { stroke: COLOURS.line, width: 1.4, spanGaps: true, ...NO_POINTS },
      { stroke: COLOURS.ink, width: 1.2, dash: [5, 4], spanGaps: true, ...NO_POINTS },
      { paths: () => null, points: dots },
    ],
    keys: [[COLOURS.line, "statistic", "line"], [COLOURS.ink, "threshold", "line"], [COLOURS.alarm, "above it"]],
    scale: STATISTIC_SCALE,
    columns: (d) => [d.statistic, d.threshold, only(d.statistic, d.exceeded, true)],
    read: (d, n) => `${d.label[n]}: ${number(d.statistic[n], 2)} / ${number(d.threshold[n], 2)}`,
    describe: (d) =>
      `The statistic from ${d.label[0]} to ${d.label.at(-1)}; ` +
      `it ends at ${number(d.statistic.at(-1), 2)}, against a threshold of ${number(d.threshold.at(-1), 2)}`,
  });
}
