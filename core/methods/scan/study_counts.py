"""A stream's counts over a study period, as tables by period and region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.geography.maps import Map
from core.methods.scan.models import CaseRows
from core.numerics.arrays import Flags, Floats, Ints
from core.streams import calendar
from core.streams.feed import Feed, cells_over
from core.streams.settings import StreamConfig


class Figures(NamedTuple):
    """The populations that rows state, as columns."""

    period: Ints
    region: Ints
    stratum: Ints
    population: Floats


@dataclass(frozen=True)
class StudyCounts:
    """Periods are numbered from the study's first."""

    map: Map
    unit: calendar.Period
    first: int
    cases: CaseRows
    figures: Figures
    strata: list[str]
    present: Flags
    given: Floats | None
    """The rows' own expectations."""

    def __len__(self) -> int:
        return len(self.present)

    def days(self) -> Ints:
        """The ordinal of each period's first day, and of the day after the last."""
        numbers = range(self.first, self.first + len(self) + 1)
        return np.array([calendar.first_day(number, self.unit).toordinal() for number in numbers])


def read(feed: Feed, stream: StreamConfig, map_: Map, span: range) -> StudyCounts:
    present = np.zeros((len(span), len(map_)), dtype=np.bool_)
    given = None
    names: list[str] = []
    parts = []
    for number, cells in enumerate(cells_over(feed, stream, map_, span)):
        rows = cells.rows
        assert rows is not None
        present[number] = cells.present
        if cells.given is not None:
            given = np.zeros(present.shape) if given is None else given
            given[number] = cells.given
        names += rows.stratum
        parts.append((np.full(len(rows.region), number), rows.region, rows.cases, rows.population))
    period, region, count, population = map(np.concatenate, zip(*parts, strict=True))
    strata = sorted(set(names))
    numbers = {name: number for number, name in enumerate(strata)}
    stratum = np.array([numbers[name] for name in names], dtype=np.int64)
    counted, stated = count > 0, ~np.isnan(population)
    cases = CaseRows(period[counted], region[counted], stratum[counted], count[counted])
    figures = Figures(period[stated], region[stated], stratum[stated], population[stated])
    return StudyCounts(map_, stream.unit, span.start, cases, figures, strata, present, given)


def forecast(
    config: BaselineConfig,
    feed: Feed,
    stream: StreamConfig,
    map_: Map,
    origin: int,
    span: range,
    whole: bool = False,
) -> tuple[Floats, Floats]:
    """What a baseline that began at `origin` expected of each cell, and each period's 1/dispersion.

    Periods in its warm-up expect nothing.
    """
    baseline = Baseline(config, map_, stream.unit, whole)
    expected, excess = np.zeros((len(span), len(map_))), np.zeros(len(span))
    for cells in cells_over(feed, stream, map_, range(min(origin, span.start), span.stop)):
        found = baseline.update(cells)
        if found is not None and cells.period in span:
            expected[cells.period - span.start] = found.expected
            excess[cells.period - span.start] = 1 / found.dispersion
    return expected, excess
