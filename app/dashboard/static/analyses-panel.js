// A stream's analyses, and for an admin a way to start one.

import { TITLES } from "./analysis-pictures.js";
import { all, call } from "./api.js";
import { aside, badge, field, h, link, live, select, table, unbroken } from "./dom.js";
import { form } from "./forms.js";
import { moment, percent } from "./words.js";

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
  const node = h("section.card", {}, list, me.role === "admin" && starter(stream, path));
  node.refresh = async () => list.show(await all(path));
  return node;
}

function starter(stream, path) {
  const suits = { scan: stream.map, evaluation: stream.map, knox_test: stream.kind === "events" };
  const kind = select({ name: "kind", onchange: reveal }, Object.entries(TITLES).filter(([name]) => suits[name]));
  const length = (name) => h("input", { name, type: "number", min: 0, step: "any", required: true, size: 6 });
  const scales = [
    field(`Near is within (${stream.coordinates === "planar" ? "map units" : "km"})`, length("radius")),
    field("Close in time is within (days)", length("lag")),
  ];
  function reveal() {
    for (const label of scales) label.hidden = label.control.disabled = kind.value !== "knox_test";
  }
  reveal();
  return form("Start", async ({ kind: name, ...numbers }) => {
    const settings = Object.fromEntries(Object.entries(numbers).map(([key, value]) => [key, Number(value)]));
    const { id } = await call("POST", path, { body: { kind: name, ...settings } });
    location.hash = `/analyses/${id}`;
  }, h("div.row", {}, field("New analysis", kind), scales));
}
