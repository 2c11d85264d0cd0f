// A monitor's settings. The JSON text holds them all, and the controls edit the usual ones in it.

import { call, Problem } from "../api.js";
import { aside, field, h, select } from "../dom.js";
import { attempt, form, NAME } from "../forms.js";
import { method, unit } from "../words.js";
import { preview, withBudget } from "./monitor-preview.js";

/** @import {Monitor, MonitorConfig, Stream} from "./records.js" */

const ON_ANY = ["multiscale", "alr", "bayes_factor", "posterior"];
const ON_MAPS = ["shiryaev_roberts", "scan"];
const ON_POINTS = ["knox_cusum", "surface", "point_shiryaev_roberts"];
const ON_SERIES = ["farrington", "ears", "count"];
const STRATA = [
  ["", "all together"],
  ["each", "together, and each alone"],
];

/** @param {Stream} stream */
const kindsFor = (stream) => [
  ...ON_ANY,
  ...(stream.map ? ON_MAPS : []),
  ...(stream.kind === "events" ? ON_POINTS : []),
  ...ON_SERIES.filter((kind) => kind !== "farrington" || stream.period !== "year"),
];

/**
 * The detectors' own settings that have a control: each one's name, its label, the detectors that
 * have it, and its choices unless it is a number.
 * @param {Stream} stream
 * @returns {[string, string, string[], string[]?][]}
 */
function detectorSettings(stream) {
  const periods = `${unit(stream.period ?? "day")}s`;
  const distance = stream.coordinates === "planar" ? "map units" : "km";
  return [
    ["window", `Longest cluster (${periods})`, [...ON_ANY, ...ON_MAPS]],
    ["radius", `Near is within (${distance})`, ON_POINTS],
    ["lag", "Close in time is within (days)", ON_POINTS],
    ["b", "Years of history", ["farrington"]],
    ["method", "Variant", ["ears"], ["C1", "C2", "C3"]],
    ["baseline", `Baseline (${periods})`, ["ears"]],
    ["min_sigma", "Least standard deviation", ["ears"]],
    ["alpha", "Alpha", ["farrington", "ears"]],
    ["cases", "At least (cases)", ["count"]],
    ["window", `Within (${periods})`, ["count"]],
  ];
}

/** @param {(value: number | undefined) => void} changed */
function figure(changed) {
  const oninput = () => changed(input.value === "" ? undefined : Number(input.value));
  const input = h("input", {
    type: "number",
    min: 0,
    step: "any",
    placeholder: "automatic",
    oninput,
  });
  return input;
}

/**
 * @param {Stream} stream
 * @param {MonitorConfig} initial
 */
function settingsEditor(stream, initial) {
  const text = h("textarea.code", { rows: 14, spellcheck: "false", onchange: reread });
  let config = initial;

  /** @returns {MonitorConfig} */
  function read() {
    try {
      return { ...JSON.parse(text.value) };
    } catch {
      throw new Problem(422, "the text under “All settings” is not JSON");
    }
  }
  /** @param {MonitorConfig} changed */
  function write(changed) {
    config = changed;
    text.value = JSON.stringify(config, null, 2);
  }
  /** @param {MonitorConfig} changed */
  function set(changed) {
    write(changed);
    kind.value = config.detector?.kind ?? "multiscale";
    budget.value = config.threshold?.alarms_per_year ?? "";
    const listed = Array.isArray(config.strata) ? [["listed", config.strata.join(", ")]] : [];
    strata.replaceChildren(
      ...[...STRATA, ...listed].map(([value, text]) => new Option(text, value)),
    );
    strata.value = listed.length ? "listed" : (config.strata ?? "");
    byStratum.hidden =
      ON_POINTS.includes(kind.value) || (!stream.map && ON_ANY.includes(kind.value));
    for (const { name, input, label, kinds, choices } of own) {
      input.value = config.detector?.[name] ?? choices?.[0] ?? "";
      label.hidden = !kinds.includes(kind.value);
    }
  }
  function reread() {
    try {
      set(read());
    } catch {
      // Saving or previewing says what is wrong.
    }
  }

  // Another method has other settings, and counts its steps in another way. One with a threshold
  // of its own takes over no budget, which would hold back alarms that it is known to raise.
  function restart() {
    const kept = ON_SERIES.includes(kind.value) ? undefined : config.threshold?.alarms_per_year;
    set(withBudget({ detector: { kind: kind.value } }, kept));
  }
  const names = kindsFor(stream).map((kind) => [kind, method({ detector: { kind } })]);
  const kind = select({ onchange: restart }, names);
  const budget = figure((value) => write(withBudget(config, value)));
  const strata = select(
    { onchange: () => set({ ...config, strata: strata.value || undefined }) },
    [],
  );
  const byStratum = field("Strata", strata);
  const own = detectorSettings(stream).map(([name, words, kinds, choices]) => {
    /** @param {string | number | undefined} value */
    const changed = (value) =>
      write({ ...config, detector: { kind: kind.value, ...config.detector, [name]: value } });
    /** @type {HTMLInputElement | HTMLSelectElement} */
    const input = choices
      ? select({ onchange: () => changed(input.value) }, choices)
      : figure(changed);
    return { name, input, label: field(words, input), kinds, choices };
  });
  set(initial);
  return {
    read,
    set,
    controls: [
      field("Method", kind),
      field("Alarms a year", budget),
      byStratum,
      own.map(({ label }) => label),
    ],
    all: h("details", {}, h("summary", {}, "All settings"), field("As JSON", text)),
  };
}

/**
 * @param {Stream} stream
 * @param {Monitor | undefined} monitor The one to tune. Else a new one is made.
 * @param {string[]} taken The names of the stream's monitors.
 * @param {(said?: string) => Promise<void>} close
 */
export function monitorForm(stream, monitor, taken, close) {
  const settings = settingsEditor(stream, monitor?.config ?? { detector: { kind: "multiscale" } });
  const value = monitor?.name ?? (taken.length ? "" : "recommended");
  const name = h("input", { ...NAME, size: 14, value, readonly: Boolean(monitor) });
  const tried = h("div", { "aria-live": "polite" });

  async function save() {
    if (!monitor && taken.includes(name.value)) {
      throw new Problem(409, `there is already a monitor named ${name.value}`);
    }
    await call("PUT", `/streams/${stream.name}/monitors/${name.value}`, { body: settings.read() });
    await close(`The monitor ${name.value} is saved, and is going through the stream's past.`);
  }
  const controls = h("div.row", {}, field("Monitor name", name), settings.controls);
  const node = form("Save the monitor", save, controls, settings.all, tried);
  const onclick = () =>
    attempt(tried, trying, () => preview(stream, settings.read(), tried, settings.set));
  const trying = h("button", { type: "button", onclick }, "Preview");
  node.button.after(trying, h("button", { type: "button", onclick: () => close() }, "Cancel"));
  return h(
    "section.card.below",
    {},
    h("h3", {}, monitor ? `Tune ${monitor.name}` : "A new monitor"),
    aside("The preview tries these settings on the stream's past, and changes nothing."),
    node,
  );
}
