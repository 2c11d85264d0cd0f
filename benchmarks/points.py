"""knox_cusum on a steady stream in which about 100 remembered events are near each new one."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report import Options, Table, cpu_seconds, duration
from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats, Ints
from core.streams.calendar import DAY

HISTORY = 50_000
NEAR = 100
EVENTS = 100_000
SIDE = 1000.0
RADIUS = SIDE * math.sqrt(NEAR / HISTORY / math.pi)
LAG = 14
EACH_DAY = 200


def run(options: Options) -> Iterator[Table]:
    points, times = _stream("planar")
    sample = range(HISTORY, HISTORY + 500)
    plain = cpu_seconds(lambda: [_plain_score(points, times, n) for n in sample]) / len(sample)
    rows = [["plain NumPy, `prospective`, planar", f"{1 / plain:,.0f}", "", duration(plain), ""]]
    forms: tuple[Coordinates, ...] = ("planar", "geographic")
    for coordinates in forms:
        for score in ("prospective", "rogerson"):
            config = KnoxCusumConfig(score=score, radius=RADIUS, lag=LAG, history=HISTORY)
            rows.append([f"`{score}`, {coordinates}", *_measure(config, coordinates)])
    yield Table(
        f"knox_cusum, remembering {HISTORY:,} events of which about {NEAR} are near each; "
        f"{EVENTS:,} events, then ten times as many.",
        ["version", "events a second", "time for ten times as many", "one event alone", "restore"],
        rows,
    )


def _stream(coordinates: Coordinates) -> tuple[Floats, Ints]:
    count = HISTORY + 10 * EVENTS
    places = np.random.default_rng(0).uniform(0, SIDE, (count, 2))
    if coordinates == "geographic":
        places = np.degrees(places / geometry.EARTH_RADIUS_KM) + np.array([-50, -15])
    return geometry.embed(places, coordinates), np.arange(count) // EACH_DAY * DAY


def _measure(config: KnoxCusumConfig, coordinates: Coordinates) -> list[str]:
    points, times = _stream(coordinates)
    threshold = config.published(0.1)
    detector = config.build(coordinates)
    detector.update(points[:HISTORY], times[:HISTORY], threshold)
    state = detector.state()

    def take(count: int, size: int) -> float:
        detector = config.build(coordinates)
        detector.restore(state)
        batches = [slice(at, at + size) for at in range(HISTORY, HISTORY + count, size)]
        return cpu_seconds(
            lambda: [detector.update(points[b], times[b], threshold) for b in batches]
        )

    take(1, 1)
    # Taken in turns, so that a busy moment of the machine falls on both.
    pairs = [(take(EVENTS, EVENTS), take(10 * EVENTS, 10 * EVENTS)) for _ in range(5)]
    few, many = np.median(pairs, axis=0)
    restore = cpu_seconds(lambda: config.build(coordinates).restore(state), repeats=9)
    if (config.score, coordinates) == ("prospective", "planar"):
        _check(config, points, times)
    single = take(1000, 1) / 1000
    return [
        f"{round(EVENTS / few, -4):,.0f}",
        f"× {many / few:.1f}",
        *map(duration, (single, restore)),
    ]


def _check(config: KnoxCusumConfig, points: Floats, times: Ints) -> None:
    end = HISTORY + 500
    scores = config.build("planar").update(points[:end], times[:end], math.inf).scores
    wanted = list(map(partial(_plain_score, points, times), range(HISTORY, end)))
    if not np.allclose(scores[HISTORY:], wanted):
        raise SystemExit("knox_cusum: the kernel's scores are not NumPy's")


def _plain_score(points: Floats, times: Ints, event: int) -> float:
    earlier = slice(event - HISTORY, int(np.searchsorted(times, times[event])))
    x, y = (points[earlier, axis] - points[event, axis] for axis in (0, 1))
    near, recent = x * x + y * y <= RADIUS**2, times[earlier] >= times[event] - LAG * DAY
    m, s, r, b = len(near), *(int(np.count_nonzero(v)) for v in (near, recent, near & recent))
    return (b - s * r / m - 0.5) / math.sqrt(s * r * (m - s) * (m - r) / ((m - 1) * m * m))
