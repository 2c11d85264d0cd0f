"""A monitor's statistic against its threshold, short enough to draw."""

import math
from collections.abc import Sequence
from typing import Any

from core.charts.results import Results
from core.results.step import Step

MOST_POINTS = 600
MOST_STEPS = 30_000


def latest(results: Results) -> dict[str, list[Any]]:
    return columns(results.items(max(0, len(results) - MOST_STEPS), MOST_STEPS))


def columns(items: Sequence[Step]) -> dict[str, list[Any]]:
    """Of many steps, each run of them is shown by its highest, so no exceeding step is hidden."""
    size = max(1, math.ceil(len(items) / MOST_POINTS))
    shown = [max(items[n : n + size], key=_height) for n in range(0, len(items), size)]
    return {
        "label": [item["time"][:10] if "time" in item else item["step"] for item in shown],
        **{key: [item[key] for item in shown] for key in ("statistic", "threshold", "exceeded")},
    }


def _height(item: Step) -> tuple[bool, float]:
    return item["exceeded"], -math.inf if item["statistic"] is None else item["statistic"]
