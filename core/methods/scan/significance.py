"""A scan's Monte Carlo test: the best score of each replicate, and what a score means by them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from core.methods.scan.draws import Counts
from core.methods.scan.models import Study
from core.numerics import replicates
from core.numerics.arrays import Floats

SAME = 1e-9
"""A replicate this close to a statistic (relatively, above 1) ties with it."""


class Searcher(Protocol):
    """Whatever finds the best score of each simulated data set."""

    def maxima(self, study: Study, counts: Counts) -> Iterator[Floats]: ...


class Null:
    """The statistic's distribution with no cluster."""

    def __init__(self, maxima: Floats) -> None:
        self.maxima = np.sort(maxima)

    def p_value(self, statistic: float) -> float:
        """Counts ties and the data themselves, so it is never 0."""
        below = np.searchsorted(self.maxima, statistic - SAME * max(1.0, statistic))
        return (1 + len(self.maxima) - int(below)) / (1 + len(self.maxima))

    def gumbel_p_value(self, statistic: float) -> float | None:
        """From a Gumbel distribution with the maxima's mean and variance; None if they are equal.

        Abrams, Kleinman and Kulldorff (2010). It reaches below 1/(replicates + 1).
        """
        scale = float(self.maxima.std()) * math.sqrt(6) / math.pi
        if scale < SAME:
            return None
        mode = float(self.maxima.mean()) - np.euler_gamma * scale
        return max(-math.expm1(-math.exp(min((mode - statistic) / scale, 700))), 1e-300)

    def critical(self, alpha: float) -> float | None:
        """The least statistic whose p-value is at most alpha; None with too few replicates."""
        rank = math.floor(alpha * (len(self.maxima) + 1) + 1e-9)
        if rank < 1:
            return None
        beaten = float(self.maxima[-rank])
        return beaten + 2 * SAME * max(1.0, beaten)


def simulate(
    study: Study,
    search: Searcher,
    count: int,
    seed: Sequence[int],
    progress: Callable[[float], None] = lambda share: None,
) -> Null:
    draw = study.null()

    def batch(random: np.random.Generator, size: int, used: int) -> Iterator[Floats]:
        return (maxima[:used] for maxima in search.maxima(study, draw(random, size)))

    values = study.observed.size * (len(study.parts) or 1)
    batches = replicates.run(batch, count, values, seed, progress)
    return Null(np.array([study.scoring.statistic(s) for s in np.concatenate(batches)]))
