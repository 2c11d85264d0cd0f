// A stream's analyses, and for an investigator a way to start one.

import { TITLES } from "./analysis-pictures.js";
import { all, call } from "./api.js";
import { aside, badge, field, h, link, live, select, table, unbroken } from "./dom.js";
import { form } from "./forms.js";
import { mayInvestigate } from "./views/records.js";
import { moment, percent, unit } from "./words.js";

export function analysesPanel(me, stream) {
  const path = `/streams/${stream.name}/analyses`;
  const list = live("div", (analyses) => {
    const rows = [...analyses].reverse().map(({ id, config, status, progress, created_at }) => [
      link(`/analyses/${id}`, TITLES[config.kind]),
      [badge(status), status === "running" && ` ${percent(progress)}`],
      unbroken(moment(created_at)),
    ]);
    return rows.length ? table(["Question", "Status", "Asked"], rows) : aside("No analysis has been run on this stream.");
  });
  const node = h("section.card", {}, list, mayInvestigate(me) && starter(stream, path));
  node.refresh = async () => list.show(await all(path));
  return node;
}

const MODELS = [
  ["permutation", "Cases alone (space-time permutation)"],
  ["poisson", "Population (Poisson)"],
  ["expectation", "The stream's own past"],
  ["bernoulli", "Cases and controls (Bernoulli)"],
];

const GRAPHS = [
  ["adjacency", "Those that share a border"],
  ["pruned", "Learn which borders matter"],
  ["adjacency hubs", "Borders, and learn the hubs"],
  ["nearest", "Learn how many of the nearest"],
];

function starter(stream, path) {
  const events = stream.kind === "events";
  const suits = { scan: stream.map, replay: true, nowcast: true, evaluation: stream.map, knox_test: events, risk_map: stream.map, context_tree: true };
  const kind = select({ name: "kind", onchange: reveal }, Object.entries(TITLES).filter(([name]) => suits[name]));
  const length = (name, more) => h("input", { name, type: "number", min: 0, step: "any", size: 6, ...more });
  const bound = (name, placeholder) => h("input", { name, placeholder, size: 12, maxlength: 10, title: "A date such as 2026-01-31, or a period's label" });
  const units = stream.coordinates === "planar" ? "map units" : "km";
  const fields = {
    scan: [
      field("Model", select({ name: "model" }, MODELS)),
      field("Clusters", select({ name: "prospective" }, [["true", "that are still going on"], ["false", "at any time"]])),
      field(`Longest cluster (${unit(stream.period)}s)`, length("window", { placeholder: "automatic", step: 1 })),
      field(`Largest radius (${units})`, length("zones", { placeholder: "automatic" })),
      field("From", bound("start", "the oldest")),
    ],
    replay: [field("Monitor", h("input", { name: "monitor", placeholder: "a new one", size: 14, maxlength: 64, title: "The name of one of this stream's monitors" }))],
    nowcast: [field(`The last (${unit(stream.period ?? "day")}s)`, length("periods", { placeholder: "automatic", step: 1 }))],
    knox_test: [
      field(`Near is within (${units})`, length("radius", { required: true })),
      field("Close in time is within (days)", length("lag", { required: true })),
    ],
    risk_map: [
      field("First period", bound("start", "the oldest")),
      field("Last period", bound("end", "the newest")),
      field("Neighbours", select({ name: "graph" }, GRAPHS)),
    ],
    context_tree: [
      field(`Side of a cell (${units})`, length("cell", { placeholder: "automatic" })),
      field("Split into", select({ name: "regions" }, [["", "what fits best"], ...[2, 3, 4].map((n) => [n, `${n} parts`])])),
      field(`${events ? "Or a" : "A"} lattice: a text file with rows of 0 and 1`, h("input", { type: "file", name: "lattice", required: !events })),
    ],
  };
  function reveal() {
    for (const [name, labels] of Object.entries(fields)) {
      for (const label of labels) label.hidden = label.control.disabled = kind.value !== name;
    }
  }
  reveal();
  const read = { kind: String, model: String, prospective: JSON.parse, zones: (radius) => ({ max_radius: Number(radius) }), monitor: String, start: String, end: String, graph: (names) => names.split(" "), lattice: (file) => file.text() };
  return form("Start", async (values) => {
    const body = {};
    for (const [name, value] of Object.entries(values)) {
      if (value instanceof File ? value.name : value) body[name] = await (read[name] ?? Number)(value);
    }
    const { id } = await call("POST", path, { body });
    location.hash = `/analyses/${id}`;
  }, h("div.row", {}, field("New analysis", kind), Object.values(fields)));
}
