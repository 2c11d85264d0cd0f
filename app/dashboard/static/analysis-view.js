// One analysis: its progress, then its result.

import { TITLES, analysisPictures } from "./analysis-pictures.js";
import { get } from "./api.js";
import { badge, h, link, live } from "./dom.js";
import { regionsOf } from "./scenery.js";
import { sentence } from "./views/plain-words.js";
import { moment, percent } from "./words.js";

export async function analysisView(me, id) {
  let analysis = await get(`/analyses/${id}`);
  const stream = await get(`/streams/${analysis.stream}`);
  const regions = await regionsOf(stream);
  const title = TITLES[analysis.config.kind];
  const body = live("div", (status, progress) => [
    h("p.row.soft", {}, badge(status), h("span", {}, link(`/streams/${stream.name}`, stream.name), ` · asked ${moment(analysis.created_at)}`)),
    h("h1", {}, title),
    status === "running" && h("p.row", {}, h("progress", { value: progress, "aria-label": "Progress" }), percent(progress)),
    status === "failed" && h("p.problem", {}, sentence(analysis.reason)),
    status === "done" && analysisPictures(analysis.config, analysis.result, stream, regions),
  ]);
  return {
    title: () => title,
    node: body,
    async refresh() {
      if (analysis.status === "running") analysis = await get(`/analyses/${id}`);
      body.show(analysis.status, analysis.progress);
    },
  };
}
