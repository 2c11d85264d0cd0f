"""Piroutek (2013), third paper, Tables 1 to 6: 4,000 events in [0, 100]² over 400 days."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.streams.calendar import DAY
from validation.report import on_all_cores, table

EVENTS, DAYS, RUNS = 4000, 400, 1000
ROGERSON = 5.01


class Quiet(NamedTuple):
    name: str
    radius: float
    lag: float
    uneven: bool
    printed: tuple[float, float]
    """The empirical threshold, and the share of runs with an alarm."""


class Planted(NamedTuple):
    name: str
    box: tuple[float, float, float, float]
    onset: float
    extra: int
    printed: tuple[float, float, float]
    """Run length, delay in the cluster's events, and the share of alarms before the onset."""


QUIET = [
    Quiet("1", 5, 5, False, (3.89, 0.66)),
    Quiet("1", 10, 10, False, (4.18, 0.82)),
    Quiet("1", 20, 5, False, (4.94, 0.97)),
    Quiet("2, uneven density", 10, 10, True, (4.25, 0.84)),
]
SQUARE = (50, 60, 50, 60)
PLANTED = [
    Planted("3, square", SQUARE, 50, 400, (568.08, 8.66, 0.13)),
    Planted("3, line", (50, 52, 50, 100), 50, 400, (721.11, 24.23, 0.13)),
    Planted("4, low intensity", SQUARE, 50, 245, (810.42, 17.80, 0.13)),
    Planted("4, high intensity", SQUARE, 50, 630, (539.83, 8.04, 0.14)),
    Planted("5, late onset", SQUARE, 90, 400, (828.96, 5.28, 0.39)),
    Planted("6, small extent", (52, 60, 52, 60), 52, 204, (770.44, 15.11, 0.16)),
    Planted("6, large extent", (40, 60, 40, 60), 40, 1600, (421.00, 12.01, 0.07)),
]


def _background(random, uneven):
    events = random.uniform(0, [100, 100, DAYS], (3 * EVENTS, 3))
    if uneven:
        events = events[3 * random.random(len(events)) < 2 + np.sin(2 * np.pi * events[:, 0] / 35)]
    return events[:EVENTS]


def _sums(events, radius, lag):
    """The cumulative sums with no reset, and the order in which the events were taken."""
    order = np.argsort(events[:, 2])
    points = np.column_stack([events[order, :2], np.zeros(len(events))])
    times = (events[order, 2] * DAY).astype(np.int64)
    detector = KnoxCusumConfig(radius=radius, lag=lag).build("planar")
    return detector.update(points, times, math.inf).statistics, order


def quiet(row, runs=RUNS):
    """The paper's threshold: the mean over events of the 90% point of the next 100 sums' peak."""
    random = np.random.default_rng(2013)
    sums = np.array(
        [_sums(_background(random, row.uneven), row.radius, row.lag)[0] for _ in range(runs)]
    )
    peaks = sliding_window_view(sums[:, 200:], 100, axis=1)[:, ::20].max(axis=2)
    threshold = np.quantile(peaks, 0.9, axis=0).mean()
    return threshold, *((sums.max(axis=1) >= h).mean() for h in (threshold, ROGERSON))


def planted(case):
    row, threshold = case
    random = np.random.default_rng(2013)
    west, east, south, north = row.box
    results = []
    for _ in range(RUNS):
        extra = random.uniform([west, south, row.onset], [east, north, DAYS], (row.extra, 3))
        events = np.vstack([_background(random, False), extra])
        sums, order = _sums(events, 10, 10)
        if len(alarms := np.flatnonzero(sums >= threshold)):
            seen = order[: alarms[0] + 1]
            results.append((len(seen), (seen >= EVENTS).sum(), events[seen[-1], 2] < row.onset))
    return np.mean(results, axis=0)


def tables():
    measured = on_all_cores(quiet, QUIET)
    first = [
        [
            r.name,
            r.radius,
            r.lag,
            f"{h:.2f} ({r.printed[0]})",
            f"{own:.2f}",
            f"{fixed:.2f} ({r.printed[1]})",
        ]
        for r, (h, own, fixed) in zip(QUIET, measured, strict=True)
    ]
    means = on_all_cores(planted, [(row, measured[1][0]) for row in PLANTED])
    second = [
        [
            row.name,
            *(
                f"{a:.{d}f} ({b:.{d}f})"
                for a, b, d in zip(ours, row.printed, (0, 1, 2), strict=True)
            ),
        ]
        for row, ours in zip(PLANTED, means, strict=True)
    ]
    headings = ["table", "radius", "lag", "threshold", "runs that alarm, at it", "at 5.01"]
    return "\n\n".join(
        [
            table(headings, first),
            table(
                ["table", "run length", "cluster events until the alarm", "alarms before onset"],
                second,
            ),
        ]
    )
