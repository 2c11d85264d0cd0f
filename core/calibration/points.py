"""A point monitor's threshold, found by permuting times (Piroutek 2013, third paper, section 2).

Permuting keeps where cases occur and when they occur, and breaks any link between the two.
"""

import hashlib
import math
from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.calendar import DAY
from core.calibration import tail
from core.calibration.result import MARGIN, Calibration, Calibrator, generator, key_of
from core.detectors.registry import PointDetectorConfig
from core.geometry import Coordinates
from core.monitors.config import days

SETTLED_AFTER = 7 * DAY
ALARMS_WANTED = 100
FEWEST_STEPS = 20_000
MOST_STEPS = 200_000


def schedule(position: int, warm_up: int, history: int) -> tuple[int, int]:
    """The calibrations at or before, and after, a position: whenever the events have doubled."""
    last = warm_up
    while last < history and 2 * last <= position:
        last *= 2
    if last < history:
        return last, 2 * last
    return position // last * last, position // last * last + last


def calibrate(
    config: PointDetectorConfig,
    coordinates: Coordinates,
    points: Floats,
    times: Ints,
    promise: int | str,
    calibrator: Calibrator,
) -> Calibration:
    """From the remembered events, less the newest, among which late reports are still to come."""
    remembered = len(times)
    settled = max(int(np.searchsorted(times, times[-1] - SETTLED_AFTER)), (remembered + 1) // 2)
    points, times = points[:settled], times[:settled]
    digest = hashlib.sha256(points.tobytes() + times.tobytes()).hexdigest()
    key = key_of(config.model_dump(mode="json"), coordinates, promise, remembered, digest)
    return calibrator(
        key, partial(_simulate, config, coordinates, points, times, remembered, promise, key)
    )


def _simulate(
    config: PointDetectorConfig,
    coordinates: Coordinates,
    points: Floats,
    times: Ints,
    remembered: int,
    promise: int | str,
    key: str,
) -> Calibration:
    """The threshold serves until the events have doubled, so the past is repeated that far."""
    random = generator(key)
    length = 2 * remembered
    times = _repeat(times, length)
    if isinstance(promise, str):
        promise = max(2, round(days(promise) * DAY * length / max(times[-1] - times[0], DAY)))
    run_length = MARGIN * promise
    steps = min(max(ALARMS_WANTED * run_length, FEWEST_STEPS), MOST_STEPS)
    peaks = []
    runs = math.ceil(steps / remembered)
    for _ in range(runs):
        places = points[random.permutation(length) % len(points)]
        statistics = config.build(coordinates).update(places, times, math.inf).statistics
        peaks.append(_peaks(statistics, remembered))
    heights = np.concatenate(peaks)

    def count(threshold: float) -> tuple[int, int]:
        alarms = int(((heights[:, 0] < threshold) & (threshold <= heights[:, 1])).sum())
        return alarms, runs * remembered - alarms

    if (heights[:, 1] > 0).sum() < 10 * tail.FEWEST_ALARMS:
        # No score can move, as when all cases so far share a day or a spot.
        threshold = config.published(-math.expm1(-100 / run_length))
    else:
        threshold = tail.solve(heights[:, 1], count, run_length)
    alarms, quiet = count(threshold)
    return Calibration(threshold, quiet, alarms)


def _repeat(times: Ints, length: int) -> Ints:
    """The same rhythm again and again, each round starting a whole number of days later."""
    span = int(times[-1] - times[0])
    shift = max(1, math.ceil(span * len(times) / max(len(times) - 1, 1) / DAY + 1e-9)) * DAY
    rounds, places = np.divmod(np.arange(length), len(times))
    repeated: Ints = times[places] + rounds * shift
    return repeated


def _peaks(statistics: Floats, first: int) -> Floats:
    """For each rise from 0 that goes on after `first`: its height by then, and its greatest.

    A rise is one alarm at every threshold between the two.
    """
    starts = np.flatnonzero(np.diff(statistics > 0, prepend=False) & (statistics > 0))
    if not len(starts):
        return np.zeros((0, 2))
    before = np.where(np.arange(len(statistics)) < first, statistics, 0)
    heights = np.column_stack([np.maximum.reduceat(s, starts) for s in (before, statistics)])
    rising: Floats = heights[heights[:, 1] > heights[:, 0]]
    return rising
