"""A point alarm's numbers."""

import numpy as np
import pytest

from core.calibration.result import remembering
from core.monitors import scales
from core.monitors.one_pass import run_once
from core.monitors.points import PointMonitor
from core.plans.monitor_config import MonitorConfig
from core.results.alarms import view
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Event
from core.streams.settings import StreamConfig
from tests.core.monitors.test_multiscale import curve_of

STREAM = StreamConfig(kind="events", coordinates="planar", clock="data")
DETECTORS = [
    {"kind": "knox_cusum", "radius": 4, "lag": 10},
    {"kind": "knox_cusum", "radius": 4, "lag": 10, "history": 150},
    {"kind": "surface", "radius": 4, "lag": 10, "bandwidth": 2, "window": 30},
    {"kind": "point_shiryaev_roberts", "radius": 4},
]


@pytest.mark.parametrize("slowness", [1, 40], ids=["days", "years"])
@pytest.mark.parametrize("detector", DETECTORS, ids=lambda d: "-".join(map(str, d.values())))
def test_an_open_alarm_counts_every_new_case_and_agrees_with_its_curve(detector, slowness):
    random = np.random.default_rng(0)
    cases = [(day, *random.uniform(0, 100, 2)) for day in range(130) for _ in range(3)]
    cases += [(110 + n // 2, *random.normal((30, 70), 0.3)) for n in range(40)]
    events = [
        Event("", str(n), (day * slowness + n % slowness) * DAY + n, x, y)
        for n, (day, x, y) in enumerate(cases)
    ]
    events.sort(key=lambda event: event.time)
    detector = detector | ({"lag": 10 * slowness} if "lag" in detector else {})
    threshold = {"value": {"surface": 0.5, "knox_cusum": 8}.get(detector["kind"], 7)}
    config = MonitorConfig(detector=detector, threshold=threshold, resolve_after=100)
    counted = []
    for end in range(len(events) - 20, len(events) + 1, 4):
        feed = MemoryFeed(STREAM, events=events[:end])
        outcome = run_once(config, None, feed)
        alarm = max(outcome.alarms, key=lambda alarm: alarm["overall"]["observed"])
        cluster = alarm["overall"]
        assert alarm["state"] == "open"
        wanted = [cluster["observed"], cluster["expected"]]
        assert curve_of(alarm, outcome, feed, None) == pytest.approx(wanted, abs=0.05)
        counted.append(cluster["observed"])
    assert counted[0] < counted[-1]
    assert 36 <= counted[-1] <= 43


def test_a_knox_alarm_resolves_with_all_the_cases_that_it_had_counted():
    random = np.random.default_rng(0)
    cases = [(day, *random.uniform(0, 100, 2)) for day in range(200) for _ in range(3)]
    cases += [(110 + n // 3, *random.normal((30, 70), 0.3)) for n in range(60)]
    events = [Event("", str(n), day * DAY, x, y) for n, (day, x, y) in enumerate(cases)]
    config = MonitorConfig(detector=DETECTORS[0], threshold={"value": 8})
    alarms = run_once(config, None, MemoryFeed(STREAM, events=events)).alarms
    alarm = max(alarms, key=lambda alarm: alarm["overall"]["observed"])
    assert alarm["state"] == "resolved"
    assert 60 <= alarm["overall"]["observed"] <= 63


def located(cases):
    return [Event("", str(n), day * DAY, x, y) for n, (day, x, y) in enumerate(sorted(cases))]


def run(config, events):
    return run_once(config, None, MemoryFeed(STREAM, events=events))


@pytest.mark.parametrize("threshold", [{}, {"false_alarm_every": "365d"}, {"alarms_per_year": 4}])
def test_knox_with_a_radius_and_a_lag_alarms_before_it_has_cases_to_permute(threshold):
    random = np.random.default_rng(0)
    cases = [(5 * n, *random.uniform(0, 100, 2)) for n in range(25)]
    cases += [(125 + n // 2, *random.normal((30, 70), 0.3)) for n in range(10)]
    outcome = run(MonitorConfig(detector=DETECTORS[0], threshold=threshold), located(cases))
    assert None not in [step["statistic"] for step in outcome.timeline]
    [alarm] = outcome.alarms
    assert (alarm["state"], alarm["overall"]["observed"]) == ("open", 10)


def test_the_first_threshold_is_siegmund_s_for_the_promise():
    def first(promise, a_day):
        config = MonitorConfig(detector=DETECTORS[0], threshold={"false_alarm_every": promise})
        return run(config, located((n // a_day, n, 0) for n in range(49))).timeline[-1]["threshold"]

    b = first(1000, 1) + 1.166
    assert 2 * (np.exp(b) - b - 1) == pytest.approx(1200)
    assert first("365d", 1) == pytest.approx(first(365, 1), abs=0.05)
    assert first("365d", 4) == pytest.approx(first(4 * 365, 4), abs=0.1)


def overtaken():
    """A small rise at a spot that has a fifth of the cases, then an epidemic everywhere else."""
    random = np.random.default_rng(0)
    cases = [(day, *random.uniform(0, 100, 2)) for day in range(40) for _ in range(4)]
    cases += [(day, 30.0, 70.0) for day in [*range(50), *[38, 39] * 10]]
    cases += [(day, *random.uniform(200, 9000, 2)) for day in range(40, 50) for _ in range(40)]
    return MonitorConfig(detector=DETECTORS[0] | {"lag": 6}, threshold={"value": 4}), located(cases)


def test_an_epidemic_elsewhere_neither_ends_an_alarm_nor_becomes_part_of_it():
    config, events = overtaken()
    for day in range(39, 50):
        [alarm] = run(config, [e for e in events if e.time <= day * DAY]).alarms
        told = alarm["overall"]
        assert (alarm["state"], told["observed"]) == ("open", 22)
        assert told["expected"] == pytest.approx(2, abs=0.5)


def test_no_alarm_opens_on_a_circle_that_holds_every_case():
    config = MonitorConfig(detector=DETECTORS[3], threshold={"value": 2})
    outcome = run(config, located((day, 0.0, 0.0) for day in range(40)))
    assert any(step["exceeded"] for step in outcome.timeline)
    assert outcome.alarms == []


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize("threshold", [{"value": 2}, {"false_alarm_every": "30d"}])
def test_checkpoints_change_no_step_and_no_alarm(threshold, size):
    config, events = overtaken()
    config = MonitorConfig(detector=config.detector, threshold=threshold).filled(STREAM, None)
    monitor, calibrator, steps, closed = PointMonitor(config, STREAM), remembering(), [], []
    for first in range(0, len(events), size):
        state, monitor = monitor.state(), PointMonitor(config, STREAM)
        monitor.restore(state)
        steps += monitor.advance(events[first : first + size], calibrator)
        closed += monitor.episodes.closed
    monitor.episodes.closed = closed
    monitor.finish(None)
    whole = run_once(config, None, MemoryFeed(STREAM, events=events), calibrator=calibrator)
    assert whole.alarms
    assert steps == whole.timeline
    assert [view(episode, None) for episode in monitor.episodes.all()] == whole.alarms


@pytest.mark.parametrize(
    ("days", "lag"),
    [
        (range(0, 150, 3), 30),
        ([-3000, *range(0, 147, 3)], 30),
        ([-3000, -1500, *range(0, 72, 3), *range(300, 372, 3)], 30),
        ([-45, *[0] * 49], 7),
        ([30 * (n // 5) for n in range(51)], 60),
        ([0], 7),
    ],
    ids=["steady", "a stray", "strays and a silence", "a stray and one day", "monthly", "one"],
)
def test_a_silence_is_no_part_of_the_learnt_lag(days, lag):
    assert scales.lag(np.array(days) * DAY) == lag
