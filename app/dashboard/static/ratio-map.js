// A map of observed over expected, with a time slider.

import { atlas } from "./atlas.js";
import { aside, field, fill, h, select, table } from "./dom.js";
import { describe } from "./frames.js";
import { ofCounts, ratioLegend } from "./scales.js";
import { count, number, range, unit } from "./words.js";

const LISTED = 8;

// `clustersIn(start, end)` gives the clusters to outline.
export function ratioMap(ground, period, clustersIn) {
  const map = atlas(ground, "Map of observed over expected cases", "div.atlas.tall");
  const slider = h("input", { type: "range", min: 0, max: 0, value: 0, "aria-label": "Time", oninput: draw });
  const lengths = (period === "day" ? [7, 1, 3, 14, 28] : [1, 2, 4]).map((n) => [n, count(n, unit(period))]);
  const length = select({ onchange: draw }, lengths);
  const when = h("output");
  const title = h("h3", {}, "Furthest above expectation");
  const highest = h("div");
  const trouble = h("div");
  let frames, drawing, stale;

  // While one frame loads, the slider may move on; only its last place is loaded next.
  async function draw() {
    stale = true;
    if (drawing || !frames) return;
    drawing = true;
    try {
      while (stale) {
        stale = false;
        const back = slider.max - slider.value;
        const frame = await frames(back, Number(length.value));
        const following = slider.value === slider.max;
        const grown = frame.steps - 1 !== Number(slider.max);
        slider.max = frame.steps - 1;
        if (following) slider.value = slider.max;
        else stale ||= grown;
        show(frame);
      }
      fill(trouble);
    } catch (error) {
      fill(trouble, h("p.problem", { role: "alert" }, error.message));
    } finally {
      drawing = false;
    }
  }

  function show(frame) {
    const { start, end, observed, expected } = frame;
    when.textContent = range(start, end);
    slider.setAttribute("aria-valuetext", when.textContent);
    map.paint((area) => ofCounts(observed[area], expected[area]), describe(frame));
    map.mark(clustersIn(start, end));
    const surprise = (area) => (observed[area] - expected[area]) / Math.sqrt(expected[area] + 1);
    const learnt = expected.some(Boolean);
    title.textContent = learnt ? "Furthest above expectation" : "Most cases";
    const raised = ground.areas.map((_, area) => area).filter((area) => (learnt ? expected[area] && surprise(area) > 1.5 : observed[area]));
    const rows = raised.sort((a, b) => surprise(b) - surprise(a)).slice(0, LISTED).map((area) => [
      ground.squares ? ground.areas[area].place.map((v) => Number(v.toPrecision(5))).reverse().join(", ") : ground.areas[area].name,
      number(observed[area]),
      number(expected[area]),
      number(learnt ? observed[area] / expected[area] : null),
    ]);
    const nothing = learnt ? "Nowhere is clearly above its expectation." : "There were no cases in this time.";
    fill(highest, rows.length ? table([ground.squares ? "Square at (north, east)" : "Region", ">Cases", ">Expected", ">Ratio"], rows) : aside(nothing));
  }

  const node = h(
    "div.ratio-map",
    {},
    h("div", {}, map, h("div.slider", {}, slider, when), trouble, ratioLegend()),
    h(
      "div",
      {},
      h("div.row.apart", {}, title, field("Over", length, "label.inline")),
      highest,
      aside("Dark outlines mark the alarms of that time. Differences within two standard errors are left uncoloured."),
    ),
  );
  node.show = (source) => {
    frames = source;
    return draw();
  };
  return node;
}
