"""Who was at risk in each cell of a study: the rows' figures, else the map's census or regions."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from core.config import ConfigError
from core.methods.scan.study_counts import StudyCounts
from core.numerics.arrays import Floats, Ints

_LACK = (
    "needs populations: give them in the rows, in the map's regions or in its population table, "
    "or use the model `permutation`, which needs none"
)


def standardised(history: StudyCounts, by_stratum: bool) -> Floats:
    """Expectations in proportion to person-time, at each stratum's rate over the whole study."""
    cases = history.cases
    totals = np.bincount(cases.stratum, cases.count, len(history.strata))
    unplaced = {name: total for name, total in zip(history.strata, totals, strict=True) if total}
    by_stratum = by_stratum and bool(unplaced.keys() - {""})
    lengths = np.diff(history.days())[:, None]
    crude, adjusted, names = np.zeros(history.present.shape), np.zeros(history.present.shape), []
    for name, people, dated in _people(history, carried=True):
        # A figure for a whole year says nothing of leap days, but months differ by a tenth.
        time = people * history.present * (lengths if dated or history.unit != "year" else 365.25)
        crude += time
        names.append(name)
        if time.any():
            adjusted += time * (unplaced.pop(name, 0) / time.sum())
    if not crude.any():
        raise ConfigError("model", f"`poisson` {_LACK}")
    if not by_stratum or names == [""]:
        return crude
    if unplaced:
        raise ConfigError(
            "strata",
            f"the stratum {min(unplaced)[:64]!r} has cases but no population; give one, or set "
            "`strata` to false",
        )
    return adjusted


def individuals(history: StudyCounts) -> Floats:
    """The cases and controls of each cell. Where rows state them, a cell with no row has none."""
    people = np.zeros(history.present.shape)
    for _, table, _ in _people(history, carried=False):
        people += table
    if not people.any():
        raise ConfigError("model", f"`bernoulli` {_LACK}")
    return np.round(people) * history.present


def _people(history: StudyCounts, carried: bool) -> Iterator[tuple[str, Floats, bool]]:
    """Each stratum's mean population by period and region, and whether it is from a census."""
    map_, figures = history.map, history.figures
    stated = {history.strata[number]: number for number in np.unique(figures.stratum).tolist()}
    census: dict[str, dict[int, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
    for region, stratum, day, population in map_.census:
        census[stratum][map_.index[region]].append((day, population))
    if stated and not stated.keys() & census.keys():
        census.clear()  # the rows divide people differently, and both cannot be counted
    names = sorted(stated.keys() | census.keys()) or [""]
    days = history.days()
    for name in names:
        table = np.full(history.present.shape, np.nan)
        if name in stated:
            rows = figures.stratum == stated[name]
            # Sources count different cases among the same people.
            np.fmax.at(
                table, (figures.period[rows], figures.region[rows]), figures.population[rows]
            )
            table = _carry(_carry(table)[::-1])[::-1] if carried else np.nan_to_num(table)
        if name in census:
            table = np.where(np.isnan(table), _between(census[name], days, len(map_)), table)
        if names == [""] and map_.populations is not None:
            table = np.where(np.isnan(table), map_.populations, table)
        yield name, np.nan_to_num(table), name in census


def _carry(table: Floats) -> Floats:
    """Each gap takes the figure before it."""
    known = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(known), axis=0)


def _between(series: dict[int, list[tuple[int, float]]], days: Ints, regions: int) -> Floats:
    """The mean over each period of straight lines between the figures, level outside them."""
    dates = np.unique([day for figures in series.values() for day, _ in figures])
    table = np.full((len(dates), regions), np.nan)
    for region, figures in series.items():
        table[:, region] = np.interp(dates, *np.array(sorted(figures)).T)
    knots = np.union1d(days, dates[(dates > days[0]) & (dates < days[-1])])
    places = np.interp((knots[:-1] + knots[1:]) / 2, dates, np.arange(len(dates)))
    low = places.astype(np.int64)
    high = np.minimum(low + 1, len(dates) - 1)
    middles = table[low] + (places - low)[:, None] * (table[high] - table[low])
    time = np.add.reduceat(middles * np.diff(knots)[:, None], np.searchsorted(knots, days[:-1]))
    means: Floats = time / np.diff(days)[:, None]
    return means
