"""A point alarm's numbers."""

import numpy as np
import pytest

from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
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
        alarm = max(outcome.alarms, key=lambda alarm: alarm["cluster"]["observed"])
        cluster = alarm["cluster"]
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
    alarm = max(alarms, key=lambda alarm: alarm["cluster"]["observed"])
    assert alarm["state"] == "resolved"
    assert alarm["peak"]["observed"] == alarm["cluster"]["observed"] >= 55
