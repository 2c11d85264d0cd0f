"""The detectors and baselines other than `multiscale`'s, on feeds with the faults of real ones."""

import math
from datetime import date

import numpy as np
import pytest

from core.calibration.result import remembering
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

pytestmark = pytest.mark.slow


def town(populations):
    return Map.of(
        [Region(f"r{n}", n % 7, n // 7, None, p) for n, p in enumerate(populations)], "planar"
    )


MAP = town([1000] * 49)
STREAM = StreamConfig(kind="counts", map="m", clock="data").filled(MAP)
FIRST = date(2020, 1, 1).toordinal()
CALIBRATOR = remembering()


def monitor(sources, map_=MAP, **config):
    """`sources` has each one's counts by day and region. As in most feeds, zeros are not sent."""
    rows = [
        Count(FIRST + day, map_.ids[region], source, "", int(counts[day, region]))
        for source, counts in sources.items()
        for day, region in np.argwhere(counts).tolist()
    ]
    days = len(next(iter(sources.values())))
    rows += [Count(FIRST + day, map_.ids[0], "ends", "", 0) for day in (0, days - 1)]
    config = {"detector": {"kind": "shiryaev_roberts"}} | config
    return run_once(MonitorConfig(**config), map_, MemoryFeed(STREAM, rows), calibrator=CALIBRATOR)


def draw(seed, days, mean=6):
    return np.random.default_rng(seed).poisson(mean, (days, len(MAP)))


def exceeding(outcome, start, end=None):
    return sum(item["exceeded"] for item in outcome.timeline[start:end])


def test_a_half_reported_day_raises_no_alarm():
    alarmed = 0
    for seed in range(20):
        counts = draw(seed, 70)
        counts[-1, 5:] = 0
        alarmed += exceeding(monitor({"": counts}), -1)
    assert alarmed <= 1


@pytest.mark.parametrize("kind", ["share", "forecast", "population"])
@pytest.mark.parametrize("named", [True, False], ids=["named source", "rows just stop"])
def test_a_silent_source_raises_no_alarm_while_away_or_on_its_return(kind, named):
    alarms = 0
    for seed in range(4):
        steady, laboratory = draw(seed, 150, 3), draw(seed + 100, 150, 6 if named else 9)
        laboratory[:, :25] = 0
        laboratory[80:110] = 0
        if not named:
            steady[:, 25:] = 0
        sources = {"a": steady, "b": laboratory} if named else {"": steady + laboratory}
        found = monitor(sources, town([1000] * 25 + [3000] * 24), baseline={"kind": kind}).alarms
        alarms += sum(alarm["first_step"] >= "2020-03-21" for alarm in found)
    assert alarms <= 2  # 280 days, at one false alarm a year


@pytest.mark.parametrize("kind", ["share", "forecast", "population"])
def test_a_long_outbreak_does_not_become_its_own_baseline(kind):
    counts = draw(1, 230)
    counts[70:170, [0, 1, 7]] = draw(2, 100, 15)[:, :3]
    outcome = monitor({"": counts}, baseline={"kind": kind})
    assert exceeding(outcome, 72, 170) == 98
    assert outcome.timeline[169]["clusters"][0]["relative_risk"] > 2
    [alarm] = [alarm for alarm in outcome.alarms if "r0" in alarm["regions"]]
    assert alarm["state"] == "resolved"


def test_a_lasting_change_is_accepted_in_the_end():
    counts = draw(3, 330)
    counts[70:, 24] += draw(4, 260, 15)[:, 0]
    [alarm] = [alarm for alarm in monitor({"": counts}).alarms if "r24" in alarm["regions"]]
    assert alarm["state"] == "resolved"
    assert "2020-07-01" < alarm["cluster"]["end"] < "2020-10-01"
    assert alarm["overall"]["new_level"]


def test_two_long_outbreaks_of_a_rare_disease_do_not_become_its_baseline():
    counts = draw(9, 130, 0.002)
    counts[70:, [0, 48]] += draw(10, 60, 6)[:, :2]
    outcome = monitor({"": counts}, threshold={"value": 9})
    assert exceeding(outcome, 72) == 58
    assert [alarm["state"] for alarm in outcome.alarms] == ["open", "open"]


def test_only_a_forecast_sees_a_rise_everywhere():
    counts = draw(5, 80)
    counts[-3:] = draw(6, 3, 12)
    assert exceeding(monitor({"": counts}), -3) == 0
    assert exceeding(monitor({"": counts}, zones={"shape": "whole"}), -3) == 3


@pytest.mark.parametrize("kind", ["shiryaev_roberts", "alr", "bayes_factor", "posterior"])
@pytest.mark.parametrize("regions", [1, 49])
def test_no_cases_then_one_then_many(kind, regions):
    map_ = MAP if regions == len(MAP) else Map.of([Region("only", 0, 0)], "planar")
    counts = np.zeros((70, regions), dtype=int)
    counts[40, 0] = 1
    counts[-4:, 0] = 12
    outcome = monitor(
        {"": counts},
        map_,
        detector={"kind": kind},
        baseline={"kind": "share" if regions > 1 else "forecast"},
    )
    assert all(math.isfinite(item["statistic"]) for item in outcome.timeline[21:])
    assert exceeding(outcome, 0, 40) == 0
    assert exceeding(outcome, -4) > 0


def test_counts_too_wild_to_alarm_on_are_warned_of():
    wild = np.random.default_rng(7).negative_binomial(0.05, 0.005, (80, len(MAP)))
    assert "only extreme rises" in monitor({"": wild}, threshold={"value": 9}).status.warnings[0]
    assert monitor({"": draw(7, 80)}, threshold={"value": 9}).status.warnings == []


def test_a_baseline_that_lacks_its_input_says_what_to_supply():
    bare = Map.of([Region("a", 0, 0), Region("b", 1, 0)], "planar")
    for kind, lack in [("population", "no population"), ("given", "no `expected`")]:
        outcome = monitor({"": np.ones((30, 2))}, bare, baseline={"kind": kind})
        assert lack in outcome.status.waiting


def test_many_cases_on_one_spot_and_day_are_kept_and_raise_nothing():
    stream = StreamConfig(kind="events", clock="data").filled(None)
    events = [Event("", str(n), 19_000 * DAY, 10.0, 50.0) for n in range(300)]
    outcome = run_once(
        MonitorConfig(detector={"kind": "knox_cusum"}), None, MemoryFeed(stream, events=events)
    )
    assert [item["statistic"] for item in outcome.timeline] == [None] * 50 + [0] * 250
    assert outcome.alarms == []
