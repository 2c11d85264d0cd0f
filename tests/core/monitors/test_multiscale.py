"""The recommended monitor, on made-up feeds with what real ones have."""

import math
from datetime import date, timedelta

import numpy as np
import pytest

from core.calibration.result import remembering
from core.charts import alarm as alarm_charts
from core.charts.results import LocatedCases, MemoryResults
from core.config import ConfigError
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY, midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

MAP = Map.of([Region(f"r{n}", n % 7 + n / 100, n // 7) for n in range(49)], "planar")
FIRST = date(2018, 1, 1)  # a Monday
CALIBRATOR = remembering()
MULTISCALE = {"detector": {"kind": "multiscale"}}


def monitor(counts, period="day", map_=MAP, **config):
    """Counts by period and region. As in most feeds, zeros are not sent; NaN is a missing cell."""
    stream = StreamConfig(kind="counts", map="m", period=period, clock="data").filled(map_)
    first = stream.period_at(midnight(FIRST))
    rows = [
        Count(first + at, map_.ids[n], "", "", None if np.isnan(count) else int(count))
        for (at, n), count in np.ndenumerate(counts)
        if count
    ]
    rows += [Count(first + at, map_.ids[0], "ends", "", 0) for at in (0, len(counts) - 1)]
    feed = MemoryFeed(stream, rows)
    return run_once(MonitorConfig(**config), map_, feed, calibrator=CALIBRATOR, keep_cells=True)


def draw(seed, periods, mean=6):
    return np.random.default_rng(seed).poisson(mean, (periods, len(MAP))).astype(float)


def exceeding(outcome, start, end=None):
    return sum(item["exceeded"] for item in outcome.timeline[start:end])


def day(number):
    return (FIRST + timedelta(number)).isoformat()


def since(outcome, step):
    return [alarm for alarm in outcome.alarms if alarm["last_step"] >= step]


def misfit(outcome, means, periods):
    """The relative error of the last periods' expectations."""
    expected = np.array([table[1] for table in outcome.cells[-periods:]])
    return np.abs(expected - means[-periods:]).sum() / means[-periods:].sum()


def test_it_is_the_default_on_counts_and_starts_after_three_weeks():
    outcome = monitor(draw(0, 25))
    settings = outcome.config.model_dump()
    assert settings["detector"]["kind"] == settings["zones"]["shape"] == "multiscale"
    assert settings["baseline"]["kind"] == "seasonal"
    assert settings["threshold"] == {"false_alarm_every": 365, "alarms_per_year": 5}
    assert [item["statistic"] is None for item in outcome.timeline] == [True] * 21 + [False] * 4


@pytest.mark.slow
def test_each_region_s_weekdays_and_holidays_are_ordinary():
    days = np.arange(730)
    closed = (days % 7 >= 5) | (days % 45 == 17)
    means = np.full((730, len(MAP)), 12.0)
    means[np.ix_(closed, np.arange(len(MAP)) % 7 < 5)] = 1  # two columns of the town stay open
    means[1:][closed[:-1] & ~closed[1:]] *= 1.4
    counts = np.random.default_rng(1).poisson(means)
    outcome = monitor(counts)
    assert len(since(outcome, day(100))) <= 3
    assert misfit(outcome, means, 90) < 0.1
    assert exceeding(monitor(counts, detector={"kind": "shiryaev_roberts"}), 100) > 100


@pytest.mark.slow
def test_each_region_s_season_and_trend_are_ordinary():
    years = np.arange(260)[:, None] / 52.18
    north = MAP.places[:, 1] / 6
    means = 20 * np.exp(0.6 * np.sin(2 * np.pi * (years + north / 2)) + 0.2 * years * (north - 0.3))
    outcome = monitor(np.random.default_rng(2).poisson(means), "week")
    assert len(since(outcome, "2020")) <= 5
    assert misfit(outcome, means, 52) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize(
    ("struck", "risk"),
    [
        ([24], 5),
        ([16, 17, 18, 23, 24, 25], 2.5),
        ([0, 1, 2, 3, 7, 8, 9, 10, 14, 15, 16, 21, 22], 2),
        (range(49), 1.6),
    ],
    ids=["one region", "a few", "a district", "the whole map"],
)
def test_an_outbreak_is_one_alarm_at_its_own_scale(struck, risk):
    counts, struck = draw(3, 200), {f"r{n}" for n in struck}
    columns = [MAP.index[region] for region in sorted(struck)]
    counts[-6:, columns] = draw(4, 6, 6 * risk)[:, columns]
    [alarm] = since(monitor(counts), day(194))
    named = set(alarm["cluster"]["regions"])
    assert len(named & struck) >= 0.65 * len(named | struck)
    assert alarm["cluster"].get("whole_map", False) == ("whole map" in alarm["summary"])
    assert alarm["cluster"].get("whole_map", False) == (len(struck) == 49)
    assert alarm["cluster"]["start"] == day(194)
    assert not alarm["cluster"]["likely_backlog"]


@pytest.mark.slow
def test_two_outbreaks_of_a_rare_disease_are_two_alarms_and_do_not_become_its_baseline():
    counts = draw(9, 130, 0.002)
    counts[70:, [0, 48]] += draw(10, 60, 6)[:, :2]
    outcome = monitor(counts)
    assert exceeding(outcome, 72) == 58
    found = sorted((a["state"], a["cluster"]["regions"]) for a in since(outcome, day(70)))
    assert found == [("open", ["r0"]), ("open", ["r48"])]


@pytest.mark.slow
def test_an_alarm_that_was_once_the_whole_map_does_not_swallow_later_outbreaks():
    counts = draw(12, 140)
    counts[80:83] *= 2
    counts[82:, 0] *= 4
    counts[-4:, 48] *= 5
    wide, within, later = since(monitor(counts), day(80))
    assert (len(wide["regions"]), wide["state"]) == (49, "resolved")
    assert [(a["state"], a["regions"]) for a in (within, later)] == [
        ("open", ["r0"]),
        ("open", ["r48"]),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("wide", [np.arange(49), np.arange(21)], ids=["the map", "a district"])
@pytest.mark.parametrize("first", [85, 90, 95], ids=["before", "at once", "after"])
def test_a_local_outbreak_inside_a_wide_one_has_its_own_alarm(wide, first):
    means = np.full((100, len(MAP)), 6.0)
    means[90:, [MAP.index[f"r{n}"] for n in wide]] *= 2
    means[first:, MAP.index["r10"]] *= 5
    found = since(monitor(np.random.default_rng(0).poisson(means)), day(85))
    local, around = sorted(found, key=lambda alarm: len(alarm["cluster"]["regions"]))
    assert (local["state"], local["cluster"]["regions"]) == ("open", ["r10"])
    assert around["state"] == "open"
    assert len(around["regions"]) >= 0.7 * len(wide)


@pytest.mark.slow
def test_a_half_reported_day_raises_no_alarm():
    alarmed = 0
    for seed in range(20):
        counts = draw(seed, 70)
        counts[-1, (5, 15, 25, 40)[seed % 4] :] = 0
        alarmed += exceeding(monitor(counts), -1)
    assert alarmed <= 1


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 25], ids=["the whole feed", "half the map"])
def test_a_silence_raises_no_alarm_while_it_lasts_or_at_its_end(first):
    alarms = 0
    for seed in range(4):
        counts = draw(seed, 150)
        counts[80:110, first:] = 0
        alarms += len(since(monitor(counts), day(80)))
    assert alarms <= 2


@pytest.mark.slow
def test_regions_that_join_the_feed_are_no_outbreak():
    counts = draw(11, 160)
    counts[:100, 20:] = np.nan
    assert since(monitor(counts), day(100)) == []


@pytest.mark.slow
@pytest.mark.parametrize("regions", [slice(24, 25), slice(None)], ids=["an office", "the feed"])
def test_a_backlog_alarms_only_beyond_what_its_gap_owes(regions):
    counts = draw(5, 120, 8)
    counts[-1, regions] = counts[-8:, regions].sum(axis=0)
    [outbreak] = since(monitor(counts, "week"), "2020-W16")
    counts[-8:-1, regions] = 0
    assert since(monitor(counts, "week"), "2020-W16") == []
    counts[-1, regions] *= 4
    [backlog] = since(monitor(counts, "week"), "2020-W16")
    assert backlog["cluster"]["likely_backlog"] and "backlog" in backlog["summary"]
    assert not outbreak["cluster"]["likely_backlog"]


@pytest.mark.slow
def test_a_long_outbreak_does_not_become_its_own_baseline():
    counts = draw(1, 230)
    counts[70:170, [0, 1, 7]] = draw(2, 100, 15)[:, :3]
    outcome = monitor(counts)
    assert exceeding(outcome, 72, 170) >= 96
    assert outcome.timeline[169]["clusters"][0]["relative_risk"] > 2
    [alarm] = [alarm for alarm in outcome.alarms if "r0" in alarm["regions"]]
    assert alarm["state"] == "resolved"
    assert alarm["last_step"] < day(170 + 14)


@pytest.mark.slow
@pytest.mark.parametrize("regions", [slice(24, 25), slice(None)], ids=["a region", "the map"])
def test_a_lasting_change_is_accepted_in_the_end(regions):
    counts = draw(3, 330)
    counts[70:, regions] += draw(4, 260, 15)[:, regions]
    [alarm] = [
        alarm
        for alarm in monitor(counts).alarms
        if alarm["last_step"] > day(80) > alarm["first_step"]
    ]
    assert day(100) < alarm["cluster"]["end"] < day(270)
    assert alarm["overall"]["new_level"]


@pytest.mark.slow
@pytest.mark.parametrize("everywhere", [False, True])
def test_a_large_epidemic_does_not_leave_it_blind(everywhere):
    counts = draw(6, 130, 5)
    struck = slice(None) if everywhere else [16, 17, 23, 24]
    counts[60:80, struck] *= 1 + 40 * np.hanning(20)[:, None]
    counts[92:95, struck] = draw(7, 3, 10 if everywhere else 15)[:, struck]
    outcome = monitor(counts.round(), "week")
    assert exceeding(outcome, 62, 75) == 13  # for as long as the total is held
    assert exceeding(outcome, 84, 92) == 0
    assert exceeding(outcome, 92, 95) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["alr", "bayes_factor", "posterior"])
def test_other_detectors_can_use_its_baseline(kind):
    means = np.where((np.arange(200) % 7 == 6)[:, None] & (np.arange(49) >= 7), 1.0, 8.0)
    means[-6:, 24] *= 5
    outcome = monitor(
        np.random.default_rng(0).poisson(means),
        detector={"kind": kind},
        baseline={"kind": "seasonal"},
    )
    assert outcome.config.threshold.alarms_per_year == 5
    assert exceeding(outcome, 80, -6) <= 5
    assert "r24" in outcome.alarms[-1]["regions"]


@pytest.mark.slow
@pytest.mark.parametrize("period", ["day", "week", "epiweek", "month", "year"])
@pytest.mark.parametrize("regions", [1, 2, 49])
def test_no_cases_then_one_then_many(period, regions):
    counts = np.zeros((70, regions))
    counts[40, 0] = 1
    counts[-4:, 0] = 12
    map_ = Map.of([Region(f"r{n}", n, n % 3) for n in range(regions)], "planar")
    outcome = monitor(counts, period, map_, threshold={"value": 7})
    assert np.isfinite([item["statistic"] for item in outcome.timeline[21:]]).all()
    assert exceeding(outcome, 0, -4) == 0
    assert exceeding(outcome, -4) == 4


def curve_of(alarm, outcome, feed, map_):
    events = list(feed.events(0))

    def before(time):
        return LocatedCases.of([(e.x, e.y, e.time) for e in events if e.time < time])

    results = MemoryResults(outcome.timeline, outcome.tables)
    curve = alarm_charts.charts(alarm, results, feed.stream, map_, before)["curve"]
    inside = np.array(curve["in_cluster"])
    return [np.array(curve[key], float)[inside].sum() for key in ("observed", "expected")]


@pytest.mark.slow
@pytest.mark.parametrize("quiet_days", [90, 365, 1100])
@pytest.mark.parametrize("mapped", [True, False], ids=["with a map", "without"])
def test_twelve_cases_in_one_zip_code_on_31_a_year(mapped, quiet_days):
    random = np.random.default_rng(quiet_days)
    places = random.uniform((-74.2, 40.5), (-73.7, 40.9), (180, 2)).tolist()
    map_ = Map.of([Region(f"z{n}", *place) for n, place in enumerate(places)], "geographic")
    usual = [(0, 1), *random.integers(0, (quiet_days, 180), (31 * quiet_days // 365, 2)).tolist()]
    cases = usual + [(quiet_days + n % 5, 7) for n in range(12)]
    events = [
        Event("", str(n), midnight(FIRST) + at * DAY, *places[code], f"z{code}")
        for n, (at, code) in enumerate(cases)
    ]
    map_ = map_ if mapped else None
    stream = StreamConfig(kind="events", map="m" if mapped else None, clock="data").filled(map_)
    feed = MemoryFeed(stream, events=events)
    config = MonitorConfig(**MULTISCALE)
    outcome = run_once(config, map_, feed, calibrator=CALIBRATOR, keep_cells=True)
    [alarm] = since(outcome, day(quiet_days))
    cluster = alarm["cluster"]
    assert (alarm["state"], cluster["observed"]) == ("open", 12)
    assert alarm["first_step"] <= day(quiet_days + 1)
    if mapped:
        assert cluster["regions"] == ["z7"]
    else:
        assert cluster["radius"] < 1
        assert list(cluster["centre"].values()) == pytest.approx(places[7][::-1], abs=0.002)
        assert list(cluster["centre"].values()) != pytest.approx(places[7][::-1], abs=1e-6)
        assert all(item["exceeded"] or not item["clusters"] for item in outcome.timeline)
    curve = curve_of(alarm, outcome, feed, map_)
    assert curve == pytest.approx([alarm["overall"][n] for n in ("observed", "expected")], abs=0.01)


@pytest.mark.slow
def test_without_a_map_a_local_rise_is_found_where_the_total_hardly_moves():
    random = np.random.default_rng(0)
    cases = [(at, *random.uniform(0, 100, 2)) for at in range(120) for _ in range(60)]
    cases += [(116 + n % 4, *random.normal((30, 70), 1)) for n in range(24)]
    events = [Event("", str(n), at * DAY, x, y) for n, (at, x, y) in enumerate(cases)]
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    config = MonitorConfig(**MULTISCALE, threshold={"value": 8})
    [alarm] = run_once(config, None, MemoryFeed(stream, events=events)).alarms
    assert list(alarm["cluster"]["centre"].values()) == pytest.approx([30, 70], abs=1.5)
    assert 20 <= alarm["cluster"]["observed"] <= 30


@pytest.mark.slow
@pytest.mark.parametrize("part", [{"zones": {"shape": "single"}}, {"baseline": {"kind": "given"}}])
def test_without_a_map_other_zones_and_baselines_are_refused(part):
    stream = StreamConfig(kind="events").filled(None)
    with pytest.raises(ConfigError, match="without a `map`"):
        MonitorConfig(**MULTISCALE, **part).filled(stream, None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["forecast", "seasonal"])
def test_a_rise_everywhere_is_named_and_drawn_as_such_on_either_forecast(kind):
    counts = draw(3, 100)
    counts[-5:] *= 4
    outcome = monitor(counts, **MULTISCALE, baseline={"kind": kind}, threshold={"value": 8})
    [alarm] = since(outcome, day(95))
    cluster = alarm["cluster"]
    assert cluster["whole_map"]
    stream = StreamConfig(kind="counts", map="m", clock="data").filled(MAP)
    curve = curve_of(alarm, outcome, MemoryFeed(stream), MAP)
    assert curve == pytest.approx([alarm["overall"][n] for n in ("observed", "expected")], abs=0.01)


@pytest.mark.slow
def test_without_a_map_no_cluster_points_at_an_address():
    random, home = np.random.default_rng(0), (500_123.4, 4_100_456.7)
    cases = [(at, *random.normal((500_000, 4_100_000), 300)) for at in range(0, 300, 5)]
    cases += [(300, *home)] * 6
    events = [Event("", str(n), at * DAY, x, y) for n, (at, x, y) in enumerate(cases)]
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    config = MonitorConfig(**MULTISCALE, threshold={"value": 0})
    timeline = run_once(config, None, MemoryFeed(stream, events=events)).timeline
    assert min(cluster["observed"] for item in timeline for cluster in item["clusters"]) >= 2
    cluster = timeline[-1]["clusters"][0]
    assert 2 < math.dist(cluster["centre"].values(), home) < cluster["radius"] > 50


@pytest.mark.slow
def test_a_new_disease_that_stays_is_accepted_and_its_local_outbreaks_are_found_again():
    growth = np.clip(0.01 * 1.5 ** (np.arange(260.0) - 30), 0.01, 500)
    counts = np.random.default_rng(0).poisson(np.outer(growth, np.ones(len(MAP)))).astype(float)
    counts[-3:, 24] *= 3
    outcome = monitor(counts)
    assert outcome.timeline[-5]["forecast"] == pytest.approx(500 * len(MAP), rel=0.3)
    assert outcome.alarms[-1]["cluster"]["regions"] == ["r24"]
    assert outcome.alarms[-1]["first_step"] == day(257)
