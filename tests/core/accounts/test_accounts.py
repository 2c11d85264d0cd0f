"""What an alarm says of its whole outbreak, step by step."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from core.calibration.result import remembering
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.monitors.periods import PeriodMonitor
from core.plans.monitor_config import MonitorConfig
from core.results import alarms, circles
from core.streams import calendar
from core.streams.calendar import DAY, midnight
from core.streams.cells import Cells
from core.streams.feed import MemoryFeed
from core.streams.observations import Event
from core.streams.settings import StreamConfig

MAP = Map.of([Region(f"r{n:02}", n % 7 + n / 100, n // 7) for n in range(49)], "planar")
FIRST = date(2018, 1, 1)
CALIBRATOR = remembering()
CORNER = [0, 1, 7, 8]
FIXED = {"threshold": {"value": 12}}
MONITORS = {
    "multiscale": {},
    "posterior": {"detector": {"kind": "posterior"}},
    "shiryaev_roberts": {"detector": {"kind": "shiryaev_roberts"}, **FIXED},
    "forecast": {"detector": {"kind": "shiryaev_roberts"}, "baseline": {"kind": "forecast"}}
    | FIXED,
    "scan": {"detector": {"kind": "scan"}, **FIXED},
    "ears": {"detector": {"kind": "ears"}, "zones": {"shape": "whole"}},
    "count": {"detector": {"kind": "count", "cases": 20}},
}


class Replay:
    """A monitor's alarms after each step."""

    def __init__(self, counts, period="day", restart_every=0, **settings):
        stream = StreamConfig(kind="counts", map="m", period=period, clock="data").filled(MAP)
        config = MonitorConfig(**settings).filled(stream, MAP)
        self.first, self.period = calendar.period_of(FIRST, period), period
        monitor, closed = PeriodMonitor(config, stream, MAP), []
        self.open, self.tables, self.timeline = [], [], []
        for step, row in enumerate(counts):
            if restart_every and step % restart_every == 0:
                closed, state = closed + monitor.episodes.closed, monitor.state()
                monitor = PeriodMonitor(config, stream, MAP)
                monitor.restore({name: array.copy() for name, array in state.items()})
            cells = Cells.whole(self.first + step, row)
            self.timeline.append(monitor.step(cells, CALIBRATOR))
            self.tables.append(monitor.scorer.tables(cells)[0].cells)
            self.open.append([alarms.view(episode, MAP) for episode in monitor.episodes.open])
        episodes = closed + monitor.episodes.closed + monitor.episodes.open
        self.alarms = [alarms.view(episode, MAP) for episode in episodes]

    def step(self, label):
        return calendar.period_labelled(label, self.period) - self.first

    @property
    def largest(self):
        return max(self.alarms, key=excess)


def excess(alarm):
    return alarm["overall"]["observed"] - alarm["overall"]["expected"]


def wave(seed, regions=CORNER, height=30, start=100, length=42, periods=190, mean=4):
    """The counts, and the outbreak's cases among them."""
    random, added = np.random.default_rng(seed), np.zeros((periods, len(MAP)))
    curve = height * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    added[start : start + length, regions] = random.poisson(curve[:, None], (length, len(regions)))
    return random.poisson(mean, added.shape) + added, added


@pytest.mark.parametrize(
    "name", ["multiscale", "posterior", "shiryaev_roberts", "forecast", "scan"]
)
def test_a_long_outbreak_is_one_alarm_with_its_place_start_and_size(name):
    counts, added = wave(1)
    replay = Replay(counts, **MONITORS[name])
    alarm, told = replay.largest, replay.largest["overall"]
    assert sum(excess(other) > 50 for other in replay.alarms) == 1
    assert told["regions"] == ["r00", "r01", "r07", "r08"]
    assert all(place["probability"] > 0.9 for place in told["places"])
    assert 100 <= replay.step(told["start"]) <= 108
    assert excess(alarm) == pytest.approx(added.sum(), rel=0.1)
    assert alarm["state"] == "resolved" and replay.step(alarm["last_step"]) >= 133
    trends = [max(replay.open[step], key=excess)["overall"]["trend"] for step in (114, 127, 136)]
    assert trends == ["growing", "steady", "falling"]


@pytest.mark.parametrize("name", MONITORS)
@pytest.mark.parametrize("seed", range(3))
def test_the_start_never_slides_the_total_never_shrinks_and_the_tables_add_up_to_it(name, seed):
    random = np.random.default_rng(seed)
    counts = wave(seed, length=30)[0] + wave(seed, random.choice(49, 9), 12, 110, mean=0)[0]
    counts += wave(seed, range(49), 3 * seed, 120, mean=0)[0]
    replay = Replay(counts, **MONITORS[name])
    assert excess(replay.largest) > 300
    for before, after in pairwise(replay.open):
        for old, new in zip(before, after, strict=False):
            is_same = old["first_step"] == new["first_step"] and {*old["regions"]} <= {
                *new["regions"]
            }
            if is_same:
                assert new["overall"]["start"] <= old["overall"]["start"]
                assert new["overall"]["observed"] >= old["overall"]["observed"]
    tables = np.nan_to_num(replay.tables)
    for told in (alarm["overall"] for alarm in replay.alarms):
        sums = tables[replay.step(told["start"]) : replay.step(told["end"]) + 1].sum(axis=0)
        places = np.array([(place["observed"], place["expected"]) for place in told["places"]])
        regions = [MAP.index[place["region"]] for place in told["places"]]
        assert places == pytest.approx(sums[:, regions].T, rel=1e-5)
        assert places.sum(axis=0) == pytest.approx([told["observed"], told["expected"]])
        assert (np.diff(places @ [1, -1]) <= 1e-9).all()
        assert told["regions"] == sorted(MAP.ids[region] for region in regions)


@pytest.mark.parametrize("name", ["multiscale", "forecast", "ears", "count"])
def test_an_account_goes_on_from_any_checkpoint(name):
    counts = wave(4)[0] + wave(5, range(49), 6, 115, mean=0)[0]
    whole, restarted = (Replay(counts, "day", every, **MONITORS[name]) for every in (0, 3))
    assert whole.alarms and whole.alarms == restarted.alarms


@pytest.mark.parametrize("name", ["multiscale", "forecast", "ears"])
def test_what_is_expected_does_not_follow_a_long_rise_of_the_whole_map(name):
    counts = wave(2, periods=330, height=0)[0]
    counts[100:200] += np.random.default_rng(0).poisson(12, (100, len(MAP)))
    replay = Replay(counts, **MONITORS[name])
    alarm = replay.largest
    assert "across the whole map (most in " in alarm["summary"]
    assert replay.step(alarm["overall"]["start"]) == 100 and replay.step(alarm["last_step"]) >= 199
    assert replay.tables[195][1].sum() == pytest.approx(4 * len(MAP), rel=0.25)
    assert alarm["state"] == "resolved" and "new_level" not in alarm["overall"]


def test_a_monitor_of_the_whole_map_names_the_part_that_has_the_cases():
    told = Replay(wave(3, height=80)[0], **MONITORS["ears"]).largest["overall"]
    assert told["regions"] == ["r00", "r01", "r07", "r08"] and "whole_map" not in told


@pytest.mark.parametrize("regions", [CORNER, list(range(49))])
def test_a_rise_that_stays_becomes_the_ordinary_level_and_is_not_called_over(regions):
    counts = wave(6, periods=230, height=0, mean=20)[0]
    counts[110:, regions] += np.random.default_rng(0).poisson(40, (120, len(regions)))
    replay = Replay(counts, "week")
    alarm = replay.largest
    assert alarm["state"] == "resolved" and alarm["overall"]["new_level"]
    assert alarm["summary"].endswith("and this has become the ordinary level.")
    assert replay.step(alarm["last_step"]) >= 110 + 26
    assert replay.tables[-1][1, regions].mean() == pytest.approx(60, rel=0.2)


def test_a_local_outbreak_has_its_own_alarm_while_a_wide_one_lingers():
    counts = wave(7, [48], 60, 150, 14, periods=200)[0]
    counts[100:190] += np.random.default_rng(0).poisson(4, (90, len(MAP)))
    replay = Replay(counts)
    assert sum(excess(alarm) > 100 for alarm in replay.alarms) == 2
    wide, local = (alarm["overall"] for alarm in replay.open[158])
    assert wide["whole_map"] and local["regions"] == ["r48"]
    assert replay.step(wide["end"]) == replay.step(local["end"]) == 158


def test_a_second_outbreak_in_one_place_does_not_count_the_first_one_s_cases():
    counts = wave(8, length=10)[0] + wave(9, start=126, length=10, mean=0)[0]
    first, second = (alarm["overall"] for alarm in Replay(counts).alarms if excess(alarm) > 100)
    assert first["end"] < second["start"]


def test_a_new_disease_is_not_set_against_a_number_that_means_nothing():
    counts = np.zeros((90, len(MAP)))
    counts[60:] = np.random.default_rng(0).poisson(1.4 ** np.arange(30)[:, None], (30, len(MAP)))
    counts[:60:9, 3] = 1
    summary = Replay(counts).largest["summary"]
    assert summary.endswith("where hardly any were expected, and growing.")


def test_cases_with_no_map_are_told_as_a_circle_that_holds_them():
    random = np.random.default_rng(0)
    days = np.append(random.integers(200, size=1200), 120 + random.binomial(120, 0.2, 600))
    places = np.vstack([random.uniform(0, 100, (1200, 2)), random.normal(30, 2, (600, 2))])
    events = [
        Event("", str(n), midnight(FIRST) + day * DAY, *place)
        for n, (day, place) in enumerate(zip(days.tolist(), places.tolist(), strict=True))
    ]
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    outcome = run_once(MonitorConfig(), None, MemoryFeed(stream, events=events))
    [told] = [alarm["overall"] for alarm in outcome.alarms if excess(alarm) > 30]
    first, last = ((date.fromisoformat(told[end]) - FIRST).days for end in ("start", "end"))
    inside = circles.holds(told, np.pad(places, ((0, 0), (0, 1))))
    assert told["observed"] == np.count_nonzero(inside & (days >= first) & (days <= last))
    assert told["observed"] - told["expected"] == pytest.approx(600, rel=0.1)
    assert told["radius"] <= 10 and 128 <= first <= 138
