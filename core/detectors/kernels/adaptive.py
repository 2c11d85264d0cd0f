"""The adaptive forms' choice of zones: each centre's best of the step before (Lima 2011)."""

import math

import numpy as np

from core.geography.zones import Zones
from core.numerics.arrays import Flags, Floats, Indices, Ints, State, kernel
from core.numerics.window import TIE


class KeptZones:
    """All zones, until a choice is made."""

    def __init__(self, zones: Zones) -> None:
        self._zones = zones
        self._kept: Ints | None = None

    def __len__(self) -> int:
        return len(self._zones if self._kept is None else self._kept)

    def only(self, terms: Floats) -> Floats:
        """The terms, with −∞ for the zones that are not kept."""
        if self._kept is None:
            return terms
        restricted = np.full(len(terms), -math.inf)
        restricted[self._kept] = terms[self._kept]
        return restricted

    def share(self, weights: Floats) -> float:
        """The part that the kept zones hold of weights that sum to 1."""
        return 1.0 if self._kept is None else float(weights[self._kept].sum())

    def choose(self, scores: Floats, floor: float = -math.inf) -> None:
        """Keep each centre's best; of those only the ones above `floor`, if there are any.

        The choice is always among all zones. Chosen among the kept ones, as printed in formulas
        4.12 and 5.26, the set could only shrink and the monitor would go blind.
        """
        zones = self._zones
        best = np.zeros(len(zones), dtype=np.bool_)
        _mark_best(scores, zones.centre_zones, zones.centre_starts, zones.sizes, TIE, best)
        kept = best.nonzero()[0]
        above = kept[scores[kept] > floor + TIE]
        self._kept = above if len(above) else kept

    def keep_all(self) -> None:
        self._kept = None

    def state(self) -> State:
        return {} if self._kept is None else {"kept": self._kept}

    def restore(self, state: State) -> None:
        self._kept = state["kept"].copy() if "kept" in state else None


@kernel()
def _mark_best(
    scores: Floats, zones: Indices, starts: Ints, sizes: Indices, tie: float, best: Flags
) -> None:
    for centre in range(len(starts) - 1):
        top = -np.inf
        for at in range(starts[centre], starts[centre + 1]):
            top = max(top, scores[zones[at]])
        floor = top - tie * max(1.0, abs(top))
        chosen = -1
        for at in range(starts[centre], starts[centre + 1]):
            zone = zones[at]
            if scores[zone] >= floor and (chosen < 0 or sizes[zone] < sizes[chosen]):
                chosen = zone
        best[chosen] = True
