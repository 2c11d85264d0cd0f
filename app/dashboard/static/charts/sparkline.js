// A stream's latest periods, as bars the height of a line of text.

import { svg } from "../svg.js";
import { number } from "../words.js";

const [PITCH, HEIGHT, SLOTS] = [4, 22, 28];

/** @param {import("../views/records.js").Recent} recent */
export function sparkline({ label, observed, is_open }) {
  const most = Math.max(0, ...observed.map((cases) => cases ?? 0));
  const bars = observed.map((cases, n) => {
    const height = cases == null ? 0 : Math.max(1, (HEIGHT * cases) / (most || 1));
    return svg("rect", {
      x: PITCH * (SLOTS - observed.length + n),
      y: HEIGHT - height,
      width: PITCH - 1,
      height,
      class: is_open && n === observed.length - 1 ? "under-way" : "",
    });
  });
  const description = label.length
    ? `From ${label[0]} to ${label.at(-1)}, at most ${number(most)}`
    : "No data yet";
  const size = `0 0 ${PITCH * SLOTS} ${HEIGHT}`;
  const picture = { class: "sparkline", viewBox: size, role: "img", "aria-label": description };
  return svg("svg", picture, svg("title", {}, description), bars);
}
