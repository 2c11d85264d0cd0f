"""No fault of reporting raises an alarm or ends one, and none hides an outbreak."""

from datetime import date

import numpy as np
import pytest

from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

MAP = Map.of([Region(f"r{n:02}", n % 5 + n / 100, n // 5) for n in range(25)], "planar")
FIRST = date(2020, 1, 6).toordinal()
RARELY = {"threshold": {"false_alarm_every": 20_000}}
"""So that chance plays no part. A fault gives statistics that are many times as high."""

MONITORS = {
    "multiscale": RARELY,
    "posterior": {"detector": {"kind": "posterior"}} | RARELY,
    "share": {"detector": {"kind": "shiryaev_roberts"}, "threshold": {"value": 12}},
    "forecast": {
        "detector": {"kind": "shiryaev_roberts"},
        "baseline": {"kind": "forecast"},
        "threshold": {"value": 12},
    },
}
STREAMS = [("counts", "data"), ("events", "wall")]


@pytest.fixture(params=[(m, *s) for m in MONITORS for s in STREAMS], ids="-".join)
def alarms(request):
    """Of each source's counts by day and region. Zeros are not sent."""
    monitor, kind, clock = request.param
    return lambda **sources: run(sources, MONITORS[monitor], kind, clock).alarms


def run(sources, monitor=RARELY, kind="counts", clock="data", map_=MAP):
    stream = StreamConfig(kind=kind, map=map_ and "m", clock=clock, coordinates="planar").filled(
        map_
    )
    rows = [
        Count(FIRST + day, MAP.ids[region], source, "", int(counts[day, region]))
        for source, counts in sources.items()
        for day, region in np.argwhere(counts).tolist()
    ]
    cases = [
        Event(row.source, f"{at}-{n}", midnight(date.fromordinal(row.period)), *place, row.region)
        for at, row in enumerate(rows if kind == "events" else ())
        for place in [MAP.places[MAP.index[row.region]].tolist()]
        for n in range(row.cases)
    ]
    feed = MemoryFeed(stream, () if cases else rows, cases)
    today = date.fromordinal(FIRST + max(map(len, sources.values())) - 1)
    return run_once(MonitorConfig(**monitor), map_, feed, today)


def draw(days, mean=4, seed=0):
    return np.random.default_rng(seed).poisson(mean, (days, len(MAP)))


def struck(counts, region=12, mean=4):
    counts[-3:, region] += round(5 * mean + 5)
    return counts


def assert_only_the_outbreak(found, region=12):
    [alarm] = found
    assert alarm["state"] == "open"
    assert MAP.ids[region] in alarm["cluster"]["regions"] and len(alarm["regions"]) <= 5


@pytest.mark.parametrize("gap", [45, 365])
@pytest.mark.parametrize("mean", [0.4, 4])
def test_a_stray_case_before_the_feed(alarms, gap, mean):
    counts = np.vstack([np.zeros((gap, len(MAP)), int), struck(draw(70, mean))])
    counts[0, 3] = 1
    assert_only_the_outbreak(alarms(a=counts))


def test_a_stray_case_before_cases_that_have_no_map():
    counts = np.vstack([np.zeros((45, len(MAP)), int), draw(70, 0.4)])
    counts[0, 3] = 1
    outcome = run({"a": counts}, kind="events", map_=None)
    assert (outcome.alarms, len(outcome.timeline)) == ([], 70)


@pytest.mark.parametrize("level", [0.5, 1, 2])
@pytest.mark.parametrize("mean", [0.4, 4])
def test_a_feed_that_restarts_after_150_days(alarms, mean, level):
    counts = np.vstack([draw(90, mean), draw(150, 0), struck(draw(50, level * mean, 1), mean=8)])
    assert_only_the_outbreak(alarms(a=counts))


def test_cases_with_no_map_that_restart_after_150_days():
    counts = np.vstack([draw(90, 0.4), draw(150, 0), draw(50, 0.4, 1)])
    assert run({"a": counts}, kind="events", map_=None).alarms == []


@pytest.mark.parametrize(("mean", "added"), [(4, 4), (4, 30), (0.2, 5)])
def test_a_new_hospital_in_two_regions(alarms, mean, added):
    hospital = draw(170, added, 1) * np.isin(np.arange(len(MAP)), [11, 12])
    hospital[:80] = 0
    assert_only_the_outbreak(alarms(a=draw(170, mean), b=struck(hospital, mean=mean + added)))


def test_regions_that_join_under_no_name_of_their_own(alarms):
    counts = draw(170)
    counts[:80, 15:] = 0
    assert_only_the_outbreak(alarms(a=struck(counts, 20)), 20)


def test_a_source_that_stops_and_hides_no_outbreak_where_it_was(alarms):
    laboratory = draw(150, 12, 1) * (np.arange(len(MAP)) >= 10)
    laboratory[80:] = 0
    assert_only_the_outbreak(alarms(a=struck(draw(150)), b=laboratory))


def test_a_source_that_changes_its_name(alarms):
    counts, before = struck(draw(150)), np.arange(150)[:, None] < 80
    assert_only_the_outbreak(alarms(old=counts * before, new=counts * ~before))


def test_a_sparse_feed_whose_source_is_replaced_is_still_watched_everywhere():
    counts, before = draw(130, 0.2), np.arange(130)[:, None] < 80
    counts[80:, 12] = 0
    assert_only_the_outbreak(run({"old": counts * before, "new": struck(counts * ~before)}).alarms)


def test_a_scan_of_totals_takes_a_region_back_when_its_lost_source_is_long_gone():
    laboratory = draw(260, 6, 1) * (np.arange(len(MAP)) >= 20)
    laboratory[60:] = 0
    scan = {"detector": {"kind": "scan", "model": "permutation"}, "threshold": {"value": 12}}
    assert_only_the_outbreak(run({"a": struck(draw(260), 22), "b": laboratory}, scan).alarms, 22)


@pytest.mark.parametrize("regions", [slice(3, 4), slice(None)], ids=["a region", "the feed"])
@pytest.mark.parametrize("mean", [3, 20])
def test_daily_reports_that_turn_weekly(alarms, regions, mean):
    counts = draw(147, mean)
    weeks = counts[56:, regions].reshape(13, 7, -1).copy()
    counts[56:, regions] = 0
    counts[62::7, regions] = weeks.sum(axis=1)
    assert alarms(a=counts) == []
    counts[-1, 3] = 6 * counts[-1, 3] + 20
    [alarm] = alarms(a=counts)
    assert alarm["cluster"]["regions"] == ["r03"]
    assert alarm["cluster"]["expected"] > 5 * mean


def test_a_new_disease_alarms_while_it_grows(alarms):
    means = np.zeros((70, len(MAP)))
    means[60:, [6, 7, 11, 12]] = 0.2 * 1.7 ** np.arange(10)[:, None]
    counts = np.random.default_rng(0).poisson(means)
    counts[[0, 25], [7, 12]] = 1
    first = alarms(a=counts)[0]
    assert first["state"] == "open"
    assert first["first_step"] <= date.fromordinal(FIRST + 66).isoformat()


def test_an_outbreak_of_a_rare_disease_alarms_though_a_new_source_reports_it(alarms):
    outbreak = np.zeros((200, len(MAP)), int)
    outbreak[-3:, 12] = 5
    assert_only_the_outbreak(alarms(a=draw(200, 0.004), b=outbreak))


def test_a_date_far_ahead_does_not_end_a_live_alarm():
    counts = np.vstack([struck(draw(70)), draw(60, 0)])
    counts[-1, 3] = 1
    assert_only_the_outbreak(run({"a": counts}).alarms)


def test_an_alarm_waits_for_its_region_s_reports_but_not_for_ever():
    counts = np.vstack([struck(draw(70, 10), mean=10), draw(35, 10, 1)])
    counts[70:, 12] = 0
    assert_only_the_outbreak(run({"a": counts[:88]}).alarms)
    assert [alarm["state"] for alarm in run({"a": counts}).alarms] == ["resolved"]


@pytest.mark.parametrize(("kind", "clock"), STREAMS)
@pytest.mark.parametrize("mean", [0.3, 3, 300])
def test_the_first_to_report_do_not_stand_out_but_a_real_rise_does_at_once(mean, kind, clock):
    counts = draw(50, mean if kind == "counts" else min(mean, 30))
    counts[-1] *= 1 + (mean < 1)
    whole = run({"a": counts}, {}, kind, clock).timeline[-1]
    for reported in (1, 4, 12, 22):
        part = counts.copy()
        part[-1, reported:], part[-1, 0] = 0, max(part[-1, 0], 1)
        step = run({"a": part}, {}, kind, clock).timeline[-1]
        assert step["provisional"]
        assert step["exceeded"] <= whole["exceeded"]
    part[-1], part[-1, 12] = 0, 5 * counts[:, 12].mean() + 15
    assert run({"a": part}, {}, kind, clock).alarms[-1]["cluster"]["regions"] == ["r12"]


def test_a_period_in_which_every_sender_has_reported_is_final():
    assert not run({"a": draw(50, 30)}).timeline[-1]["provisional"]
