"""Population times a rate, by stratum (Lima 2011, sections 4.7.2 and 5.7.1)."""

from collections import defaultdict

import numpy as np

from core.baselines.model import BaselineModel, Context, Fit
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, State, pack, unpack
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.cells import Cells, Rows

Tally = dict[str, tuple[float, float]]
"""Cases and person-periods, by stratum."""


class People:
    """Who lives where: the rows' own figures, else the map's census, else its regions'."""

    def __init__(self, map_: Map, period: Period) -> None:
        self._map = map_
        self._period = period
        self.reported: dict[str, Floats] = {}
        """By stratum, each region's latest figure in the rows; NaN before its first."""
        series: dict[tuple[str, int], list[tuple[int, float]]] = defaultdict(list)
        for region, stratum, day, population in map_.census:
            series[stratum, map_.index[region]].append((day, population))
        self._days = np.unique([figure.day for figure in map_.census])
        self._census: dict[str, Floats] = {}
        for (stratum, position), figures in series.items():
            if stratum not in self._census:
                self._census[stratum] = np.full((len(self._days), len(map_)), np.nan)
            days, populations = zip(*sorted(figures), strict=True)
            self._census[stratum][:, position] = np.interp(self._days, days, populations)

    def at(self, cells: Cells) -> dict[str, Floats]:
        if cells.rows is not None:
            self._note(cells.rows)
        strata = {name: self._between(table, cells.period) for name, table in self._census.items()}
        if self.reported and not strata.keys() & self.reported.keys():
            strata = {}  # the rows divide people differently, and both cannot be counted
        for name, figures in self.reported.items():
            strata[name] = np.where(np.isnan(figures), strata.get(name, np.nan), figures)
        if self._map.populations is not None and not strata.keys() - {""}:
            known = strata.get("", self._map.populations)
            strata[""] = np.where(np.isnan(known), self._map.populations, known)
        living = True if cells.living is None else cells.living
        return {name: np.nan_to_num(strata[name]) * living for name in sorted(strata)}

    def _note(self, rows: Rows) -> None:
        stated = ~np.isnan(rows.population)
        names = np.array(rows.stratum, dtype=object)
        for name in set(names[stated]):
            chosen = stated & (names == name)
            figures = self.reported.setdefault(name, np.full(len(self._map), np.nan))
            # Sources count different cases among the same people.
            figures[rows.region[chosen]] = 0
            np.maximum.at(figures, rows.region[chosen], rows.population[chosen])

    def _between(self, table: Floats, period: int) -> Floats:
        first, after = (calendar.first_day(p, self._period) for p in (period, period + 1))
        middle = (first.toordinal() + after.toordinal()) // 2
        place = float(np.interp(middle, self._days, np.arange(len(self._days))))
        low = int(place)
        high = min(low + 1, len(table) - 1)
        figures: Floats = table[low] + (place - low) * (table[high] - table[low])
        return figures


class Population(BaselineModel):
    """Expects of each region its population times a rate, stratum by stratum.

    The rate is `rate`, or else the whole map's cumulative rate up to `guard` periods ago.
    """

    inherits = False
    takes_rate = True
    is_exact = True  # but for a drift of the whole map, which calibration measures
    lack = (
        "no population is known: give it in the rows, in the map's regions or in its population "
        "table"
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rate = context.rate
        self._people = People(context.map, context.period)
        self._settled: Tally = {}
        self._guarded: list[Tally] = []
        self._cases = 0.0
        """The settled periods' cases, less those of alarms."""

    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        people = self._people.at(cells)
        if isinstance(self._rate, dict):
            rates = {name: rate for name, rate in self._rate.items() if name in people}
        elif self._rate is not None:
            rates = dict.fromkeys(people, self._rate)
        else:
            rates = self._learn(cells, people)
        expected = sum((people[name] * rates[name] for name in people if name in rates), 0.0)
        if isinstance(expected, float) or not expected.any():
            return None
        return Fit(expected, expected)

    def _learn(self, cells: Cells, people: dict[str, Floats]) -> dict[str, float]:
        if len(self._guarded) > self._history.guard:
            self._settle(self._guarded.pop(0))
        self._guarded.append(self._tally(cells, people))
        exposure = sum(persons for _, persons in self._settled.values())
        if not exposure:
            return {}
        overall = (self._cases + 0.5) / exposure
        # Half a case at the overall rate keeps a stratum that has had none above zero.
        rates = {
            name: (cases + 0.5) / (persons + 0.5 / overall)
            for name, (cases, persons) in self._settled.items()
        }
        # Strata give the rates' proportions, and the cases outside alarms give their level.
        implied = sum(rates[name] * persons for name, (_, persons) in self._settled.items())
        return {name: rates.get(name, overall) * overall * exposure / implied for name in people}

    def _settle(self, tally: Tally) -> None:
        total = float(self._history.totals[self._history.settled()[-1]])
        if np.isnan(total) or not tally:
            return
        self._cases += total
        for name, (cases, persons) in tally.items():
            old = self._settled.get(name, (0.0, 0.0))
            self._settled[name] = (old[0] + cases, old[1] + persons)

    def _tally(self, cells: Cells, people: dict[str, Floats]) -> Tally:
        cases: dict[str, float] = defaultdict(float)
        if cells.rows is not None and len(people) > 1:
            for name, count in zip(cells.rows.stratum, cells.rows.cases.tolist(), strict=True):
                cases[name] += 0 if np.isnan(count) else count
        # Once there is a rate, history's totals fill missing cells with what was expected.
        counted = slice(None) if self._settled else cells.complete
        return {name: (cases[name], float(people[name][counted].sum())) for name in people}

    def state(self) -> State:
        names = sorted(self._people.reported)
        return {
            "tallies": pack([names, self._settled, self._guarded, self._cases]),
            "people": np.array([self._people.reported[name] for name in names]),
        }

    def restore(self, state: State) -> None:
        names, self._settled, self._guarded, self._cases = unpack(state["tallies"])
        self._people.reported = dict(zip(names, state["people"].copy(), strict=True))
