"""Which part of each region's usual count has stopped arriving.

A row with a count of 0 is a report. Silence is the lack of any row, from a whole source or from
one of its regions, for longer than chance explains.
"""

import hashlib

import numpy as np

from core.numerics.arrays import Flags, Floats, Ints, State
from core.streams.cells import Rows

SURPRISE = 7.0
"""Minus the log of the chance below which a run without rows is silence."""
MEMORY = 14
"""Periods over which a source's usual count in a region is averaged."""

_REGION_BITS = 20


class Silence:
    """Follows who has stopped reporting, so that the gap is not learnt as a fall."""

    def __init__(self, regions: int, patience: int, limit: int) -> None:
        """Silence begins after `patience` periods, and after `limit` it is the new normal."""
        self._regions = regions
        self._patience = patience
        self._limit = limit
        self._pairs: Ints = np.zeros(0, dtype=np.int64)
        """A source's hash and a region's position in one number, sorted."""
        self._usual = np.zeros(0, dtype=np.float32)
        self._gaps = np.zeros(0, dtype=np.int16)

    def update(self, rows: Rows, excess: float) -> Floats | None:
        """The part of each region that is reporting, or None if all of it is."""
        hashes = {source: _hash(source) for source in set(rows.source)}
        keys = np.array([hashes[source] for source in rows.source], dtype=np.int64) | rows.region
        places = self._admit(keys)
        missing = np.isnan(rows.cases)
        cases = np.bincount(places, np.where(missing, 0.0, rows.cases), len(self._pairs))
        self._gaps += 1
        self._gaps[places] = 0

        silent = self._silent(excess)
        marked = np.zeros(len(self._pairs), dtype=np.bool_)
        marked[places[missing]] = True
        learn = ~silent & ~marked
        self._usual[learn] += ((cases - self._usual) / MEMORY)[learn].astype(np.float32)

        reporting = None
        if silent.any():
            regions = self._pairs & ((1 << _REGION_BITS) - 1)
            lost = np.bincount(regions[silent], self._usual[silent], self._regions)
            usual = np.bincount(regions, self._usual, self._regions)
            reporting = 1 - lost / np.maximum(usual, 1e-12)
        kept = self._gaps <= self._limit
        self._pairs, self._usual, self._gaps = (a[kept] for a in self.state().values())
        return reporting

    def forget(self, regions: list[int]) -> None:
        """Their territory has changed, and with it what is usual."""
        kept = ~np.isin(self._pairs & ((1 << _REGION_BITS) - 1), regions)
        self._pairs, self._usual, self._gaps = (a[kept] for a in self.state().values())

    def _silent(self, excess: float) -> Flags:
        overdue = self._gaps >= self._patience
        if not np.count_nonzero(overdue):
            return overdue
        usual = self._usual.astype(np.float64)
        # Minus the log of the negative binomial chance of a zero.
        surprise = np.log1p(usual * excess) / excess if excess else usual
        hashes = self._pairs >> _REGION_BITS
        sources = hashes.searchsorted(hashes)  # each source is numbered by its first pair
        source_gaps = np.full(len(self._pairs), self._limit + 1)
        np.minimum.at(source_gaps, sources, self._gaps)
        source_gaps = source_gaps[sources]
        source_surprise = np.bincount(sources, surprise)[sources]
        alone = overdue & (self._gaps * surprise >= SURPRISE)
        together = (source_gaps >= self._patience) & (source_gaps * source_surprise >= SURPRISE)
        return np.asarray(alone | together)

    def _admit(self, keys: Ints) -> Ints:
        """Their places among the pairs, once the new ones are added."""
        places = self._pairs.searchsorted(keys)
        if len(self._pairs) and not np.count_nonzero(self._pairs.take(places, mode="clip") != keys):
            return places
        new = np.setdiff1d(keys, self._pairs)
        places = self._pairs.searchsorted(new)
        self._pairs = np.insert(self._pairs, places, new)
        self._usual = np.insert(self._usual, places, 0)
        self._gaps = np.insert(self._gaps, places, 0)
        return self._pairs.searchsorted(keys)

    def state(self) -> State:
        return {"pairs": self._pairs, "usual": self._usual, "gaps": self._gaps}

    def restore(self, state: State) -> None:
        self._pairs, self._usual, self._gaps = (state[name].copy() for name in self.state())


def _hash(source: str) -> int:
    digest = hashlib.blake2b(source.encode(), digest_size=5).digest()
    return int.from_bytes(digest) << _REGION_BITS
