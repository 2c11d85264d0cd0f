"""Scherrer (2007), chapter 5: the power of the three searches on New Mexico's counties."""

import csv
from dataclasses import replace
from itertools import product

import numpy as np

from core.analyses.evaluation import accuracy, mean
from core.geography.maps import Map, Region
from core.geography.zones import ZonesConfig, build_zones
from core.methods.scan import models, significance
from core.methods.scan.cylinders import Cylinders
from core.methods.scan.findings import findings
from core.methods.scan.growth import Growth
from validation.data import path
from validation.report import figure, on_all_cores, table

FIRST_YEAR, RUNS, MOST_CELLS = 1973, 500, 60
CENTRE = "Bernalillo Sandoval Valencia Torrance SantaFe LosAlamos Socorro"
ACCURACY = ("sensitivity", "predictive_value", "area_overlap", "population_overlap", "error")

SCENARIOS = {
    "cylinder": dict(
        zip(range(1985, 1990), product([2.85, 2.85, 3.1, 2.94, 2.73], [CENTRE]), strict=True)
    ),
    "any shape": {
        1984: (8.93, "Chaves"),
        1985: (5.95, "Chaves Lincoln"),
        1986: (3.1, "Sierra Otero DonaAna Catron Socorro Torrance Guadelupe SanMiguel SantaFe"),
        1987: (3.62, "Quay LosAlamos Valencia SanMiguel Guadelupe Socorro Lincoln Sierra SantaFe"),
        1988: (3.64, "Quay Torrance Socorro Lincoln Chaves SantaFe LosAlamos"),
        1989: (2.77, "Bernalillo Guadelupe Valencia Socorro Chaves Sierra Eddy SantaFe LosAlamos"),
        1990: (7.62, "Sierra Eddy"),
    },
    "none": {},
}
"""Tables 5.2 and 5.3: each year's relative risk and counties."""

PRINTED = {
    "cylinder": {"cylinder": 1.0, "any shape": 1.0},
    "dmst": {"cylinder": 0.9626, "any shape": 0.9992},
    "doubly": {"cylinder": 0.9986, "any shape": 0.971},
}
"""Table 5.5, by search and then scenario."""


def _rows(name):
    with path(f"nm_brain/{name}").open() as file:
        return list(csv.DictReader(file))


def _new_mexico():
    regions = [Region(r["id"], float(r["x"]), float(r["y"])) for r in _rows("regions.csv")]
    map_ = Map.of(regions, "planar", adjacency=[(r["a"], r["b"]) for r in _rows("adjacency.csv")])
    cases, people = np.zeros((2, 19, len(map_)))
    for row in _rows("counts_annual_population.csv"):
        cell = int(row["period"]) - FIRST_YEAR, map_.index[row["region"]]
        cases[cell], people[cell] = int(row["count"]), float(row["population"])
    return replace(map_, populations=people.sum(axis=0)), cases, people


def power(name, runs=RUNS, replicates=999):
    """By scenario: the share of runs with p ≤ 0.05, and how well those find the planted cells.

    Each year keeps its real total, so every run has the same replicates.
    """
    map_, cases, people = _new_mexico()
    years = len(cases)
    search = Growth(map_.graph, name == "doubly", MOST_CELLS, years, False)
    if name == "cylinder":
        zones = build_zones(ZonesConfig(max_population_share=0.5), map_)
        search = Cylinders(zones, years // 2, prospective=False)
    null = significance.simulate(models.poisson(cases, people, years), search, replicates, [2007])
    results = {}
    for scenario, planted in SCENARIOS.items():
        random, risks = np.random.default_rng(2007), np.ones(people.shape)
        for year, (risk, counties) in planted.items():
            risks[year - FIRST_YEAR, [map_.index[county] for county in counties.split()]] = risk
        shares = people * risks / (people * risks).sum(axis=1, keepdims=True)
        rejected, measures = [], []
        for _ in range(runs):
            drawn = random.multinomial(cases.sum(axis=1).astype(int), shares).astype(float)
            best = next(findings(search, models.poisson(drawn, people, years), map_))
            rejected.append(null.p_value(best.score) <= 0.05)
            if rejected[-1] and planted:
                cells = best.steps * len(map_) + best.regions
                measures.append(accuracy(cells, np.flatnonzero(risks > 1), people.ravel()))
        columns = {key: mean([row[n] for row in measures]) for n, key in enumerate(ACCURACY)}
        results[scenario] = {"power": mean(rejected), **columns}
    return results


def tables():
    measured = dict(zip(PRINTED, on_all_cores(power, PRINTED), strict=True))
    rows = [
        [
            scenario,
            f"`{search}`",
            figure(measured[search][scenario]["power"], 3),
            PRINTED[search].get(scenario, "-"),
            *(figure(measured[search][scenario][key], 3) for key in ACCURACY[2:]),
        ]
        for scenario, search in product(SCENARIOS, PRINTED)
    ]
    measures = ["area overlap", "population overlap", "error"]
    return table(["planted", "search", "power", "printed", *measures], rows)
