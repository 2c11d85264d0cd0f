// A control for limiting a key or a subscription to some streams.

import { field, h } from "../dom.js";

/** @param {string} label */
export function streamsField(label) {
  return field(label, h("input", { name: "streams", placeholder: "all, or: dengue, measles" }));
}

/**
 * @param {string} text What was typed in it.
 * @returns {string[] | null} Null for all.
 */
export function chosenStreams(text) {
  const streams = text.split(/[\s,;]+/).filter(Boolean);
  return ["", "all"].includes(streams.join().toLowerCase()) ? null : streams;
}
