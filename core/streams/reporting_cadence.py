"""How often a source reports, and when its silence becomes unusual. Days are ordinals."""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import median
from typing import NamedTuple

KEPT = 30
FEWEST_DAYS = 3


class Cadence(NamedTuple):
    """The days on which a source has lately reported."""

    days: list[int]
    """The newest days it reported for: rows' `reported_at`, else their own dates."""
    arrivals: list[list[int]]
    """The newest days on which it sent rows, each with how old the newest of its days then was."""

    def after(self, days: Iterable[int], today: int) -> "Cadence":
        known = sorted({*self.days, *days})[-KEPT:]
        earlier = [arrival for arrival in self.arrivals if arrival[0] < today]
        arrival = [today, max(0, today - known[-1]) if known else 0]
        return Cadence(known, [*earlier, arrival][-KEPT:])

    def _gaps(self) -> list[int]:
        """Between its days; or between its sendings, if it sends several days at once."""
        gaps = [later - day for day, later in pairwise(self.days)]
        sendings = [later[0] - arrival[0] for arrival, later in pairwise(self.arrivals)]
        return sendings if gaps and sendings and median(sendings) > median(gaps) else gaps

    def usual_gap(self) -> float | None:
        return median(self._gaps()) if len(self.days) >= FEWEST_DAYS else None

    def silent_from(self) -> int | None:
        """The first day on which it counts as silent, unless more arrives."""
        if len(self.days) < FEWEST_DAYS:
            return None
        gaps = sorted(self._gaps())
        # The longest gap may itself have been an outage, so the one before it sets the measure.
        usual, long = median(gaps), gaps[-2 if len(gaps) > 7 else -1]
        delays = [delay for _, delay in self.arrivals]
        delay = median(delays) if len(delays) >= FEWEST_DAYS else 0
        return self.days[-1] + math.floor(delay + max(2 * usual + 1, 1.5 * long)) + 1
