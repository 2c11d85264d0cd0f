"""Clusters of any shape, grown cell by cell: `dmst` and `doubly`.

L. R. Scherrer (2007), dissertation, chapter 4. A cell is a region in a period. It is joined to its
neighbours in that period, and to itself and its neighbours one period before and after. From each
seed, the joined cell that raises the score most is added until none does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from core.geography.maps import Graph
from core.methods.scan.draws import Counts
from core.methods.scan.models import Study
from core.methods.scan.scores import Scoring, score_of, scoring
from core.numerics.arrays import Floats, Ints, kernel
from core.numerics.window import TIE

_SEEDS_AT_ONCE = 4096


@dataclass(frozen=True, slots=True)
class Growth:
    """From every cell, adds the adjacent cell that raises the score most, until none does."""

    graph: Graph
    doubly: bool
    """From the third cell on, admit only those joined to two of the cluster's."""
    most_cells: int
    longest: int
    prospective: bool = True
    """Seeds are the last period's cells, so that every cluster reaches the present."""

    def clusters(self, study: Study, enough: float = 0.0) -> Iterator[tuple[float, Ints]]:
        """The best score and its cells, as flat positions; then each that reaches `enough` and
        shares no region with a better one."""
        seeds, regions = self._seeds(study), study.observed.shape[1]
        scores, sizes, _ = self._from(seeds, study, study.observed)
        taken = np.zeros(regions, dtype=np.bool_)
        for rank, n in enumerate(_by_score(scores, sizes, seeds // regions).tolist()):
            if rank and (scores[n] < enough or scores[n] <= 0):
                return
            if not taken[seeds[n] % regions]:
                cells = self._from(seeds[n : n + 1], study, study.observed)[2][: sizes[n]]
                if not taken[cells % regions].any():
                    taken[cells % regions] = True
                    yield float(scores[n]), np.sort(cells)

    def maxima(self, study: Study, counts: Counts) -> Iterator[Floats]:
        """Each replicate's best score so far, again and again until the search is complete."""
        maxima, seeds = np.zeros(len(counts)), self._seeds(study)
        for replicate, table in enumerate(counts):
            observed = table.astype(np.float64)
            for first in range(0, len(seeds), _SEEDS_AT_ONCE):
                scores = self._from(seeds[first : first + _SEEDS_AT_ONCE], study, observed)[0]
                maxima[replicate] = max(maxima[replicate], scores.max())
                yield maxima

    def _seeds(self, study: Study) -> Ints:
        periods, regions = study.observed.shape
        return np.arange((periods - 1) * regions if self.prospective else 0, periods * regions)

    def _from(self, seeds: Ints, study: Study, observed: Floats) -> tuple[Floats, Ints, Ints]:
        cells = observed.flatten(), study.expected.flatten()
        limits = self.most_cells, self.longest
        return _grow(seeds, *cells, self.graph, study.scoring, self.doubly, *limits, TIE)


def _by_score(scores: Floats, sizes: Ints, starts: Ints) -> Ints:
    """Best first. Among scores equal but for rounding, the smaller, then the later."""
    order = np.argsort(-scores, kind="stable")
    ranked = scores[order]
    steps = -np.diff(ranked, prepend=ranked[:1]) > TIE * np.maximum(ranked, 1)
    found: Ints = order[np.lexsort((order, -starts[order], sizes[order], np.cumsum(steps)))]
    return found


@kernel()
@scoring
def _grow(
    seeds: Ints,
    observed: Floats,
    expected: Floats,
    graph: Graph,
    model: Scoring,
    doubly: bool,
    most_cells: int,
    longest: int,
    tie: float,
) -> tuple[Floats, Ints, Ints]:
    """Each seed's score and size, and the last seed's cells."""
    starts, around = graph
    regions = len(starts) - 1
    periods = len(observed) // regions
    scores, sizes = np.zeros(len(seeds)), np.ones(len(seeds), np.int64)
    members, frontier = np.empty(most_cells, np.int64), np.empty(len(observed), np.int64)
    joins = np.zeros(len(observed), np.int64)
    for n, seed in enumerate(seeds):
        members[0] = newest = seed
        cases, mean = observed[seed], expected[seed]
        if mean <= 0:
            continue
        score, size, waiting = score_of(cases, mean, model), 1, 0
        first = last = seed // regions
        joins[seed] = 1
        while size < most_cells:
            period, region = divmod(newest, regions)
            first, last = min(first, period), max(last, period)
            for row in range(max(period - 1, 0), min(period + 2, periods)):
                for link in range(starts[region], starts[region + 1]):
                    cell = row * regions + around[link]
                    # A cell without cases can only lower the score.
                    if observed[cell] > 0:
                        if joins[cell] == 0:
                            frontier[waiting], waiting = cell, waiting + 1
                        joins[cell] += 1
            needed = 2 if doubly and size >= 2 else 1
            low, high = (last - longest + 1) * regions, (first + longest) * regions
            best, chosen, held, spent = score + tie * max(1.0, score), -1, 0.0, 0.0
            for at in range(waiting):
                cell = frontier[at]
                more, cost = observed[cell], expected[cell]
                if joins[cell] < needed or not low <= cell < high:
                    continue
                if more <= held and cost >= spent:
                    # No better than the leader. Of equal cells the later wins, as elsewhere.
                    if more == held and cost == spent and cell > frontier[chosen]:
                        chosen = at
                    continue
                new = score_of(cases + more, mean + cost, model)
                if new > best:
                    best, chosen, held, spent = new, at, more, cost
            if chosen < 0:
                break
            members[size] = newest = frontier[chosen]
            waiting -= 1
            frontier[chosen] = frontier[waiting]
            score, size, cases, mean = best, size + 1, cases + held, mean + spent
        for at in range(waiting):
            joins[frontier[at]] = 0
        for at in range(size):
            joins[members[at]] = 0
        scores[n], sizes[n] = score, size
    return scores, sizes, members
