// A monitor's settings. The JSON text holds them all, and the controls edit the usual ones in it.

import { call, Problem } from "../api.js";
import { aside, field, h, select } from "../dom.js";
import { attempt, form, NAME } from "../forms.js";
import { method, unit } from "../words.js";
import { preview, withBudget } from "./monitor-preview.js";

/** @import {Monitor, MonitorConfig, Stream} from "./records.js" */

const ON_MAPS = ["shiryaev_roberts", "alr", "bayes_factor", "posterior", "scan"];
const ON_POINTS = ["knox_cusum", "surface", "point_shiryaev_roberts"];

/** @param {Stream} stream */
const kindsFor = (stream) => [
  "multiscale",
  ...(stream.map ? ON_MAPS : []),
  ...(stream.kind === "events" ? ON_POINTS : []),
];

/**
 * The detector's own settings that have a control, and whether each is one of a point detector.
 * @param {Stream} stream
 * @returns {[string, string, boolean][]}
 */
const detectorSettings = (stream) => [
  ["window", `Longest cluster (${unit(stream.period ?? "day")}s)`, false],
  ["radius", `Near is within (${stream.coordinates === "planar" ? "map units" : "km"})`, true],
  ["lag", "Close in time is within (days)", true],
];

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
    for (const { name, input, label, isOfPoints } of own) {
      input.value = config.detector?.[name] ?? "";
      label.hidden = isOfPoints !== ON_POINTS.includes(kind.value);
    }
  }
  function reread() {
    try {
      set(read());
    } catch {
      // Saving or previewing says what is wrong.
    }
  }

  // Another method has other settings, and counts its steps in another way.
  const restart = () =>
    set(withBudget({ detector: { kind: kind.value } }, config.threshold?.alarms_per_year));
  const names = kindsFor(stream).map((kind) => [kind, method({ detector: { kind } })]);
  const kind = select({ onchange: restart }, names);
  const budget = figure((value) => write(withBudget(config, value)));
  const own = detectorSettings(stream).map(([name, words, isOfPoints]) => {
    const input = figure((value) =>
      write({ ...config, detector: { kind: kind.value, ...config.detector, [name]: value } }),
    );
    return { name, input, label: field(words, input), isOfPoints };
  });
  set(initial);
  return {
    read,
    set,
    controls: [
      field("Method", kind),
      field("Alarms a year", budget),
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
