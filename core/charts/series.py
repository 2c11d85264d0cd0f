"""A monitor's statistic against its threshold, short enough to draw."""

import math
from collections.abc import Sequence
from typing import Annotated

from core.charts.results import Results
from core.results.records import TypedDict, about
from core.results.steps import Step, day_or_period

MOST_POINTS = 600
MOST_STEPS = 30_000


class Series(TypedDict):
    """At most 600 steps. Of more, each run of them is shown by its highest."""

    label: Annotated[list[str], about("A period, or the day of an event.")]
    statistic: list[float | None]
    threshold: list[float | None]
    exceeded: list[bool]


def latest(results: Results) -> Series:
    return columns(results.items(max(0, len(results) - MOST_STEPS), MOST_STEPS))


def columns(items: Sequence[Step]) -> Series:
    """Of many steps, each run of them is shown by its highest, so no exceeding step is hidden."""
    size = max(1, math.ceil(len(items) / MOST_POINTS))
    shown = [max(items[n : n + size], key=_height) for n in range(0, len(items), size)]
    return {
        "label": [day_or_period(item) for item in shown],
        "statistic": [item["statistic"] for item in shown],
        "threshold": [item["threshold"] for item in shown],
        "exceeded": [item["exceeded"] for item in shown],
    }


def _height(item: Step) -> tuple[bool, float]:
    return item["exceeded"], -math.inf if item["statistic"] is None else item["statistic"]
