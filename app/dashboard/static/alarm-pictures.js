// An alarm's headline figures, map, epidemic curve and statistic.

import { atlas } from "./atlas.js";
import { curveChart, statisticChart } from "./charts.js";
import { aside, card, figures, h, live } from "./dom.js";
import { describe } from "./frames.js";
import { COLOURS, ofCounts, ratioLegend } from "./scales.js";
import { measures, number, range, unit } from "./words.js";

// `show` takes the alarm, its charts, and what there is of a frame and a surface to colour the map.
export function alarmPictures(ground) {
  const headline = live("div", (cluster, p, ending) => figures([
    ["cases", number(cluster.observed)],
    ...measures(cluster),
    ["began", cluster.start],
    [ending, cluster.end],
    ...(p ? [["p-value", number(p, 3)]] : []),
  ]));
  const map = atlas(ground, "Map of the outbreak");
  const [curve, statistic] = [curveChart(), statisticChart()];
  const key = live("div", (frame, surface) => {
    if (surface) return aside("The deeper the red, the higher the monitor's surface. The circle is the outbreak.");
    return frame && ratioLegend(`Observed ÷ expected, ${frame}:`);
  });
  const caption = live("span", (period, regions) => `Cases${!regions ? " in the circle" : regions.length ? " in these regions" : ""}, by ${unit(period)}`);
  const node = h(
    "div",
    {},
    headline,
    h("div.columns", {}, card("Where", map, key), h("div.stack", {}, card(caption, curve), card("Statistic against the threshold", statistic))),
  );
  node.show = (alarm, charts, frame, surface) => {
    const cluster = alarm.overall;
    headline.show(cluster, alarm.peak.p_value, alarm.state === "open" ? "up to" : cluster.new_level ? "counted up to" : "ended");
    if (frame && !surface) map.paint((area) => ofCounts(frame.observed[area], frame.expected[area]), describe(frame));
    else map.paint(() => COLOURS.plain);
    map.mark([cluster], { named: !cluster.whole_map });
    if (surface) map.shade(surface);
    map.approach(cluster);
    key.show(frame && range(frame.start, frame.end), Boolean(surface));
    caption.show(charts.curve.period, !cluster.centre && cluster.regions);
    curve.show(charts.curve);
    statistic.show(charts.series);
  };
  return node;
}
