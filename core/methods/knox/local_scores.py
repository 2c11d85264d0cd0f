"""Local Knox scores: is an event near more recent events than chance would have it?

`prospective` is from A. M. Piroutek (2013), Novos modelos de vizinhança espacial e vigilância
prospectiva espaço-tempo, third paper. `rogerson` is from T. C. Simões and R. M. Assunção,
Vigilância espaço-temporal de eventos pontuais via superfícies acumuladas, with s − f in the
variance where they print s + f: only that agrees with an enumeration of all permutations.
"""

import math
from typing import Literal

import numpy as np

from core.numerics.arrays import Floats, Ints, kernel
from core.numerics.event_buffer import EventBuffer

Score = Literal["prospective", "rogerson"]

_FEWEST_FOR_GRID = 128
"""Fewer new events than this are compared with every remembered one: sorting would cost more."""
SIDE = 1 << 20
"""Cells along each axis of the grid."""


class KnoxScores:
    """Scores each new event against those that are remembered."""

    def __init__(self, events: EventBuffer, score: Score, reach: float, lag: int) -> None:
        """`reach` is a straight line between points, and `lag` is in microseconds."""
        self._events = events
        self._rogerson = score == "rogerson"
        self._reach = reach
        self._lag = lag

    def take(self, points: Floats, times: Ints) -> int:
        """Add events with their scores, and return the position of the first."""
        events = self._events
        first = events.extend(points, times)
        held = slice(events.begin, events.end)
        bounds = _bounds(
            events.times[held], first - events.begin, events.history, self._lag, self._rogerson
        )
        x, y, z = events.points[0, held], events.points[1, held], events.points[2, held]
        if len(times) < _FEWEST_FOR_GRID:
            counts = _count_directly(x, y, z, bounds, self._reach)
        else:
            cells = cells_of(events.points[:, held], self._reach)
            order = np.argsort(cells, kind="stable")
            sorted_ = x[order], y[order], z[order], cells[order], order
            counts = _count_in_grid(*sorted_, bounds, self._reach)
        scores = events.scores[first : events.end]
        if self._rogerson:
            _rogerson(events.times[held], bounds, counts, self._lag, scores)
        else:
            _prospective(bounds, counts, scores)
        return first


def cells_of(points: Floats, reach: float) -> Ints:
    """Cubes at least `reach` wide, numbered along x first, with an empty layer all round."""
    offsets = points - points.min(axis=1, keepdims=True)
    width = max(reach * (1 + 1e-6), offsets.max() / (SIDE - 4))
    x, y, z = (offsets / width).astype(np.int64) + 1
    cells: Ints = (z * SIDE + y) * SIDE + x
    return cells


@kernel(inline="always")
def _first_from(values: Ints, least: int, low: int, high: int) -> int:
    """The first position from `low` to `high` whose value is at least `least`, else `high`."""
    while low < high:
        middle = (low + high) // 2
        if values[middle] < least:
            low = middle + 1
        else:
            high = middle
    return low


@kernel()
def _bounds(times: Ints, first: int, history: int, lag: int, same_time: bool) -> Ints:
    """For each new event, those it is compared with: the oldest, the first recent, the end."""
    bounds = np.empty((len(times) - first, 3), np.int64)
    recent = _first_from(times, times[first] - lag, 0, first)
    earlier = _first_from(times, times[first], 0, first)
    for event in range(first, len(times)):
        while recent < event and times[recent] < times[event] - lag:
            recent += 1
        while earlier < event and times[earlier] < times[event]:
            earlier += 1
        oldest = max(0, event - history)
        bounds[event - first, 0] = oldest
        bounds[event - first, 1] = max(recent, oldest)
        bounds[event - first, 2] = event if same_time else max(earlier, oldest)
    return bounds


@kernel()
def _count_directly(x: Floats, y: Floats, z: Floats, bounds: Ints, reach: float) -> Ints:
    """For each new event, the near events, and those both near and recent."""
    counts = np.zeros((len(bounds), 2), np.int64)
    for new in range(len(bounds)):
        event = len(x) - len(bounds) + new
        here_x, here_y, here_z = x[event], y[event], z[event]
        for column in range(2):
            near = 0
            for other in range(np.uint64(bounds[new, column]), np.uint64(bounds[new, column + 1])):
                dx, dy, dz = x[other] - here_x, y[other] - here_y, z[other] - here_z
                near += dx * dx + dy * dy + dz * dz <= reach * reach
            counts[new, column] = near
        counts[new, 0] += counts[new, 1]
    return counts


@kernel()
def _count_in_grid(
    x: Floats, y: Floats, z: Floats, cells: Ints, events: Ints, bounds: Ints, reach: float
) -> Ints:
    """The same, from events sorted by cell: three cells in a row are one stretch of the arrays."""
    counts = np.zeros((len(bounds), 2), np.int64)
    first = len(x) - len(bounds)
    begins, ends = np.zeros(9, np.int64), np.zeros(9, np.int64)
    for at in range(len(x)):
        if at == 0 or cells[at] != cells[at - 1]:
            for row in range(9):
                middle = cells[at] + ((row // 3 - 1) * SIDE + row % 3 - 1) * SIDE
                while begins[row] < len(x) and cells[begins[row]] < middle - 1:
                    begins[row] += 1
                while ends[row] < len(x) and cells[ends[row]] <= middle + 1:
                    ends[row] += 1
        new = events[at] - first
        if new < 0:
            continue
        oldest, recent, end = bounds[new, 0], bounds[new, 1], bounds[new, 2]
        here_x, here_y, here_z = x[at], y[at], z[at]
        near = both = 0
        for row in range(9):
            # Unsigned positions need no check for wrapping round, so the loop is vectorised.
            for other in range(np.uint64(begins[row]), np.uint64(ends[row])):
                dx, dy, dz = x[other] - here_x, y[other] - here_y, z[other] - here_z
                inside = (dx * dx + dy * dy + dz * dz <= reach * reach) & (events[other] < end)
                near += inside & (events[other] >= oldest)
                both += inside & (events[other] >= recent)
        counts[new, 0], counts[new, 1] = near, both
    return counts


@kernel()
def _prospective(bounds: Ints, counts: Ints, scores: Floats) -> None:
    for new in range(len(scores)):
        earlier = float(bounds[new, 2] - bounds[new, 0])
        recent = float(bounds[new, 2] - bounds[new, 1])
        near, both = float(counts[new, 0]), counts[new, 1]
        spread = near * recent * (earlier - near) * (earlier - recent)
        scores[new] = 0.0
        if spread > 0:
            variance = spread / ((earlier - 1) * earlier * earlier)
            scores[new] = (both - near * recent / earlier - 0.5) / math.sqrt(variance)


@kernel()
def _rogerson(times: Ints, bounds: Ints, counts: Ints, lag: int, scores: Floats) -> None:
    """Keeps Σc and Σc² in whole numbers, where c is how many others are recent to an event.

    Times are in order, so c is the distance from the first event recent to it to the last, and
    sums of c over a stretch come from running sums of those two positions.
    """
    first = len(times) - len(scores)
    lows, highs = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    low_sums, high_sums = np.zeros(len(times) + 1, np.int64), np.zeros(len(times) + 1, np.int64)
    low = high = pairs = squares = 0
    for event in range(len(times)):
        while low < event and times[low] < times[event] - lag:
            low += 1
        while high + 1 < len(times) and times[high + 1] <= times[event] + lag:
            high += 1
        lows[event], highs[event] = low, high
        low_sums[event + 1], high_sums[event + 1] = low_sums[event] + low, high_sums[event] + high
        if event < first:
            others = min(high, first - 1) - low
            pairs, squares = pairs + others, squares + others * others

    oldest = 0
    for event in range(first, len(times)):
        newest = event - 1
        if oldest < bounds[event - first, 0]:
            end = min(highs[oldest], newest) + 1
            others = end - oldest - 1
            cut = _first_from(highs, newest, oldest + 1, end)
            theirs = high_sums[cut] - high_sums[oldest + 1] + (end - cut) * newest - others * oldest
            pairs, squares = pairs - 2 * others, squares - 2 * theirs + others - others * others
            oldest += 1
        recent = bounds[event - first, 1]
        others = event - recent
        cut = _first_from(lows, oldest, recent, event)
        theirs = others * newest - (cut - recent) * oldest - (low_sums[event] - low_sums[cut])
        pairs, squares = pairs + 2 * others, squares + 2 * theirs + others + others * others

        count = event - oldest + 1
        near, both = counts[event - first, 0], counts[event - first, 1]
        scores[event - first] = 0.0
        if count >= 3 and near > 0:
            # V regrouped as the variance of the mean plus the mean of the variance, given c.
            # Neither is a difference of large numbers, so V is exactly 0 when it should be.
            level, rest = divmod(pairs, count)
            scatter = (squares - level * (pairs + rest)) - rest * rest / count
            between = near * near * scatter / (count * (count - 1.0) ** 2)
            unshared = (count - 1 - near) / (count - 2)
            within = (
                near * unshared * (pairs * (count - 1) - squares) / (count * (count - 1.0) ** 2)
            )
            if between + within > 0:
                mean = near * float(pairs) / (count * (count - 1.0))
                scores[event - first] = (both - mean - 0.5) / math.sqrt(between + within)
