"""Single cases counted on a grid, for a stream that has no regions to show them in."""

import math
from typing import Annotated

import numpy as np

from core.charts.results import LocatedCases
from core.geography.anonymity import FEWEST_CASES
from core.geography.geometry import EARTH_RADIUS_KM, Coordinates
from core.numerics.arrays import Ints
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.calendar import DAY, Period

LEAST_SIDE_KM = 0.5
MOST_ACROSS = 40
MOST_PERIODS = 160


class Squares(TypedDict):
    """Cases by square and period."""

    side: Annotated[float | None, about("In km, or in map units.")]
    period: Period
    squares: Annotated[list[list[float]], about("The west, south, east and north edge of each.")]
    periods: list[str]
    counts: Annotated[list[list[int]], about("By period, then by square.")]


def unit_for(first: int, last: int) -> Period:
    """The finest period that cuts these times into few enough to draw."""
    units: tuple[Period, ...] = ("day", "week", "month")
    days = (last - first) / DAY
    return next((unit for unit in units if days < MOST_PERIODS * calendar.DAYS_IN[unit]), "year")


def periods_of(times: Ints, unit: Period) -> Ints:
    days, places = np.unique(times // DAY, return_inverse=True)
    numbers = [calendar.period_of(calendar.day_of(day * DAY), unit) for day in days.tolist()]
    return np.array(numbers, dtype=np.int64)[places]


def count(cases: LocatedCases, coordinates: Coordinates) -> Squares:
    if len(cases.times) < FEWEST_CASES:
        return {"side": None, "period": "day", "squares": [], "periods": [], "counts": []}
    scale = np.ones(2)
    if coordinates == "geographic":
        # A rounded latitude, so that the grid stays put as cases come.
        latitude = min(abs(5 * round(float(np.median(cases.places[:, 1])) / 5)), 85)
        scale = math.radians(EARTH_RADIUS_KM) * np.array([math.cos(math.radians(latitude)), 1])
    low, high = np.quantile(cases.places, [0.1, 0.9], axis=0) * scale
    across = min(max(math.sqrt(len(cases.times) / 6), 4), MOST_ACROSS)
    least = LEAST_SIDE_KM if coordinates == "geographic" else 1e-9
    side = _rounded_up(max(float((high - low).max() or across) / across, least))

    corners = np.floor(cases.places * scale / side)
    corners, square, totals = np.unique(corners, axis=0, return_inverse=True, return_counts=True)
    shown = totals >= FEWEST_CASES
    unit = unit_for(int(cases.times.min()), int(cases.times.max()))
    periods = periods_of(cases.times, unit)
    first, last = int(periods.min()), int(periods.max())
    counts = np.zeros((last - first + 1, int(shown.sum())), dtype=np.int64)
    kept = shown[square.ravel()]
    np.add.at(counts, (periods[kept] - first, (np.cumsum(shown) - 1)[square.ravel()[kept]]), 1)
    edges = np.hstack([corners[shown], corners[shown] + 1]) * side / np.tile(scale, 2)
    return {
        "side": side,
        "period": unit,
        "squares": edges.tolist(),
        "periods": [calendar.label(number, unit) for number in range(first, last + 1)],
        "counts": counts.tolist(),
    }


def _rounded_up(length: float) -> float:
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= length * (1 - 1e-9))
