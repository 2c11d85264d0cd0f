"""A point monitor's threshold, found by permuting times (Piroutek 2013, third paper, section 2).

Permuting keeps where cases occur and when they occur, and breaks any link between the two.
"""

import hashlib
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from core.calibration import coming_times, tail
from core.calibration.result import MARGIN, Calibration, Calibrator, generator, key_of
from core.detectors.protocol import PointResult
from core.detectors.registry import PointDetectorConfig
from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats, Ints, kernel
from core.plans.threshold_config import days
from core.streams.calendar import DAY

SETTLED_AFTER = 7 * DAY
ALARMS_WANTED = 100
FEWEST_STEPS = 20_000
MOST_STEPS = 200_000
PERMUTATIONS = 1000, 10_000
"""The fewest and the most for a published threshold."""


class ResolveAfter(NamedTuple):
    """The quiet steps or microseconds after which an alarm resolves."""

    steps: float = math.inf
    time: float = math.inf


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
    resolve_after: ResolveAfter,
    calibrator: Calibrator,
) -> Calibration:
    """From the remembered events, less the newest, among which late reports are still to come."""
    remembered = len(times)
    settled = max(int(np.searchsorted(times, times[-1] - SETTLED_AFTER)), (remembered + 1) // 2)
    points, times = points[:settled], times[:settled]
    inputs = config.model_dump(mode="json"), coordinates, promise, remembered
    # An alarm of the cumulative sum ends with its reset, whenever it resolves.
    waiting = [] if config.restarts else [resolve_after]
    growth = coming_times.growth(times) if config.rises_with_rate else 1.0
    variants = ["growing"] * (growth > 1)
    key = key_of(*inputs, _digest(points, times), *waiting, *variants)
    events = coordinates, points, times, remembered, growth
    return calibrator(key, partial(_simulate, config, *events, promise, resolve_after, key))


def permute_first(
    config: PointDetectorConfig,
    coordinates: Coordinates,
    points: Floats,
    times: Ints,
    alpha: float,
    calibrator: Calibrator,
    permutations: int | None = None,
) -> Calibration:
    """Simões and Assunção's h₁: the last statistic's upper alpha/100 point, over permutations of
    these events' times. A false alarm in 100 events then has a probability of at most alpha."""
    key = key_of(config.model_dump(mode="json"), coordinates, alpha, _digest(points, times))
    count = permutations or int(np.clip(100 / alpha, *PERMUTATIONS))

    def simulate() -> Calibration:
        random = generator(key)
        last = np.empty(count)
        for run in range(count):
            places = points[random.permutation(len(points))]
            last[run] = config.build(coordinates).update(places, times, math.inf).statistics[-1]
        threshold = float(np.quantile(last, 1 - alpha / 100, method="higher"))
        # Strictly above it, as in the paper.
        threshold = threshold * (1 + 1e-9) or config.published(alpha)
        alarms = int((last >= threshold).sum())
        return Calibration(threshold, count - alarms, alarms)

    return calibrator(key, simulate)


def by_formula(config: PointDetectorConfig, promise: int | str, times: Ints) -> Calibration:
    """The published threshold for the promised run length, which needs no events to permute."""
    return Calibration(_published(config, _run_length(promise, times)), 0, 0)


def _run_length(promise: int | str, times: Ints) -> float:
    """In events, which come at the rate of these."""
    if isinstance(promise, str):
        span = times[-1] - times[0] if len(times) else 0
        promise = max(2, round(days(promise) * DAY * max(len(times), 1) / max(span, DAY)))
    return MARGIN * promise


def _published(config: PointDetectorConfig, run_length: float) -> float:
    """A paper's alpha is the chance of a false alarm in 100 events, which must stay below 1."""
    return config.published(-math.expm1(-100 / max(run_length, 4)))


def _digest(points: Floats, times: Ints) -> str:
    return hashlib.sha256(points.tobytes() + times.tobytes()).hexdigest()


def _simulate(
    config: PointDetectorConfig,
    coordinates: Coordinates,
    points: Floats,
    times: Ints,
    remembered: int,
    growth: float,
    promise: int | str,
    resolve_after: ResolveAfter,
    key: str,
) -> Calibration:
    """The threshold serves until the events have doubled, so the past is continued that far."""
    random = generator(key)
    length = 2 * remembered
    if growth > 1:
        times = coming_times.quickened(times, length, growth, random)
    else:
        times = coming_times.repeated(times, length)
    run_length = _run_length(promise, times)
    steps = min(max(ALARMS_WANTED * run_length, FEWEST_STEPS), MOST_STEPS)
    results = [
        config.build(coordinates).update(points[order % len(points)], times, math.inf)
        for order in (random.permutation(length) for _ in range(math.ceil(steps / remembered)))
    ]
    if results[0].peaks is None:
        heights, count = _rises(results, remembered)
    else:
        reach = geometry.chord(2 * config.extent, coordinates)
        heights, count = _episodes(results, remembered, times, reach, resolve_after)
    if (heights > 0).sum() < 10 * tail.FEWEST_ALARMS:
        # No score can move, as when all cases so far share a day or a spot.
        threshold = by_formula(config, promise, times).threshold
    else:
        threshold = tail.solve(heights, count, run_length)
    alarms, quiet = count(threshold)
    return Calibration(threshold, quiet, alarms)


def _rises(results: list[PointResult], first: int) -> tuple[Floats, tail.Counter]:
    """For a statistic that goes back to 0 after each alarm."""
    heights = np.concatenate([_peaks(result.statistics, first) for result in results])

    def count(threshold: float) -> tuple[int, int]:
        alarms = int(((heights[:, 0] < threshold) & (threshold <= heights[:, 1])).sum())
        return alarms, len(results) * first - alarms

    return heights[:, 1], count


def _episodes(
    results: list[PointResult], first: int, times: Ints, reach: float, resolve_after: ResolveAfter
) -> tuple[Floats, tail.Counter]:
    """For a statistic that stays high: steps that exceed close in time and place are one alarm."""
    statistics = np.array([result.statistics for result in results])
    peaks = np.array([result.peaks for result in results])
    waits = float(resolve_after.steps), float(resolve_after.time)

    def count(threshold: float) -> tuple[int, int]:
        return _count_episodes(statistics, peaks, times, first, threshold, reach, *waits)

    return statistics[:, first:].ravel(), count


@kernel()
def _count_episodes(
    statistics: Floats,
    peaks: Floats,
    times: Ints,
    first: int,
    threshold: float,
    reach: float,
    steps: float,
    time: float,
) -> tuple[int, int]:
    alarms = quiet = 0
    for run in range(len(statistics)):
        for event in range(first, len(times)):
            if statistics[run, event] < threshold:
                quiet += 1
                continue
            alarms += 1
            for other in range(event - 1, -1, -1):
                if event - other > steps or times[event] - times[other] > time:
                    break
                apart = 0.0
                for axis in range(3):
                    apart += (peaks[run, event, axis] - peaks[run, other, axis]) ** 2
                if statistics[run, other] >= threshold and apart <= reach * reach:
                    alarms -= 1
                    break
    return alarms, quiet


@kernel()
def _peaks(statistics: Floats, first: int) -> Floats:
    """For each rise from 0 that goes on after `first`: its height by then, and its greatest.

    A rise is one alarm at every threshold between the two.
    """
    heights, count = np.empty((len(statistics), 2)), 0
    before = greatest = 0.0
    for event in range(len(statistics) + 1):
        if event < len(statistics) and statistics[event] > 0:
            greatest = max(greatest, statistics[event])
            before = greatest if event < first else before
            continue
        if greatest > before:
            heights[count, 0], heights[count, 1] = before, greatest
            count += 1
        before = greatest = 0.0
    return heights[:count].copy()
