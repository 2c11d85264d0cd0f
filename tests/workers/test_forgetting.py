"""After expiry nothing of a single case is left, and new settings keep what was learnt."""

from datetime import UTC, datetime

import numpy as np
import pytest
from sqlalchemy import select

from app.store.checkpoints import catalogue
from app.store.sql import tables
from core.geography import geometry
from core.geography.maps import Region
from core.monitors import stand_ins
from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event
from workers import sweep

REGIONS = [Region(f"r{n}", 10 * (n % 3), 10 * (n // 3), None, 1000) for n in range(9)]
TODAY = datetime.now(UTC).date()
FIXED = {"threshold": {"value": 5}}
KNOX = {"detector": {"kind": "knox_cusum"}} | FIXED
OF_CASES = {
    "knox_cusum": KNOX,
    "surface": {"detector": {"kind": "surface"}, "threshold": {"value": 1}},
    "short history": {"detector": {"kind": "knox_cusum", "history": 200}} | FIXED,
    "sums": {"detector": {"kind": "point_shiryaev_roberts"}} | FIXED,
    "multiscale": FIXED,
}


def cases(count=300, days=400):
    """Each at its own place and second. An outbreak goes on from long before any cut-off."""
    random = np.random.default_rng(1)
    ages = np.append(random.uniform(1, days, count), random.uniform(1, 150, 120))
    places = np.vstack([random.uniform(0, 30, (count, 2)), random.normal(5, 0.4, (120, 2))])
    return [
        Event("", str(n), midnight(TODAY) - int(age * DAY), *place)
        for n, (age, place) in enumerate(zip(ages, places.tolist(), strict=True))
    ]


def stored_bytes(stream):
    """Every checkpoint, from SQL or from Redis, and every row about the stream or its monitor."""
    found = []
    with stream.database.read() as connection:
        for checkpoint in catalogue.of_monitor(connection, stream.id):
            snapshot = stream.advancer._cache.fetch(stream.id, checkpoint.manifest)
            found += [array.tobytes() for array in snapshot.state().values()]
        for table in tables.metadata.sorted_tables:
            for name, id_ in ("stream_id", stream.stream.id), ("monitor_id", stream.id):
                if name in table.c:
                    rows = connection.execute(select(table).where(table.c[name] == id_))
                    found += [repr(row._asdict()).encode() for row in rows]
    return b"".join(found)


def traces(stream, events):
    stored = stored_bytes(stream)
    return [
        value
        for event in events
        for value in (event.x, event.y, event.time)
        if np.array(value).tobytes() in stored or repr(value).encode() in stored
    ]


def expired(stream):
    return [event for event in stream.sent if event.time < midnight(stream.stream.kept_from)]


@pytest.mark.parametrize("name", OF_CASES)
def test_no_place_or_time_of_an_expired_case_is_left(rig, days_later, name):
    stream = rig(OF_CASES[name], clock="wall")
    stream.post(cases())
    stream.catch_up()
    [outbreak] = [a for a in stream.alarms() if a["overall"]["observed"] > 40]
    assert len(traces(stream, stream.sent)) > 900
    stream.change(retain_days=90)
    with days_later() as clock:
        for clock.days in (0, 35):
            stream.expire()
            assert stream.monitor().status != "failed"
            assert len(expired(stream)) > 150
            assert traces(stream, expired(stream)) == []
            [now] = [a for a in stream.alarms() if a["id"] == outbreak["id"]]
            assert now["state"] != "retracted"
            assert now["overall"]["observed"] == pytest.approx(outbreak["overall"]["observed"], 0.1)


def test_nor_by_a_monitor_that_never_reached_the_cut_off(rig, days_later):
    stream = rig(KNOX)
    stream.post(cases(2500))
    stream.catch_up()
    stream.change(retain_days=90)
    with days_later() as clock:
        for clock.days in (0, 2):
            sweep.expire(stream.database, stream.stream.id)
    with stream.database.read() as connection:
        assert catalogue.of_monitor(connection, stream.id) == []


@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_a_stand_in_tells_only_a_square_of_several_cases(coordinates):
    town = np.random.default_rng(0).normal((10, 50), 0.05, (200, 2))
    lone = [np.vstack([town, [[11 + n / 100, 51]]]) for n in range(3)]
    moved = [
        stand_ins.places(geometry.embed(places, coordinates), 0, 0.001, coordinates, [])
        for places in lone
    ]
    assert np.array_equal(moved[0], moved[1]) and np.array_equal(moved[0], moved[2])
    shifts = np.abs(geometry.places_of(moved[0], coordinates) - lone[0])
    assert shifts.min() > 0
    assert np.median(shifts) < 0.01


def test_only_busy_days_keep_their_cases():
    days = np.array([3, 20, 41, 50, *[60] * 7, 70, 95, 96])
    moved = stand_ins.days(days, 0, 90)
    assert (np.count_nonzero(moved == 60), moved[-2:].tolist()) == (7, [95, 96])
    assert not {3, 20, 41} & {*moved.tolist()}
    assert moved[:-2].max() < 90


def counts(days, strata=("",)):
    random = np.random.default_rng(2)
    first = TODAY.toordinal() - days
    return [
        Count(first + n, region.id, "", stratum, int(random.poisson(4 + number)))
        for n in range(days)
        for number, region in enumerate(REGIONS)
        for stratum in strata
    ]


def expired_town(rig, monitor, days=260, strata=("",), **settings):
    town = rig(monitor, REGIONS, **settings)
    town.post(counts(days, strata))
    town.change(retain_days=90)
    town.expire()
    return town


def after_cut_off(town, field):
    """As it is, and as it would be if nothing had expired."""
    town.catch_up()
    assert town.monitor().status != "failed", town.monitor().reason
    steps, kept_from = town.timeline(), town.stream.kept_from.isoformat()
    whole = [step for step in town.one_pass().timeline if step["step"] >= kept_from]
    return [step.get(field) for step in steps], [step.get(field) for step in whole]


@pytest.mark.parametrize(
    "changed",
    [
        {"threshold": {"alarms_per_year": 2}},
        {"threshold": {"false_alarm_every": 100}, "resolve_after": 9},
        {"detector": {"kind": "posterior"}},
        {"detector": {"kind": "multiscale", "window": 40}},
        {"zones": {"shape": "circle", "max_regions": 3}},
        {"strata": "each"},
    ],
    ids=str,
)
def test_new_settings_keep_the_baseline(rig, changed):
    town = expired_town(rig, {}, strata=("child", "adult"))
    town.configure(changed)
    forecasts, wanted = after_cut_off(town, "forecast")
    assert forecasts == pytest.approx(wanted, rel=0.01)
    town.lose_redis()
    town.post([Count(town.stream.kept_from.toordinal(), "r0", "late", "child", 0)])
    assert after_cut_off(town, "forecast")[0][0] == pytest.approx(wanted[0], rel=0.01)


def test_a_stratum_keeps_its_own_past(rig):
    town = expired_town(rig, {"strata": "each"}, strata=("child", "adult"))
    town.configure({"strata": ["child"]})
    forecasts, wanted = after_cut_off(town, "forecast")
    assert forecasts == pytest.approx(wanted, rel=0.01)


def test_a_new_threshold_alone_changes_no_statistic(rig):
    town = expired_town(rig, {"threshold": {"value": 50}})
    town.configure({"threshold": {"value": 60}})
    statistics, wanted = after_cut_off(town, "statistic")
    assert statistics == wanted


def test_another_span_or_a_new_region_keeps_the_forecast_of_the_total(rig):
    town = expired_town(rig, {})
    before = town.timeline()[-1]["forecast"]
    town.configure({"baseline": {"span": 40}})
    town.change([*REGIONS, Region("new", 50, 50, None, 1000)])
    town.catch_up()
    steps = town.timeline()
    assert steps[0]["step"] == town.stream.kept_from.isoformat()
    assert steps[-1]["forecast"] == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize("regions", [REGIONS, [Region("new", 50, 50), *REGIONS]], ids=len)
def test_farrington_keeps_the_years_that_it_needs(rig, regions):
    farrington = {"kind": "farrington", "b": 2}
    town = expired_town(rig, {"detector": farrington}, days=950, absent="missing")
    town.configure({"detector": farrington | {"alpha": 0.05, "w": 14}})
    town.change(regions)
    statistics, wanted = after_cut_off(town, "statistic")
    assert None not in statistics
    assert statistics == wanted


@pytest.mark.parametrize(
    ("first", "second"),
    [("knox_cusum", "surface"), ("multiscale", "knox_cusum"), ("knox_cusum", "multiscale")],
)
def test_another_monitor_of_cases_runs_over_their_stand_ins(rig, first, second):
    stream = rig(OF_CASES[first], retain_days=90)
    stream.post(cases())
    stream.expire()
    stream.configure(OF_CASES[second])
    stream.catch_up()
    steps, kept_from = stream.timeline(), stream.stream.kept_from.isoformat()
    assert str(steps[0].get("time", steps[0]["step"])) >= kept_from
    assert None not in [step["statistic"] for step in steps]
    assert steps[-1]["step"] == stream.one_pass().timeline[-1]["step"]
    # What is left of the outbreak would pass for the ordinary, without the cases before it.
    assert any(alarm["state"] == "open" for alarm in stream.alarms())
    stream.post([Event("", "new", midnight(TODAY), 1.0, 1.0)])
    stream.catch_up()
    assert stream.timeline()[: len(steps) - 1] == steps[:-1]
    assert traces(stream, expired(stream)) == []
