"""Rule 1: however the data arrive, a monitor that has caught up equals one pass over them."""

from datetime import UTC, date, datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.calibration.result import remembering
from core.geography.maps import Region
from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event

REGIONS = [Region(f"r{n}", n % 4 + 0.07 * n, n // 4, None, 1000 + 100 * n) for n in range(12)]
FIRST = date(2024, 1, 1)
SHORT = {"span": 8, "guard": 2, "warm_up": 5}

AREA_DETECTORS = [
    {"kind": "multiscale"},
    {"kind": "shiryaev_roberts"},
    *(
        {"kind": "alr", "rule": rule, "adaptive": adaptive}
        for rule in ("max", "mix", "weight")
        for adaptive in (False, True)
    ),
    *({"kind": "bayes_factor", "adaptive": adaptive} for adaptive in (False, True)),
    *({"kind": "posterior", "adaptive": adaptive} for adaptive in (False, True)),
    {"kind": "scan", "model": "score"},
    {"kind": "scan", "model": "permutation", "weekday": True, "span": 21},
    {"kind": "scan", "model": "poisson", "search": "doubly", "max_cells": 6},
]
POINT_DETECTORS = [
    {"kind": "knox_cusum", "radius": 1.5, "lag": 3, "score": score, "history": history}
    for score in ("prospective", "rogerson")
    for history in (100, 50_000)
] + [
    {"kind": "knox_cusum"},
    {"kind": "surface", "radius": 1.5, "lag": 3, "window": 20, "bandwidth": 0.6, "history": 100},
    {"kind": "point_shiryaev_roberts", "radius": 1.5, "history": 100},
]
BASELINES = [
    {"kind": "given"},
    *({"kind": kind, **SHORT} for kind in ("share", "forecast", "population", "seasonal")),
]

seeds = st.integers(0, 2**32)


def name(config):
    return "-".join(map(str, config.values()))


def count_reports(random, days=45):
    """Two sources with two outbreaks, then corrections, missing marks and stale reports."""
    rows = []
    for day in range(days):
        for n, region in enumerate(REGIONS):
            raised = (n in (0, 1) and 14 <= day < 20) or (n in (10, 11) and 18 <= day % 20 + 3 < 23)
            for source in ("a", "b"):
                cases = int(random.poisson(9 if raised else 1.5))
                if cases and not (source == "b" and 24 <= day < 33):
                    cell = (
                        FIRST.toordinal() + day,
                        region.id,
                        source,
                        random.choice(["", "old"]).item(),
                    )
                    rows.append(Count(*cell, cases, 1.5, None, 1))
    for number in random.choice(len(rows), 60).tolist():
        cases = [None, 0, 25, 2][random.integers(4)]
        rows.append(
            rows[number]._replace(
                cases=cases, reported_at=len(rows) * random.choice([-1, 1]).item()
            )
        )
    return sorted(rows, key=lambda row: row.period + random.exponential(3))


def event_reports(random, size=260):
    """Dates without times, two bursts, then moves, withdrawals and cases without a place."""
    rows = []
    for n in range(size):
        day, place = int(random.integers(80)), random.uniform(0, 20, 2)
        if n % 4 == 0:
            day, place = (
                (30, 60)[n % 8 // 4] + int(random.integers(4)),
                random.normal(3 + n % 8 * 3, 0.4, 2),
            )
        region = REGIONS[int(place[0]) % 12].id
        time = midnight(FIRST) + day * DAY + (n % 5 == 0) * n
        rows.append(Event("ab"[n % 2], str(n), time, *place.tolist(), region, reported_at=1))
    for number in random.choice(size, 40).tolist():
        change = [
            {"retracted": True, "time": None},
            {"x": None, "y": None, "region": None},
            {"time": rows[number].time + int(random.integers(-9, 9)) * DAY},
            {"x": 3.0, "y": 3.0},
        ][random.integers(4)]
        rows.append(rows[number]._replace(**change, reported_at=len(rows)))
    return sorted(
        rows, key=lambda row: (row.time or midnight(FIRST) + 70 * DAY) / DAY + random.exponential(4)
    )


def feed(rig, rows, random):
    """In uneven batches, some sent twice, with catch-ups, emptied caches and damage between."""
    cuts = [0, *sorted(set(random.integers(1, len(rows), 22).tolist())), len(rows)]
    for start, end in pairwise(cuts):
        rig.post(rows[start:end])
        chance = random.random()
        if chance < 0.1:
            rig.post(rows[start // 2 : end])
        if chance < 0.8:
            rig.catch_up()
        if 0.3 < chance < 0.4:
            rig.lose_redis()
        if 0.4 < chance < 0.5:
            for key in rig.redis.scan_iter("epivigia:state:*"):
                rig.redis.hset(key, min(rig.redis.hkeys(key)), b"damaged")
            rig.restart_worker()


@pytest.mark.slow
@pytest.mark.parametrize("detector", AREA_DETECTORS, ids=name)
@settings(max_examples=5)
@given(seed=seeds, baseline=st.sampled_from(BASELINES), absent=st.sampled_from(["zero", "missing"]))
def test_area_detectors(rig, detector, seed, baseline, absent):
    random = np.random.default_rng(seed)
    monitor = {
        "detector": detector | {"window": 4},
        "baseline": baseline,
        "threshold": {"value": 0.1 if detector["kind"] == "posterior" else 1.0},
        "resolve_after": 2,
    }
    stream = rig(monitor, REGIONS, absent=absent)
    feed(stream, count_reports(random), random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@pytest.mark.parametrize("baseline", BASELINES, ids=name)
def test_a_map_that_changes(rig, baseline):
    """A split, a gain and a loss, and a region with no place."""
    random, first = np.random.default_rng(7), FIRST.toordinal()
    heir = {"begins": first + 17, "succeeds": ("r0",)}
    changes = [{"ends": first + 16}, heir, heir, {"begins": first + 22}, {"ends": first + 30}]
    regions = [r._replace(**change) for r, change in zip(REGIONS, changes, strict=False)]
    regions += [*REGIONS[5:-1], REGIONS[-1]._replace(x=None, y=None)]
    monitor = {"detector": {"kind": "multiscale", "window": 4}, "threshold": {"value": 1.0}}
    stream = rig(monitor | {"baseline": baseline}, regions)
    feed(stream, count_reports(random), random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@pytest.mark.parametrize("detector", POINT_DETECTORS, ids=name)
@settings(max_examples=6)
@given(
    seed=seeds,
    resolve_after=st.sampled_from([None, 15, "4d"]),
    clock=st.sampled_from(["data", "wall"]),
)
def test_point_detectors(rig, detector, seed, resolve_after, clock):
    random = np.random.default_rng(seed)
    threshold = {"value": 5.5 if detector["kind"] == "point_shiryaev_roberts" else 2.5}
    monitor = {"detector": detector, "threshold": threshold, "resolve_after": resolve_after}
    stream = rig(monitor, clock=clock)
    feed(stream, event_reports(random), random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@settings(max_examples=4)
@given(seed=seeds)
def test_events_that_feed_an_area_monitor(rig, seed):
    random = np.random.default_rng(seed)
    stream = rig({"baseline": SHORT, "threshold": {"value": 3}}, REGIONS, kind="events")
    feed(stream, event_reports(random), random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@pytest.mark.parametrize("regions", [REGIONS, None], ids=["with a map", "without"])
@settings(max_examples=4)
@given(seed=seeds, clock=st.sampled_from(["data", "wall"]))
def test_multiscale_on_events(rig, regions, seed, clock):
    random = np.random.default_rng(seed)
    monitor = {"detector": {"kind": "multiscale"}, "baseline": SHORT, "threshold": {"value": 3}}
    stream = rig(monitor, regions, kind="events", clock=clock)
    shift = (datetime.now(UTC).date() - FIRST).days - 80 if clock == "wall" else 0
    rows = [row._replace(time=row.time and row.time + shift * DAY) for row in event_reports(random)]
    feed(stream, rows, random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "shiryaev_roberts", "knox_cusum"])
def test_budgets(rig, kind):
    random = np.random.default_rng(1)
    # A budget holds back only the doubtful, of which `multiscale` has few unless chance gives them.
    threshold = {"false_alarm_every": 2 if kind == "multiscale" else 20, "alarms_per_year": 0.5}
    monitor = {"detector": {"kind": kind}, "threshold": threshold}
    if kind == "knox_cusum":
        stream = rig(monitor)
        feed(stream, event_reports(random), random)
    else:
        stream = rig(monitor | {"baseline": SHORT}, REGIONS)
        feed(stream, count_reports(random), random)
    outcome = stream.assert_equals_one_pass(calibrator=remembering())
    assert outcome.alarms
    assert any(item.get("signals") for item in outcome.timeline)
    assert outcome.status.record == stream.monitor().details["record"]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "clock"), [("expectation", "data"), ("bernoulli", "wall")])
def test_scans_with_replicates_at_every_step(rig, model, clock):
    random = np.random.default_rng(1)
    monitor = {
        "detector": {"kind": "scan", "model": model, "window": 4, "replicates": 49},
        "baseline": {"kind": "population", "rate": 0.002},
        "threshold": {"recurrence": 50},
    }
    stream = rig(monitor, REGIONS, clock=clock)
    today = FIRST.toordinal() if clock == "data" else datetime.now(UTC).toordinal() - 44
    rows = [r._replace(period=r.period - FIRST.toordinal() + today) for r in count_reports(random)]
    feed(stream, rows, random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.parametrize("kind", [pytest.param("counts", marks=pytest.mark.slow), "events"])
def test_calibrated_monitors(rig, kind):
    random = np.random.default_rng(1)
    if kind == "counts":
        monitor = {"detector": {"kind": "shiryaev_roberts"}, "baseline": SHORT}
        stream = rig(monitor | {"threshold": {"false_alarm_every": 20}}, REGIONS)
        feed(stream, count_reports(random), random)
    else:
        stream = rig({"detector": {"kind": "knox_cusum"}, "threshold": {"false_alarm_every": 100}})
        feed(stream, event_reports(random), random)
    outcome = stream.assert_equals_one_pass(calibrator=remembering())
    assert outcome.alarms
    assert outcome.status.calibration == stream.monitor().details["calibration"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("detector", "threshold"),
    [
        ({"kind": "surface", "window": 20}, {"published": 0.5}),
        ({"kind": "surface", "window": 20}, {"false_alarm_every": 50}),
        ({"kind": "point_shiryaev_roberts"}, {"false_alarm_every": 50}),
    ],
    ids=name,
)
def test_point_thresholds_found_by_permutation(rig, detector, threshold):
    random, calibrator = np.random.default_rng(1), remembering()
    stream = rig({"detector": detector, "threshold": threshold})
    feed(stream, event_reports(random), random)
    outcome = stream.assert_equals_one_pass(calibrator=calibrator)
    assert outcome.alarms
    assert outcome.status.surface == stream.monitor().details["surface"]


def test_the_order_of_stamped_reports_makes_no_difference(rig):
    rows = count_reports(np.random.default_rng(2))
    timelines = []
    for ordered in (rows, rows[::-1]):
        stream = rig({"baseline": SHORT, "threshold": {"value": 3}}, REGIONS)
        feed(stream, ordered, np.random.default_rng(3))
        timelines.append(stream.assert_equals_one_pass().timeline)
    assert timelines[0] == timelines[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("detector", "more"),
    [
        ({"kind": "farrington", "b": 3}, {}),
        ({"kind": "ears", "method": "C3"}, {"zones": {"max_regions": 3}}),
        ({"kind": "ears"}, {"threshold": {"alarms_per_year": 1}}),
        ({"kind": "count", "cases": 20, "window": 2}, {}),
    ],
    ids=name,
)
def test_detectors_of_series(rig, detector, more):
    random, shift = np.random.default_rng(4), FIRST.toordinal() - 12 * 2019
    rows = [row._replace(period=row.period - shift) for row in count_reports(random)]
    stream = rig({"detector": detector} | more, REGIONS, period="month")
    feed(stream, rows, random)
    assert stream.assert_equals_one_pass().alarms


@pytest.mark.slow
@pytest.mark.parametrize("regions", [REGIONS, None], ids=["with a map", "without"])
def test_counting_cases(rig, regions):
    random = np.random.default_rng(5)
    rows = [row if regions else row._replace(region=None) for row in event_reports(random)]
    stream = rig(
        {"detector": {"kind": "count", "cases": 1 if regions else 6}}, regions, kind="events"
    )
    feed(stream, rows, random)
    assert [] in [alarm["regions"] for alarm in stream.assert_equals_one_pass().alarms]
