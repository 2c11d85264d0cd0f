"""The demo's synthetic city: its districts, and daily counts in which an outbreak unfolds."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from core.simulation import draw_counts

SIDE = 7
QUIET_DAYS = 84
LIVE_DAYS = 14
OUTBREAK_BEGINS = QUIET_DAYS + 5
WEEKDAYS = (1.25, 1.1, 1.0, 1.0, 0.95, 0.8, 0.9)

_TREES = ("Alder", "Birch", "Cedar", "Elm", "Hazel", "Maple", "Willow")
_GROUNDS = ("Bridge", "Field", "Gate", "Hill", "Park", "Quay", "Wood")


class City:
    def __init__(self, today: date) -> None:
        random = np.random.default_rng(7)
        grid = np.array([divmod(n, SIDE) for n in range(SIDE * SIDE)], dtype=float)
        places = 2 * (grid + random.uniform(-0.3, 0.3, grid.shape))
        populations = np.round(random.lognormal(np.log(20_000), 0.4, len(grid)), -2)
        names = random.permutation([f"{tree} {ground}" for tree in _TREES for ground in _GROUNDS])
        self.regions: list[dict[str, Any]] = [
            {"id": f"d{n + 1:02}", "name": str(name), "x": x, "y": y, "population": population}
            for n, (name, (x, y), population) in enumerate(
                zip(names, places.round(2).tolist(), populations.tolist(), strict=True)
            )
        ]
        length = QUIET_DAYS + LIVE_DAYS
        self.days = [today - timedelta(length - n) for n in range(length)]
        struck = np.argsort(np.hypot(*(places - places[2 * SIDE + 4]).T))[:4]
        self.struck = sorted(self.regions[n]["name"] for n in struck)
        # By position and not by date, so that the story is the same whenever the demo runs.
        means = np.outer([WEEKDAYS[n % 7] for n in range(length)], populations / 6000)
        growth = 1 + 0.5 * np.arange(1, length - OUTBREAK_BEGINS + 1)
        means[OUTBREAK_BEGINS:, struck] *= np.minimum(growth, 4)[:, None]
        self._counts = draw_counts(random, means, 0.05).astype(int).tolist()

    def counts(self, day: int) -> list[dict[str, Any]]:
        return [
            {"region": region["id"], "period": self.days[day].isoformat(), "count": count}
            for region, count in zip(self.regions, self._counts[day], strict=True)
        ]
