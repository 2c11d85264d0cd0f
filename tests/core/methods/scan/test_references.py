"""The results of SaTScan and of R's scanstatistics, to the digits they print."""

import json
import math
from collections import Counter
from datetime import date

import numpy as np
import pytest

from benchmarks import national
from core.geography.maps import Census, Map, Region
from core.geography.zones import ZonesConfig, build_zones
from core.methods.scan import models, significance
from core.methods.scan.cylinders import Cylinders
from core.streams.observations import Count
from tests.core.methods.scan.running import counts_of, new_mexico, rows, scan
from tests.support.shared_data import shared

YEARLY = {"period": "year"}
SATSCAN_SPHERE = 6367 / 6371.0088


def assert_p_values_agree(ours, theirs, replicates=999):
    """Within 3.5 standard errors of the difference."""
    p = (ours + theirs) / 2
    assert abs(ours - theirs) <= 3.5 * math.sqrt(2 * p * (1 - p) / replicates) + 0.002


def assert_as_printed(run, printed, radius_scale=1.0):
    """Which weak clusters have p < 1 is luck, so the list is compared without replicates."""
    listed, tested = run(replicates=0)["clusters"], run()["clusters"]
    assert len(listed) >= len(printed)
    for ours, theirs in zip(listed, printed, strict=False):
        assert ours["regions"] == sorted(theirs["locations"].split())
        assert theirs["start"].startswith(ours["start"]) and theirs["end"].startswith(ours["end"])
        assert ours["observed"] == int(theirs["observed"])
        assert f"{ours['expected']:.2f}" == theirs["expected"]
        assert f"{ours['statistic']:.6f}" == theirs["llr"]
        assert ours["centre_region"] == theirs["centre"]
        assert f"{ours['radius'] * radius_scale:.2f}" == f"{float(theirs['radius']):.2f}"
        if "relative_risk" in theirs:
            assert f"{ours['risk_against_outside']:.2f}" == theirs["relative_risk"]
    assert len(tested) >= sum(float(theirs["p_value"]) < 0.99 for theirs in printed)
    for ours, theirs in zip(tested, printed, strict=False):
        for key in ("p_value", "gumbel_p_value"):
            assert_p_values_agree(ours[key], float(theirs[key]))
    return tested


def locations(folder, census=()):
    regions = rows(f"reference/{folder}/locations.csv")
    regions = [Region(r["location"], float(r["lon"]), float(r["lat"])) for r in regions]
    return Map.of(regions, "geographic", census)


def tallied(folder, key):
    cells = Counter()
    for row in rows(f"reference/{folder}/cases.csv"):
        period, stratum = key(row)
        cells[period, row["location"], "", stratum] += int(row["count"])
    return [Count(*cell, cases) for cell, cases in cells.items()]


def test_new_york_fever():
    folder = "satscan-nyc-fever"
    counts = tallied(folder, lambda row: (date.fromisoformat(row["date"]).toordinal(), ""))
    zones = {"max_radius": 3, "max_population_share": 0.5}
    clusters = assert_as_printed(
        lambda **more: scan(
            locations(folder), counts, model="permutation", window=7, zones=zones, **more
        ),
        rows(f"reference/{folder}/clusters.csv"),
        SATSCAN_SPHERE,
    )
    assert clusters[0]["recurrence_days"] == 1 / clusters[0]["p_value"]


@pytest.mark.parametrize("run", ["adjusted", "crude"])
def test_new_mexico_prospective(run):
    folder = "satscan-nm-poisson"
    people = Counter()
    for row in rows(f"reference/{folder}/population.csv"):
        day = date(int(row["year"]), 7, 1).toordinal()
        people[row["location"], f"{row['age_group']} {row['sex']}", day] += float(row["population"])
    map_ = locations(folder, [Census(*key, figure) for key, figure in people.items()])
    counts = tallied(folder, lambda row: (int(row["year"]), f"{row['age_group']} {row['sex']}"))
    clusters = assert_as_printed(
        lambda **more: scan(map_, counts, YEARLY, strata=run == "adjusted", **more),
        rows(f"reference/{folder}/clusters_{run}.csv"),
        SATSCAN_SPHERE,
    )
    assert clusters[1]["recurrence_days"] == 365.25 / clusters[1]["p_value"]


@pytest.fixture(scope="module")
def country():
    shared("reference/synthetic-3000")
    return national.load()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_the_national_map(country, model):
    counts = [count for count in counts_of(country.counts, country.map) if count.cases]
    assert_as_printed(
        lambda **more: scan(
            country.map, counts, model=model, window=14, zones={"max_regions": 50}, **more
        ),
        rows(f"reference/synthetic-3000/clusters_satscan_{model}.csv"),
    )


def test_the_national_map_by_expectation(country):
    wanted = json.loads(
        shared("reference/synthetic-3000/scanstatistics_eb_poisson.json").read_text()
    )
    counts = counts_of(country.counts[-14:], country.map, np.tile(country.expected, (14, 1)))
    settings = {"window": 14, "zones": {"max_regions": 50}, "replicates": 99}
    result = scan(country.map, counts, model="expectation", **settings)
    best = result["clusters"][0]
    assert result["study"]["zones"] == wanted["n_zones"]
    assert best["regions"] == [country.map.ids[n - 1] for n in wanted["locations"]]
    assert (best["start"], best["p_value"]) == ("2024-01-10", wanted["mc_pvalue"])
    assert best["statistic"] == pytest.approx(wanted["score"], rel=1e-12)
    assert best["relative_risk"] == pytest.approx(wanted["relative_risk"], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("retrospective_space_time", {"prospective": False}),
        ("purely_spatial", {"spatial": True}),
        ("purely_temporal", {"prospective": False, "zones": {"shape": "whole"}}),
    ],
)
@pytest.mark.parametrize("source", ["expected", "census"])
def test_new_mexico_retrospective(name, settings, source):
    printed = json.loads(shared("data/nm_brain/expected_satscan.json").read_text())[name]
    map_, counts = new_mexico()
    if source == "census":
        census = [
            Census(c.region, "", date(c.period, 7, 1).toordinal(), c.population) for c in counts
        ]
        map_ = Map(map_.ids, map_.places, "planar", census=tuple(census))
        counts = [Count(*count[:5]) for count in counts]
    listed = scan(map_, counts, YEARLY, replicates=0, **settings)["clusters"]
    assert len(listed) >= len(printed)
    for ours, theirs in zip(listed, printed, strict=False):
        assert ours["regions"] == sorted(theirs.get("regions", map_.ids))
        assert int(ours["start"]) == theirs.get("start", 1973)
        assert int(ours["end"]) == theirs.get("end", 1991)
        assert (ours["observed"], round(ours["expected"], 2), round(ours["statistic"], 6)) == (
            theirs["observed"],
            theirs["expected"],
            theirs["llr"],
        )
        assert round(ours["risk_against_outside"], 2) == theirs["relative_risk"]
    tested = scan(map_, counts, YEARLY, **settings)["clusters"]
    for ours, theirs in zip(tested, printed, strict=False):
        assert_p_values_agree(ours["p_value"], theirs["p_value"])


@pytest.mark.parametrize(
    ("search", "statistic", "start"), [("dmst", 71.735594, "1973"), ("doubly", 55.300748, "1983")]
)
def test_new_mexico_clusters_of_any_shape(search, statistic, start):
    map_, counts = new_mexico()
    settings = {"baseline": {"kind": "population"}, "max_cells": 59, "replicates": 0}
    best = scan(map_, counts, YEARLY, prospective=False, search=search, **settings)["clusters"][0]
    assert (round(best["statistic"], 6), best["start"], best["end"]) == (statistic, start, "1991")


def test_gumbel_p_values_from_the_peer_s_own_replicates():
    folder = "reference/satscan-nm-poisson"
    maxima = [float(row["llr"]) for row in rows(f"{folder}/replicate_maxima_crude.csv")]
    null = significance.Null(np.array(maxima))
    for cluster in rows(f"{folder}/clusters_crude.csv"):
        assert null.p_value(float(cluster["llr"])) == float(cluster["p_value"])
        assert f"{null.gumbel_p_value(float(cluster['llr'])):.2g}" == cluster["gumbel_p_value"]


@pytest.mark.parametrize(
    "column", ["eb_poisson", "pb_poisson", "permutation", "eb_negbin_hotspot", "eb_negbin_emerging"]
)
def test_every_window_of_scanstatistics(column):
    folder = "reference/scanstatistics-nm"
    cells = sorted(rows(f"{folder}/cells.csv"), key=lambda r: (r["year"], int(r["location"])))
    observed, people, expected, theta = (
        np.array([cell[name] for cell in cells], dtype=float).reshape(4, 32)
        for name in ("count", "population", "baseline", "theta")
    )
    study = {
        "eb_poisson": models.expectation(observed, expected, np.zeros(1)),
        "pb_poisson": models.poisson(observed, people / people.sum(axis=1)[:, None], 4, least=0),
        "permutation": models.permutation(observed, observed >= 0, 4, least=0),
        "eb_negbin_hotspot": models.score(observed, expected, 1 / theta, rising=False),
        "eb_negbin_emerging": models.score(observed, expected, 1 / theta),
    }[column]
    map_ = locations("scanstatistics-nm")
    sets = [row["locations"].split() for row in rows(f"{folder}/zones.csv")]
    zones = build_zones(ZonesConfig(shape="custom", sets=sets), map_)
    nearest = build_zones(ZonesConfig(max_regions=15), map_)
    assert len(nearest) == len(zones) == 415

    scores = {n: Cylinders(zones, n, n).best(study).scores for n in range(1, 5)}
    for row in rows(f"{folder}/window_scores.csv"):
        zone, length, wanted = int(row["zone"]) - 1, int(row["duration"]), float(row[column])
        if column == "eb_negbin_emerging":  # the peer divides by the variance, not by its root
            variances = (expected / (1 + expected / theta))[-length:, zones.regions(zone)]
            wanted *= math.sqrt(np.arange(1, length + 1) ** 2 @ variances.sum(axis=1))
        found = study.scoring.statistic(scores[length][zone])
        assert found == pytest.approx(max(wanted, 0), abs=1e-9)

    if column != "eb_negbin_emerging":
        summary = json.loads(shared(f"{folder}/summary.json").read_text())[column]
        null = significance.simulate(study, Cylinders(nearest, 4), 999, [1])
        assert_p_values_agree(null.p_value(summary["score"]), summary["mc_pvalue"])
