// A control for limiting a key or a subscription to some streams.

import { field, h } from "../dom.js";

/** @param {string} label */
export function streamsField(label) {
  return field(label, h("input", { name: "streams", placeholder: "all, or: dengue, measles" }));
}

/**
 * @param {string} text What was typed in it.
 * @param {{name: string}[]} known
 * @returns {{streams: string[] | null, cautions: string[]}}
 */
export function chosenStreams(text, known) {
  const streams = text.split(/[\s,;]+/).filter(Boolean);
  const unknown = streams.filter((name) => !known.some((stream) => stream.name === name));
  return {
    streams: streams.length ? streams : null,
    cautions: unknown.map((name) => `There is no stream named ${name} yet.`),
  };
}
