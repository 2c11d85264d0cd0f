"""One period of a stream, as the arrays that baselines read."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Indices, Ints
from core.streams.calendar import Period, days_of
from core.streams.observations import Count, Event


@dataclass(frozen=True, slots=True)
class Rows:
    """A period's rows as columns, with NaN for a value that was not given."""

    region: Ints
    source: Sequence[str]
    stratum: Sequence[str]
    cases: Floats
    expected: Floats
    population: Floats


@dataclass(frozen=True, slots=True)
class Cells:
    """One period's count in each region, and which of them are missing."""

    period: int
    observed: Floats
    """Summed over sources and strata; 0 where missing."""
    present: Flags
    """False for a missing cell."""
    complete: Flags
    """Present, and no source has marked its part missing."""
    given: Floats | None = None
    """The rows' own expectations, where any has one."""
    rows: Rows | None = None
    """Simulated periods have none."""
    living: Flags | None = None
    """On a map that changes, the regions that exist in the period. The others are missing."""
    arrivals: Sequence[tuple[int, str, str, int, int]] = ()
    """Where rows have report dates: a region's position, a source, a stratum, some of its cases,
    and the ordinal of the day on which they became known."""
    age: int | None = None
    """The days from its first to the one up to which reports have had time to come."""
    unplaced: Mapping[str, int] = field(default_factory=dict)
    """For a detector of series: by stratum, the cases that lie in no region."""
    places: Floats | None = None
    """For a monitor that makes its own map: where the period's cases lie."""
    areas: Sequence[str | None] = ()
    """And what the rows call the area of each."""
    is_newest: bool = False
    """Whether no later period has begun to be reported, so that more may well come for this one."""
    may_grow: bool = False
    """Whether more may come even from the senders that have rows, as with single cases."""

    def are_all(self, regions: Flags) -> bool:
        """Whether these are all the regions that exist."""
        return bool(regions[slice(None) if self.living is None else self.living].all())

    def known(self) -> Floats:
        """The observed counts, with NaN where missing."""
        return np.where(self.present, self.observed, np.nan)

    @classmethod
    def whole(cls, period: int, observed: Floats, given: Floats | None = None) -> "Cells":
        present = np.ones(len(observed), dtype=np.bool_)
        return cls(period, observed, present, present, given)


def gather(period: int, counts: Iterable[Count], map_: Map, absent_is_zero: bool) -> Cells:
    # Sorted by key, so that sums of floats do not depend on the order of arrival.
    ordered = sorted(counts, key=itemgetter(1, 2, 3))
    _, regions, sources, strata, cases, expected, population, _ = (
        zip(*ordered, strict=True) if ordered else ((),) * 8
    )
    index = map_.index
    rows = Rows(
        np.array([index[region] for region in regions], dtype=np.int64),
        sources,
        strata,
        *map(_floats, (cases, expected, population)),
    )

    def total(chosen: Flags, values: Floats | None = None) -> Floats:
        weights = None if values is None else values[chosen]
        return np.bincount(rows.region[chosen], weights, len(map_)).astype(np.float64)

    counted = ~np.isnan(rows.cases)
    marked = total(~counted) > 0
    present = (total(counted) > 0) | (~marked & absent_is_zero)
    stated = counted & ~np.isnan(rows.expected)
    given = total(stated, rows.expected) if stated.any() else None
    return Cells(period, total(counted, rows.cases), present, present & ~marked, given, rows)


def _floats(values: Sequence[float | None]) -> Floats:
    """NumPy is slow to read None as NaN, and most streams give nothing else in two columns."""
    if values[:1] == (None,) and values.count(None) == len(values):
        return np.full(len(values), np.nan)
    return np.array(values, dtype=np.float64)


def within_lives(cells: Cells, map_: Map, first: int, last: int) -> Cells:
    """Of a period with these days. A region that exists on only some has a part of a count."""
    living = map_.living(first, last)
    throughout = map_.living(first, first) & map_.living(last, last)
    return replace(
        cells,
        observed=cells.observed * living,
        present=cells.present & living,
        complete=cells.complete & throughout,
        given=None if cells.given is None else cells.given * living,
        living=living,
    )


def of_strata(cells: Cells, strata: Collection[str]) -> Cells:
    """The other strata's rows stay as zeros, since they show that a source has reported."""
    unplaced = {name: cases for name, cases in cells.unplaced.items() if name in strata}
    if (rows := cells.rows) is None:
        return replace(cells, unplaced=unplaced)
    ours = np.array([stratum in strata for stratum in rows.stratum], dtype=np.bool_)

    def total(chosen: Flags, values: Floats | None = None) -> Floats:
        weights = None if values is None else values[chosen]
        return np.bincount(rows.region[chosen], weights, len(cells.observed)).astype(np.float64)

    counted = ours & ~np.isnan(rows.cases)
    stated, marked = counted & ~np.isnan(rows.expected), total(ours & ~counted) > 0
    present = cells.present & ((total(counted) > 0) | ~marked)
    return replace(
        cells,
        observed=total(counted, rows.cases) * present,
        present=present,
        complete=present & ~marked & (cells.complete | (total(np.isnan(rows.cases)) > 0)),
        given=total(stated, rows.expected) * present if stated.any() else None,
        rows=replace(rows, cases=np.where(ours, rows.cases, 0)),
        arrivals=[arrival for arrival in cells.arrivals if arrival[2] in strata],
        unplaced=unplaced,
    )


def named(map_: Map, regions: Indices | Ints, unit: Period, last: int, length: int) -> list[str]:
    """The sorted ids of a cluster's regions, but for those that exist in none of its periods."""
    if map_.lives:
        living = map_.living(days_of(last - length + 1, unit)[0], days_of(last, unit)[1])
        regions = regions[living[regions]] if living[regions].any() else regions
    return sorted(
        map_.ids if len(regions) == len(map_) else map(map_.ids.__getitem__, regions.tolist())
    )


def tally(period: int, events: Iterable[Event]) -> list[Count]:
    """A period's located cases as counts."""
    cells = Counter(
        (event.region, event.source, event.stratum)
        for event in events
        if event.region is not None and not event.retracted
    )
    return [Count(period, *cell, cases) for cell, cases in cells.items()]
