"""A monitor's statistic against its threshold, short enough to draw."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Annotated

from core.charts.results import Results
from core.results.records import TypedDict, about
from core.results.steps import Step, day_or_period

MOST_POINTS = 600
MOST_STEPS = 30_000
_NO_STEP = Step(
    step="", statistic=None, threshold=None, exceeded=False, provisional=False, clusters=[]
)


class Series(TypedDict):
    """At most 600 points, evenly spaced in time. Each is the highest of the steps it stands for."""

    label: Annotated[list[str], about("A period, or for a point monitor a day.")]
    statistic: list[float | None]
    threshold: list[float | None]
    exceeded: list[bool]


def latest(results: Results) -> Series:
    return columns(results.items(max(0, len(results) - MOST_STEPS), MOST_STEPS))


def columns(items: Sequence[Step]) -> Series:
    """Of many, each run is shown by its highest, so no exceeding step is hidden."""
    evenly = _by_day(items) if items and "time" in items[0] else items
    size = max(1, math.ceil(len(evenly) / MOST_POINTS))
    shown = [max(evenly[n : n + size], key=_height) for n in range(0, len(evenly), size)]
    return {
        "label": [day_or_period(item) for item in shown],
        "statistic": [item["statistic"] for item in shown],
        "threshold": [item["threshold"] for item in shown],
        "exceeded": [item["exceeded"] for item in shown],
    }


def _by_day(cases: Sequence[Step]) -> list[Step]:
    """Each day's highest step. A day with no case has no statistic."""
    highest = {day: max(steps, key=_height) for day, steps in groupby(cases, day_or_period)}
    first, last = (date.fromisoformat(end(highest)).toordinal() for end in (min, max))
    days = (date.fromordinal(number).isoformat() for number in range(first, last + 1))
    return [highest.get(day) or {**_NO_STEP, "step": day} for day in days]


def _height(item: Step) -> tuple[bool, float]:
    return item["exceeded"], -math.inf if item["statistic"] is None else item["statistic"]
