// Colours. Blue against red, from ColorBrewer's RdBu, stays distinct under all common colour blindness.

import { h } from "./dom.js";

export const COLOURS = {
  alarm: "#b2182b",
  ink: "#1b2733",
  line: "#2166ac",
  bar: "#b4c4d2",
  unknown: "#cfd4d9",
  plain: "#fbfbfa",
};

const STEPS = [
  [0.5, "#4393c3", "under 0.5"],
  [0.8, "#b3d5e8", "0.5–0.8"],
  [1.25, COLOURS.plain, "about as expected"],
  [2, "#fbc5a8", "1.25–2"],
  [3, "#df7058", "2–3"],
  [Infinity, "#a5122a", "3 or more"],
];

export const ofRatio = (ratio) => STEPS.find(([limit]) => ratio < limit)[1];

// A difference within two standard errors is not coloured, or rare cases would speckle the map.
export function ofCounts(observed, expected) {
  if (observed == null || !expected) return COLOURS.unknown;
  if (Math.abs(observed - expected) <= Math.max(2 * Math.sqrt(expected), 2)) return COLOURS.plain;
  return ofRatio(observed / expected);
}

export function legend(entries, title) {
  const entry = ([colour, text, shape]) => {
    const swatch = h(shape ? `i.${shape}` : "i");
    swatch.style.background = colour;
    return h("span", {}, swatch, text);
  };
  return h("div.legend", {}, title && h("span", {}, title), entries.map(entry));
}

export function ratioLegend(title = "Observed ÷ expected:") {
  return legend([...STEPS.map((step) => step.slice(1)), [COLOURS.unknown, "not known"]], title);
}
