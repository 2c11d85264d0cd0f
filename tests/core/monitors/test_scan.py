from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from core.config import ConfigError
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from tests.core.methods.scan.running import counts_of, grid, rows, scan

MAP = grid(4, [1000] * 16)
MEANS = np.full((40, 16), 4.0)
BY_POPULATION = {"kind": "population", "rate": 0.004, "dispersion": None}
CONDITIONAL = ["poisson", "bernoulli", "permutation"]


def watch(counts, detector, map_=MAP, today=date.max, stream=None, **monitor):
    stream = StreamConfig(kind="counts", map="m", **{"clock": "data"} | (stream or {})).filled(map_)
    monitor = {"threshold": {"recurrence": 100}} | monitor
    config = MonitorConfig(detector={"kind": "scan", "replicates": 99} | detector, **monitor)
    return run_once(config, map_, MemoryFeed(stream, counts), today)


def table():
    return np.random.default_rng(0).poisson(MEANS).astype(float)


@pytest.mark.parametrize(
    "detector",
    [
        *({"model": model} for model in (*CONDITIONAL, "expectation", "score")),
        {"model": "permutation", "weekday": True},
        {"model": "poisson", "search": "dmst"},
        {"model": "expectation", "search": "doubly"},
    ],
    ids=lambda detector: "-".join(map(str, detector.values())),
)
def test_a_step_equals_the_analysis_of_its_span(detector):
    cases = table()
    cases[37:, 5:7] += 10
    counts, zones = counts_of(cases, MAP), {"max_regions": 5}
    conditional = detector["model"] in CONDITIONAL
    settings = detector | {"window": 5} | ({"span": 28} if conditional else {})
    outcome = watch(counts, settings, zones=zones, baseline=BY_POPULATION)
    given = {"start": "2024-01-13"} if conditional else {"baseline": BY_POPULATION}
    wanted = scan(MAP, counts, window=5, zones=zones, replicates=99, **detector, **given)
    found = outcome.timeline[-1]["clusters"][0]
    for key, value in found.items():
        close = pytest.approx(value) if isinstance(value, float) else value
        assert wanted["clusters"][0][key] == close
    assert (found["p_value"], outcome.alarms[-1]["state"]) == (0.01, "open")
    for step in outcome.timeline:
        assert step["exceeded"] == (step["clusters"][0]["p_value"] <= 0.01)


def test_new_york_fever_needs_no_warm_up_and_equals_satscan():
    regions = rows("data/nyc_fever/regions.csv")
    map_ = Map.of(
        [Region(r["id"], float(r["lon"]), float(r["lat"])) for r in regions], "geographic"
    )
    counts = [
        Count(date.fromisoformat(r["period"]).toordinal(), r["region"], "", "", int(r["count"]))
        for r in rows("data/nyc_fever/counts.csv")
    ]
    detector = {"model": "permutation", "window": 7, "replicates": 999}
    timeline = watch(counts, detector, map_, zones={"max_radius": 3}).timeline
    [best] = timeline[-1]["clusters"]
    assert (round(best["statistic"], 6), best["start"]) == (3.845418, "2001-11-22")
    assert best["p_value"] == pytest.approx(0.216, abs=0.06)
    assert timeline[0]["statistic"] == 0


@pytest.mark.parametrize("model", [*CONDITIONAL, "expectation"])
def test_scans_of_totals_wait_for_the_period_to_close(model):
    counts = counts_of(table(), MAP)[:-12]
    options = {"today": date(2024, 2, 9), "stream": {"clock": "wall"}, "baseline": BY_POPULATION}
    *_, closed, open_ = watch(counts, {"model": model, "window": 3}, **options).timeline
    assert closed["statistic"] is not None and open_["provisional"] and not open_["exceeded"]
    assert (open_["statistic"] is None) == (model in CONDITIONAL)


@pytest.mark.parametrize("model", CONDITIONAL)
def test_a_silent_source_raises_no_alarm_elsewhere(model):
    counts = [
        count._replace(source="east" if int(count.region[1:]) >= 4 else "west")
        for count in counts_of(table(), MAP)
    ]
    last = counts[-1].period
    counts = [c for c in counts if c.source == "west" or not last - 15 < c.period <= last - 3]
    detector = {"model": model, "window": 7, "span": 21}
    outcome = watch(counts, detector, baseline=BY_POPULATION, threshold={"value": 8})
    assert not outcome.alarms
    # A fall that is no silence makes the rest exceed, though they have no more than was forecast.
    totals = Counter({count[:2]: count.cases for count in counts})
    fallen = [c._replace(cases=totals[c[:2]] or 1) for c in counts_of(table(), MAP)]
    outcome = watch(fallen, detector, baseline=BY_POPULATION, threshold={"value": 8})
    assert any(item["exceeded"] for item in outcome.timeline) and not outcome.alarms


def test_replicates_follow_the_recurrence():
    stream = StreamConfig(kind="counts", map="m").filled(MAP)
    for recurrence, replicates in ((1000, 999), ("3y", 9999), (100_000, 99_999)):
        config = MonitorConfig(detector={"kind": "scan"}, threshold={"recurrence": recurrence})
        assert config.filled(stream, MAP).detector.replicates == replicates


@pytest.mark.parametrize(
    ("detector", "options", "message"),
    [
        ({}, {"threshold": {"recurrence": 365}}, "needs 364 replicates"),
        ({"model": "bernoulli"}, {}, "`bernoulli` needs"),
        ({"model": "poisson", "span": 7}, {}, "shorter than the window"),
        ({"model": "permutation"}, {"zones": {"shape": "whole"}}, "the map as one"),
        ({"search": "dmst"}, {"map_": replace(MAP, adjacency=())}, "the map's adjacency"),
    ],
)
def test_what_a_scan_monitor_lacks_is_named(detector, options, message):
    with pytest.raises(ConfigError, match=message):
        watch([], detector, **options)


def test_only_a_scan_has_a_recurrence():
    with pytest.raises(ConfigError, match="only with the detector `scan`"):
        MonitorConfig(threshold={"recurrence": 9}).filled(StreamConfig(kind="counts", map="m"), MAP)
