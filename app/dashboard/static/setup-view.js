// From nothing to a monitored stream, for an admin.

import { Problem, all, call } from "./api.js";
import { aside, card, empty, field, fill, h, link, select } from "./dom.js";
import { NAME, form, success } from "./forms.js";
import { uploadForm } from "./upload.js";
import { dataForm } from "./views/data-form.js";
import { keysPanel } from "./views/keys.js";
import { webhooksPanel } from "./webhooks-panel.js";
import { count, method } from "./words.js";

// Several lists of one kind of thing, which keep their choice as it grows.
function choices(path, leading = []) {
  const lists = [];
  let known;
  return {
    items: [],
    list(attributes) {
      lists.push(select(attributes, leading));
      return lists.at(-1);
    },
    async load(chosen) {
      this.items = await all(path);
      const names = this.items.map(({ name }) => name);
      if (names.join() === known && !chosen) return;
      known = names.join();
      for (const list of lists) {
        const before = chosen ?? (list.value || names.at(-1));
        fill(list, [...select({}, [...names, ...leading]).children]);
        if (names.includes(before)) list.value = before;
      }
    },
  };
}

export function setupView(me) {
  if (me.role !== "admin") {
    return { title: () => "Set up", refresh: async () => {}, node: empty("Setting up needs an admin key. Sign out, and sign in with one.") };
  }
  const maps = choices("/maps", [["", "none (single cases only)"]]);
  const streams = choices("/streams");
  const unlimited = me.streams == null;
  const webhooks = unlimited && webhooksPanel();
  const keys = unlimited && keysPanel();
  return {
    title: () => "Set up",
    refresh: () => Promise.all([maps.load(), streams.load(), webhooks && webhooks.refresh(), keys && keys.refresh()]),
    node: [
      h("h1", {}, "Set up"),
      h("div.stack", {},
        card("1. Upload a map", unlimited ? mapForm(maps) : aside("This key is limited to some streams, so it cannot change maps.")),
        card("2. Make a stream", aside("One disease or syndrome in one territory."), streamForm(maps, streams)),
        card("3. Upload counts or cases", aside("Sending a file again is safe: its rows replace the earlier ones."), dataForm(streams)),
        card("4. Watch it", aside("The recommended monitor learns what is usual from the stream, and sets its own threshold. Single cases also get the Knox CUSUM, which reacts to each case."), monitorForm(streams)),
        webhooks && card("5. Be told", aside("People get one message for each outbreak, with a link. A program gets every change of every alarm."), webhooks),
        keys && card("6. Let others in", aside("Give each person and each sender a key of their own."), keys)),
    ],
  };
}

function mapForm(maps) {
  const name = h("input", { name: "name", ...NAME });
  const node = uploadForm({
    label: "Save the map",
    fileLabel: "GeoJSON outlines, TopoJSON, a GeoPackage, a zipped shapefile, or a table with id, lat and lon",
    controls: field("Map name", name),
    options: field("Coordinates", select({ name: "coordinates" }, [["", "find out"], ["geographic", "latitude and longitude"], ["planar", "x and y"]])),
    request: (values) => ["PUT", `/maps/${values.name}`, { coordinates: values.coordinates }],
    forecast: (map) => `${count(map.size, "region")}, with ${map.coordinates} coordinates and ${count(map.adjacent_pairs, "border")}.` +
      (maps.items.some((known) => known.name === map.name) ? ` This replaces the map ${map.name}.` : ""),
    async stored(map) {
      await maps.load(map.name);
      return success(`The map ${map.name} has ${count(map.size, "region")}.`);
    },
  });
  node.elements.file.addEventListener("change", ({ target }) => {
    name.value ||= target.files[0]?.name.replace(/\..*/, "").replace(/[^A-Za-z0-9]+/g, "-").replace(/^-/, "").slice(0, 64) ?? "";
  });
  return node;
}

function streamForm(maps, streams) {
  async function submit({ name, map, period, coordinates, ...settings }) {
    if (streams.items.some((stream) => stream.name === name)) throw new Problem(409, `there is already a stream named ${name}`);
    await call("PUT", `/streams/${name}`, { body: { ...settings, ...(map ? { map, period } : { coordinates }) } });
    await streams.load(name);
    return success(`The stream ${name} is ready for data.`);
  }
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return form("Make the stream", submit, h("div.row", {},
    field("Stream name", h("input", { name: "name", placeholder: "dengue", size: 14, ...NAME })),
    field("Rows are", select({ name: "kind" }, [["counts", "counts by region"], ["events", "single cases"]])),
    field("On the map", maps.list({ name: "map" })),
    field("By", select({ name: "period" }, ["day", ["week", "ISO week"], ["epiweek", "epidemiological week"], "month", "year"])),
    field("The data are", select({ name: "clock" }, [["wall", "a live feed"], ["data", "history"]])),
    field("Time zone", h("input", { name: "timezone", value: zone, size: 16, required: true })),
    field("With no map, places are", select({ name: "coordinates" }, [["geographic", "latitude and longitude"], ["planar", "x and y"]]))));
}

function monitorForm(streams) {
  async function submit({ stream }) {
    const path = `/streams/${stream}/monitors`;
    const wanted = [["recommended", "multiscale"]];
    if (streams.items.find(({ name }) => name === stream).kind === "events") wanted.push(["knox", "knox_cusum"]);
    // Those that are there may have been tuned since, and must not be reset.
    const known = await all(path);
    const taken = (name) => known.some((monitor) => monitor.name === name);
    const added = [];
    for (const [name, kind] of wanted) {
      const free = [name, kind].find((name) => !taken(name));
      if (free && !known.some(({ config }) => config.detector.kind === kind)) {
        added.push(method((await call("PUT", `${path}/${free}`, { body: { detector: { kind } } })).config));
      }
    }
    const watchers = added.length ? `${added.join(" and ")} now ${added.length > 1 ? "watch" : "watches"} ` : "The recommended monitor already watches ";
    return success(watchers, link(`/streams/${stream}`, stream), ".");
  }
  return form("Add the recommended monitor", submit, h("div.row", {}, field("Stream to watch", streams.list({ name: "stream", required: true }))));
}
