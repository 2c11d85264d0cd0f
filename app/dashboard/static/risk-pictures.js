// A risk map: the risks, how sure they are, and which regions move together.

import { atlas } from "./atlas.js";
import { aside, card, field, figures, fill, h, select, table, unbroken } from "./dom.js";
import { COLOURS, legend, ofRatio, ratioLegend } from "./scales.js";
import { svg } from "./svg.js";
import { chance, count, number, percent, range } from "./words.js";

const LIKELY = 0.95;
const REGIONS_SHOWN = 12;
const EDGES_SHOWN = 10;
const FEWEST_DRAWN = 40;
const CHANCES = [
  [0.05, "#4393c3", "under 5%"],
  [0.2, "#b3d5e8", "5–20%"],
  [0.8, COLOURS.plain, "20–80%"],
  [LIKELY, "#fbc5a8", "80–95%"],
  [Infinity, COLOURS.alarm, "95% or more"],
];
// For a map on which the usual scale would be nearly all one colour.
const SLIGHT = [
  [0.8, "#4393c3", "under 0.8"],
  [0.95, "#b3d5e8", "0.8–0.95"],
  [1.05, COLOURS.plain, "about as expected"],
  [1.25, "#fbc5a8", "1.05–1.25"],
  [Infinity, "#df7058", "1.25–1.5"],
];
const stepOf = (steps, value) => steps.find(([limit]) => value < limit)[1];
const legendOf = (steps) => legend(steps.map((step) => step.slice(1)));
const AGAINST = {
  population: "its population would give at the whole map's rate",
  given: "the data give as expected",
  baseline: "the baseline expects",
};
const PARAMETERS = { mu: "Mean log risk, μ", tau_phi: "Local precision, τφ", tau_theta: "Spatial precision, τθ", rho: "Spatial dependence, ρ", edges: "Edges" };

const ratio = (value) => (value < 0.005 ? "0.00" : value < 100 ? value.toFixed(2) : number(value, 0));
const interval = ({ lower, upper }) => `${ratio(lower)}–${ratio(upper)}`;

export function riskMap({ config, result, regions }) {
  const { study, diagnostics } = result;
  const name = (id) => regions.names.get(id) ?? id;
  const byId = new Map(result.regions.map((region) => [region.region, region]));
  function map(label, colour, tag) {
    const node = atlas(regions, label, tag);
    const at = (area) => byId.get(regions.areas[area].id); // the map may have gained regions since
    const words = (r) => `: risk ${ratio(r.relative_risk)} (${interval(r)}), chance that it is raised ${chance(r.exceedance)}`;
    node.paint((area) => (at(area) ? colour(at(area)) : COLOURS.unknown), (area) => (at(area) ? words(at(area)) : ""));
    return node;
  }
  const slight = result.regions.every((region) => region.relative_risk < 1.5);
  const byRisk = (region) => (slight ? stepOf(SLIGHT, region.relative_risk) : ofRatio(region.relative_risk));
  const byChance = (region) => stepOf(CHANCES, region.exceedance);
  const raised = result.regions.filter((region) => region.exceedance >= LIKELY);
  const ranked = [...result.regions].sort((a, b) => b.exceedance - a.exceedance || b.lower - a.lower).slice(0, REGIONS_SHOWN);
  const above = config.threshold === 1 ? "raised" : `over ${number(config.threshold, 2)} times the expected`;
  return [
    h("p.sentence", {}, raised.length
      ? `Risk is very likely ${above} in ${number(raised.length)} of ${count(study.regions, "region")}, most surely in ${name(ranked[0].region)}.`
      : `In none of the ${count(study.regions, "region")} is risk clearly ${above}.`),
    h("p", {}, `A region's relative risk compares its cases, ${range(study.start, study.end)}, with what ${AGAINST[study.against]}. `,
      "Where cases are few, it leans on the region's neighbours, so that chance does not look like risk."),
    figures([
      ["cases", number(study.cases)],
      [`${raised.length === 1 ? "region" : "regions"} very likely ${above}`, number(raised.length)],
      raised.length > 0 && ["of the cases are there", percent(raised.reduce((sum, region) => sum + region.observed, 0) / study.cases)],
      ["the calculation's own checks", diagnostics.converged ? "passed" : "not passed"],
    ]),
    h("div.columns", {},
      card("Relative risk", map("Map of the relative risks", byRisk), slight ? legendOf(SLIGHT) : ratioLegend(null)),
      card(`Chance that risk is ${above}`, map("Map of the exceedance probabilities", byChance), legendOf(CHANCES))),
    h("div.columns", {}, highest(ranked, name, config.threshold), neighbours(result, name, map("Map of the edges", () => COLOURS.plain))),
    h("details", {}, h("summary", {}, "The model and its checks"), checks(config, result)),
  ];
}

function highest(ranked, name, threshold) {
  const low = Math.log(Math.max(Math.min(threshold, ...ranked.map((region) => region.lower)), threshold / 20));
  const high = Math.log(Math.max(threshold * 1.1, ...ranked.map((region) => region.upper)));
  const x = (risk) => 5 + (80 * Math.max(Math.log(risk) - low, 0)) / (high - low);
  const bar = (region) => svg("svg", { width: 90, height: 16, "aria-hidden": true },
    svg("path", { d: `M${x(threshold)} 0v16`, stroke: "#8796a4" }),
    svg("path", { d: `M${x(region.lower)} 9H${x(region.upper)}`, stroke: COLOURS.ink, "stroke-width": 1.5 }),
    svg("circle", { cx: x(region.relative_risk), cy: 9, r: 3.5, fill: region.exceedance >= LIKELY ? COLOURS.alarm : COLOURS.ink }));
  const rows = ranked.map((region) => [
    [name(region.region), h("div.soft.small", {}, `${count(region.observed, "case")}, ${number(region.expected)} expected`)],
    [ratio(region.relative_risk), h("div.soft.small", {}, interval(region))],
    bar(region),
    unbroken(chance(region.exceedance)),
  ]);
  return card("Most surely raised", table(["Region", ">Risk", "95% interval", ">Chance"], rows),
    aside(`By chance, then by the interval's lower end. The upright line is a risk of ${number(threshold, 2)}.`));
}

function neighbours({ model, edges, hubs, medoids, islands }, name, map) {
  const alone = islands.length > 0 &&
    aside(`With no neighbour, and so leaning only on the whole map: ${islands.slice(0, 5).map(name).join(", ")}${islands.length > 5 ? ` and ${islands.length - 5} more` : ""}.`);
  if (model === "classical") {
    map.join(edges.map(({ a, b }) => [a, b, 0.6]));
    return card("Neighbours", map, aside("These edges were taken as given. To find which regions move together, run it again and let it learn the neighbours."), alone);
  }
  // Borders that are in every graph were not learnt, so they only make a faint ground.
  const given = (edge) => edge.adjacent && edge.probability === 1;
  const learnt = edges.filter((edge) => !given(edge));
  const likely = learnt.filter((edge, rank) => edge.probability >= 0.5 || rank < FEWEST_DRAWN);
  const ground = edges.filter(given);
  const faint = ground.length > edges.filter((edge) => edge.adjacent).length / 2;
  const note = h("p.soft.small");
  const typical = (pairs, how) => [pairs.map(([a, b]) => [a, b, 0.9]), `Of the sampled graphs, this one of ${count(pairs.length, "edge")} is most like the others in ${how}.`];
  const views = {
    likely: [
      [...ground, ...likely].map((edge) => [edge.a, edge.b, faint && given(edge) ? 0.15 : 0.3 + edge.probability]),
      [
        likely.length ? `The ${count(likely.length, "likeliest edge")}, down to a probability of ${percent(likely.at(-1).probability)}; the darker the likelier.` : "No edge is likely but those that every graph has.",
        faint && " Borders that every graph has are faint.",
      ],
    ],
    edges: typical(medoids.edges, "its edges"),
    paths: typical(medoids.paths, "the steps between regions"),
  };
  function show(view) {
    map.mark([{ regions: hubs.filter((hub) => hub.probability >= 0.5).map((hub) => hub.region) }], { named: true });
    map.join(views[view][0]);
    fill(note, views[view][1]);
  }
  show("likely");
  const choice = select({ onchange: () => show(choice.value) }, [["likely", "the likely edges"], ["edges", "the typical graph, by edges"], ["paths", "the typical graph, by paths"]]);
  const rows = learnt.slice(0, hubs.length ? EDGES_SHOWN / 2 : EDGES_SHOWN).map((edge) => [`${name(edge.a)} and ${name(edge.b)}`, edge.adjacent ? "yes" : "no", chance(edge.probability)]);
  return card("Which regions move together", field("Show", choice, "label.inline"), map, note, alone,
    rows.length > 0 && table(["Likeliest edges", "Border", ">Probability"], rows),
    hubs.length > 0 && h("p.small", {}, `Likeliest hubs: ${hubs.slice(0, 5).map((hub) => `${name(hub.region)} (${chance(hub.probability)})`).join(", ")}.`),
    aside("One map says little about any single edge, so these lean on the prior."));
}

function checks({ chains, sweeps }, { model, parameters, dic, diagnostics }) {
  const rows = Object.entries(PARAMETERS).filter(([key]) => parameters[key]).map(([key, label]) => {
    const { mean, lower, upper, r_hat, effective_size } = parameters[key];
    return [label, number(mean, 3), `${number(lower, 3)} to ${number(upper, 3)}`, r_hat.toFixed(3), number(effective_size)];
  });
  return card(`The ${model} model`,
    h("p", {}, `${count(chains, "chain")} of ${count(sweeps, "sweep")}. R-hat is at most ${diagnostics.r_hat.toFixed(3)}, and the effective sample size at least ${number(diagnostics.effective_size)}. `,
      `DIC is ${number(dic.value)}, with ${number(dic.effective_parameters)} effective parameters; of two models of the same cases, the lower fits better.`),
    table(["Parameter", ">Mean", ">95% interval", ">R-hat", ">Effective draws"], rows));
}
