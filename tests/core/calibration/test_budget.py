"""Thresholds and rarities from a monitor's own past."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from core.calibration.result import remembering
from core.calibration.track_record import TrackRecord
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.results.episodes import Detection, Episodes
from core.results.footprints import Footprint
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

YEARS = 8
MAP = Map.of([Region(f"r{n}", n % 6 + n / 100, n // 6) for n in range(30)], "planar")
CALIBRATOR = remembering()


def test_the_record_counts_the_alarms_that_episodes_would_at_every_threshold():
    random, record, steps = np.random.default_rng(0), TrackRecord(DAY), []
    record.begin(0)
    for position in range(600):
        places = [Footprint({str(n)}) for n in random.permutation(6)[: random.integers(3)]]
        heights = np.sort(random.exponential(3, len(places)))[::-1].tolist()
        steps.append(
            [Detection({"statistic": h}, 0, p, p) for h, p in zip(heights, places, strict=True)]
        )
        record.add(position, position * DAY, steps[-1], position - 3, -math.inf)

    def alarms(threshold):
        episodes = Episodes()
        for position, sightings in enumerate(steps):
            for sighting in sightings:
                if sighting.cluster["statistic"] >= threshold:
                    episodes.see(position, position, 0, [sighting])
            episodes.resolve(position, last=position - 2)
        return len(episodes.all())

    for threshold in (0.5, 2, 5, 9, 15):
        assert record.alarms(threshold, 600 * DAY) == alarms(threshold) > 0
    threshold = record.threshold_for(20, 600 * DAY, math.inf, math.inf)
    assert alarms(threshold) == 20 < alarms(threshold - 1e-9)


def counts_with_outbreaks(plain=(), least=8, more=12):
    """Weekly, with about 16 outbreaks a year, and a plain one in each of these weeks."""
    random = np.random.default_rng(0)
    counts = random.poisson(4, (52 * YEARS, len(MAP)))
    for week in np.flatnonzero(random.random(len(counts)) < 0.3):
        counts[week : week + 2, random.integers(len(MAP))] += int(least + random.exponential(more))
    for week in plain:
        counts[week, week % len(MAP)] += 200
    stream = StreamConfig(kind="counts", map="m", period="week", clock="data").filled(MAP)
    rows = [Count(105_000 + t, MAP.ids[r], "", "", int(n)) for (t, r), n in np.ndenumerate(counts)]
    return MAP, MemoryFeed(stream, rows)


def cases_with_outbreaks():
    random = np.random.default_rng(0)
    days = 365 * YEARS
    cases = [(random.integers(days), *random.uniform(0, 100, 2)) for _ in range(2 * days)]
    for day in random.integers(days, size=16 * YEARS):
        place, size = random.uniform(0, 100, 2), int(4 + random.exponential(4))
        cases += [(day + random.integers(5), *random.normal(place, 1)) for _ in range(size)]
    events = [Event("", str(n), int(day) * DAY, x, y) for n, (day, x, y) in enumerate(cases)]
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    return None, MemoryFeed(stream, events=events)


def run(kind, **threshold):
    detector, data = {"kind": kind}, counts_with_outbreaks
    if kind in ("knox_cusum", "surface", "point_shiryaev_roberts"):
        detector, data = detector | {"radius": 4, "lag": 5, "history": 800}, cases_with_outbreaks
        detector |= {"bandwidth": 2, "window": 20} if kind == "surface" else {}
        detector = {k: v for k, v in detector.items() if (k, kind[0]) != ("lag", "p")}
    config = MonitorConfig(detector=detector, threshold=threshold)
    return run_once(config, *data(), calibrator=CALIBRATOR)


def doubtful(outcome):
    """The alarms that a budget counts."""
    overwhelming = outcome.config.detector.overwhelming(outcome.status.calibration["threshold"])
    return [alarm for alarm in outcome.alarms if alarm["peak"]["statistic"] < overwhelming]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        *("multiscale", "shiryaev_roberts", "alr", "bayes_factor", "posterior", "scan"),
        *("knox_cusum", "surface", "point_shiryaev_roberts"),
    ],
)
def test_every_detector_keeps_to_its_budget(kind):
    outcome = run(kind, alarms_per_year=3)
    assert 1.5 <= len(doubtful(outcome)) / YEARS <= 4
    for item in outcome.timeline:
        if item["statistic"] is not None:
            assert item["exceeded"] == (item["statistic"] >= item["threshold"])
            assert all(
                signal["statistic"] < item["threshold"] for signal in item.get("signals", ())
            )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "knox_cusum"])
def test_what_a_budget_holds_back_is_a_signal(kind):
    free = run(kind, false_alarm_every="1y")
    held = run(kind, false_alarm_every="1y", alarms_per_year=2)
    assert len(free.alarms) > 3 * len(doubtful(held))
    passed = [item["exceeded"] or "signals" in item for item in held.timeline]
    assert passed == [item["exceeded"] for item in free.timeline]
    assert not any("signals" in item for item in free.timeline)
    assert "`alarms_per_year` sets a budget" in free.status.warnings[-1]
    assert held.status.warnings == []
    assert len(doubtful(held)) / YEARS == pytest.approx(2, abs=1)
    assert held.status.record["alarms_per_year"] == pytest.approx(len(held.alarms) / YEARS, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "shiryaev_roberts", "knox_cusum"])
def test_alarms_of_a_rarity_come_about_that_seldom(kind):
    rarities = np.array([a["rarity_days"] for a in run(kind, false_alarm_every="1y").alarms])
    for days in (60, 200):
        assert 0.5 < (rarities >= days).sum() / (YEARS * 365 / days) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "posterior", "shiryaev_roberts", "ears"])
def test_overwhelming_outbreaks_all_alarm_and_leave_the_threshold_as_it_was(kind):
    config, weeks = (
        MonitorConfig(detector={"kind": kind}, threshold={"alarms_per_year": 2}),
        range(60, 410, 7),
    )
    calm, struck = (
        run_once(config, *counts_with_outbreaks(plain, 7, 2), calibrator=CALIBRATOR).timeline
        for plain in ((), weeks)
    )
    assert all(MAP.ids[week % len(MAP)] in struck[week]["clusters"][0]["regions"] for week in weeks)
    assert all(struck[week]["exceeded"] for week in weeks)
    before, after = (np.mean([item["threshold"] for item in its[200:]]) for its in (calm, struck))
    assert after <= 1.05 * before


@pytest.mark.parametrize("other", [{"value": 3}, {"published": 0.1}, {"recurrence": 100}])
def test_a_budget_goes_with_no_other_kind_of_threshold(other):
    with pytest.raises(ValidationError, match="`alarms_per_year` goes alone"):
        MonitorConfig(threshold={"alarms_per_year": 4} | other)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "knox_cusum"])
def test_a_budget_that_cannot_be_spent_does_not_raise_the_threshold(kind):
    ample, boundless = (run(kind, alarms_per_year=n) for n in (4, 365))
    assert boundless.timeline[-1]["threshold"] < ample.timeline[-1]["threshold"]
    assert len(boundless.alarms) > len(ample.alarms) / 2
