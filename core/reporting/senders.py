"""Who reports: which senders have stopped, which send a backlog, and which are new.

A *sender* is one source in one region. Each has a weight, which is its part of the region's
expected count. The weights that are reporting add up to the region's *exposure*. That is 1 as long
as nothing changes, less while a sender is silent, and more once another has joined or while one
repays a gap. A sender that turns from daily to weekly reports has a gap and repays it each week.

A source as a whole, and the feed as a whole, are followed in the same way. Their silence shows
even where each region's zeros are plausible.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.numerics.arrays import Floats, Ints, State, kernel, sums_by
from core.streams.calendar import Period
from core.streams.cells import Cells

CERTAIN = 7.0
"""Minus the logarithm of the chance below which a run of zeros is a gap."""
LIKELY = 3.0
"""The same for allowing a backlog, where the forecast knows each region's weekdays and seasons."""
ORDINARY = 0.3
"""Taken from each zero's surprise, so that a slight error in a forecast never adds up to a gap.
The rest counts half where a row says 0."""
OWED_KEPT = 0.3
"""Of the cases that a gap still owes, after each period with a report."""
NEWCOMER = 8.0
"""A new sender with more than so many times the cases that are usual, and as many to spare, is an
outbreak."""
FORMER_CASES = 3.0
FEWEST_PERIODS = 4
"""Those who begin in a feed's first periods are not new."""

_LAST = (1 << 20) - 1
"""In place of a region, it stands for all of a source. The key −1 stands for the whole feed."""
_WEIGHT, _LATELY, _GAP, _SURPRISE, _OWED, _TRIAL, _TRIAL_CASES, _TRIAL_FORECAST = range(8)
"""`_TRIAL` is the periods for which a newcomer's weight is still to be estimated."""


class Spans(NamedTuple):
    """Lengths of time, in periods."""

    overdue: int
    """Until a gap is this long, its cases are still awaited."""
    backlog: int
    """The longest gap that is repaid. After a longer one, a sender comes back as a newcomer."""
    trial: int
    """Over which a weight is estimated."""


def spans(period: Period) -> Spans:
    return Spans(3, 35, 28) if period == "day" else Spans(2, 13, 8)


class Exposures(NamedTuple):
    """Of each region in one period, as multiples of its usual reporting."""

    arrived: Floats
    awaited: Floats
    """Of senders that have not reported, and are not yet overdue."""
    stopped: Floats
    """Of those that are overdue, until twice the longest backlog has passed."""
    repaid: Floats
    """The part of `arrived` that makes up for a gap."""
    unsure: Floats
    """The part of `arrived` that was read off the count itself, which so says nothing new."""
    unheard: Floats
    """Of the senders that have no row, whether or not that is plausible, and have not stopped."""


class Senders:
    """Follows every sender's weight and gaps."""

    def __init__(self, regions: int, period: Period, is_forecast: bool) -> None:
        self._likely = LIKELY if is_forecast else CERTAIN
        self._regions, self._spans = regions, spans(period)
        self._keys: Ints = np.full(1, -1)
        """A source's hash and a region's position in one number, sorted."""
        self._table = np.zeros((_TRIAL_FORECAST + 1, 1), dtype=np.float32)

    @property
    def newcomers(self) -> int:
        """The regions in which one is on trial."""
        return len({*(self._keys[self._table[_TRIAL] > 0] & _LAST).tolist()} - {_LAST})

    def update(
        self, cells: Cells, forecast: Floats, excess: float, age: int, is_late: bool = False
    ) -> Exposures:
        """`forecast` is of each region at an exposure of 1, and `age` is the feed's in periods.
        Where reports are known to come late, no gap is soon overdue."""
        spans = self._spans._replace(overdue=self._spans.backlog) if is_late else self._spans
        keys, cases = _reports(cells)
        places = self._keys.searchsorted(keys)
        if np.count_nonzero(is_new := self._keys.take(places, mode="clip") != keys):
            self._admit(keys[is_new], np.nan_to_num(cases[is_new]), forecast, age)
            places = self._keys.searchsorted(keys)
        forecast = forecast * cells.present
        return Exposures(
            *_update(self._keys, self._table, places, cases, forecast, excess, self._likely, *spans)
        )

    def _admit(self, keys: Ints, cases: Floats, forecast: Floats, age: int) -> None:
        """Add senders. Where the others report nearly always, one that never has is a newcomer.
        Else it has only had its first case."""
        keys, numbers = np.unique(keys, return_inverse=True)
        cases, regions = sums_by(numbers, cases, len(keys)), keys & _LAST
        is_pair = self._keys & _LAST != _LAST
        known = self._keys[is_pair] & _LAST
        levels = self._table[_WEIGHT, is_pair] * forecast[known]
        sources, of_source = np.unique(keys | _LAST, return_inverse=True)
        is_new_source, is_first = ~np.isin(sources, self._keys), ~np.isin(regions, known)
        joins = np.zeros(len(keys), np.bool_)
        if age >= FEWEST_PERIODS and len(levels):
            usual = levels.sum() / (np.count_nonzero(~is_pair) - 1)
            most = NEWCOMER * (np.maximum(forecast[regions], levels.mean()) + 1)
            is_like = np.bincount(of_source, cases - most) <= 0
            joins = (is_new_source & is_like & (usual >= 0.5))[of_source]
            if np.quantile(levels, 0.2) >= 1 and 4 * len(np.unique(known)) >= self._regions:
                joins |= is_first & (cases <= most)
            # The regions of a source that is itself on trial have their first cases one by one.
            joins |= np.isin(keys | _LAST, self._keys[self._table[_TRIAL] > 0])
            joins &= forecast[regions] > 0
        added = np.zeros((len(self._table), len(keys)), np.float32)
        # The first to report in a region, or after all its senders have stopped, stands for it.
        has_stopped = (self._table[_SURPRISE] >= CERTAIN) & (self._table[_GAP] > 0)
        has_stopped |= has_stopped[self._keys.searchsorted(self._keys | _LAST)]
        founders = ~np.isin(regions, known[~has_stopped[is_pair]]) & ~joins
        added[_WEIGHT] = founders / np.maximum(np.bincount(regions, founders), 1)[regions]
        added[_TRIAL] = joins * self._spans.trial
        totals = np.zeros((len(self._table), np.count_nonzero(is_new_source)), np.float32)
        totals[_TRIAL] = (np.bincount(of_source, joins) > 0)[is_new_source] * self._spans.trial
        everyone = np.concatenate([self._keys, keys, sources[is_new_source]])
        order = np.argsort(everyone)
        self._keys = everyone[order]
        self._table = np.hstack([self._table, added, totals]).take(order, axis=1)

    def forget(self, regions: list[int]) -> None:
        kept = ~np.isin(self._keys & _LAST, regions)
        self._keys, self._table = self._keys[kept], self._table.compress(kept, axis=1)

    def state(self) -> State:
        return {"keys": self._keys, "table": self._table}

    def restore(self, state: State) -> None:
        self._keys, self._table = state["keys"].copy(), state["table"].copy()


def _reports(cells: Cells) -> tuple[Ints, Floats]:
    """The key and the cases of each row. Cells with no rows have one source that sends no zeros."""
    if (rows := cells.rows) is None:
        regions = np.flatnonzero(cells.observed)
        return regions | _hash(""), cells.observed[regions]
    hashes = {source: _hash(source) for source in set(rows.source)}
    if len(hashes) == 1:
        return rows.region | hashes[rows.source[0]], rows.cases
    return np.fromiter(map(hashes.__getitem__, rows.source), np.int64) | rows.region, rows.cases


def _hash(source: str) -> int:
    return int.from_bytes(hashlib.blake2b(source.encode(), digest_size=5).digest()) << 20


@kernel()
def _update(
    keys: Ints,
    table: NDArray[np.float32],
    places: Ints,
    counts: Floats,
    forecast: Floats,
    excess: float,
    likely: float,
    overdue: int,
    backlog: int,
    trial: int,
) -> Floats:
    """The fields of `Exposures`. A source's own entry follows its senders', and the feed's is 0."""
    size, regions = len(keys), len(forecast)
    cases, levels, has_row = np.zeros(size), np.zeros(size), np.zeros(size, np.bool_)
    for row, place in enumerate(places):
        cases[place] += counts[row]  # NaN where it is marked as missing
        has_row[place] = True
    sources = np.zeros(size, np.int64)
    for at in range(size - 1, 0, -1):
        region = keys[at] & _LAST
        sources[at] = at if region == _LAST else sources[at + 1]
        if region != _LAST and not math.isnan(cases[at]):
            levels[at] = table[_WEIGHT, at] * forecast[region]
            for whole in sources[at], 0:
                cases[whole] += cases[at]
                levels[whole] += levels[at]
                has_row[whole] |= has_row[at]

    multiples, is_whole, is_back = np.ones(size), np.ones(size, np.bool_), np.zeros(size, np.bool_)
    for at in range(size):
        level, gap = levels[at], table[_GAP, at]
        if cases[at] == 0 and has_row[at] and gap >= backlog:  # it says that it has no cases
            table[_SURPRISE, at] = table[_OWED, at] = 0
        elif cases[at] == 0:
            # The lower level, so that the end of an epidemic is no silence.
            usual = min(level, table[_LATELY, at])
            surprise = math.log1p(usual * excess) / excess if excess > 0 else usual
            table[_SURPRISE, at] += max(surprise - ORDINARY, 0.0) / (1 + has_row[at])
            table[_GAP, at] += 1
            table[_OWED, at] += level * (gap < backlog)
        elif cases[at] > 0:
            is_back[at] = gap > backlog and table[_SURPRISE, at] >= CERTAIN
            owed = table[_OWED, at] * (gap == 0 or table[_SURPRISE, at] >= likely)
            if owed > 0 and level > 0:
                # With half as much again, since the forecast is not exact.
                repaid = min(1.5 * max(cases[at] - level, 0.0), owed)
                multiples[at], is_whole[at] = 1 + repaid / level, not 0 < repaid < owed
                owed -= repaid
            table[_OWED, at] = OWED_KEPT * owed * (owed > level)
            # One that has repaid a gap may have changed its rhythm, so its next zero is a gap too.
            table[_SURPRISE, at] = CERTAIN * (gap > 2 and multiples[at] > 1 + gap / 2)
            table[_GAP, at] = 0
            own = cases[at] / multiples[at]
            table[_LATELY, at] = (table[_LATELY, at] + own) / 2 if table[_LATELY, at] else own

    found, settled = np.zeros((6, regions)), np.zeros((2, regions))
    is_settled, is_known = np.zeros(size, np.bool_), np.zeros(regions, np.bool_)
    for at in range(size):
        region, source = keys[at] & _LAST, sources[at]
        if region == _LAST:
            table[_TRIAL, at] = max(table[_TRIAL, at] - 1, 0)
            continue
        is_known[region], silent, repaying = True, 0.0, at
        for whole in at, source, 0:
            if table[_SURPRISE, whole] >= CERTAIN:
                silent = max(silent, table[_GAP, whole])
            if is_back[whole] and cases[whole] <= NEWCOMER * levels[whole] and forecast[region] > 0:
                # Its former weight counts as a few cases, raised if all have come back higher.
                former = table[_WEIGHT, at] * max((cases[whole] + 5) / (levels[whole] + 5), 1)
                table[_TRIAL, at], table[_TRIAL_CASES, at] = trial, FORMER_CASES
                table[_TRIAL_FORECAST, at] = FORMER_CASES / max(former, 1e-6)
            repaying = whole if multiples[whole] > multiples[repaying] else repaying
        weight = table[_WEIGHT, at]
        found[5, region] += weight * (not has_row[at] and silent < overdue)
        if silent:
            found[1 if silent < overdue else 2, region] += weight * (silent <= 2 * backlog)
        elif table[_TRIAL, at] and forecast[region] > 0 and not math.isnan(cases[at]):
            table[_TRIAL, at] -= 1
            table[_TRIAL_CASES, at] += cases[at]
            table[_TRIAL_FORECAST, at] += forecast[region]
            table[_WEIGHT, at] = table[_TRIAL_CASES, at] / table[_TRIAL_FORECAST, at]
            found[0, region] += table[_WEIGHT, at]
        else:
            found[0, region] += weight * multiples[repaying]
            found[3, region] += weight * (multiples[repaying] - 1)
            found[4, region] += weight * multiples[repaying] * (not is_whole[repaying])
            if multiples[repaying] == 1 and not math.isnan(cases[at]):
                is_settled[at] = True
                settled[0, region] += weight
                settled[1, region] += cases[at]

    # Senders that report as usual share out their weight anew, so that the exposure stays.
    for at in range(size):
        if is_settled[at]:
            weight, seen = settled[:, keys[at] & _LAST]
            if seen > 0:
                past = max(trial / 2 * forecast[keys[at] & _LAST] * weight, 5.0)
                table[_WEIGHT, at] += (weight * cases[at] - table[_WEIGHT, at] * seen) / (
                    seen + past
                )
    for region in range(regions):
        if not is_known[region]:
            is_silent = table[_SURPRISE, 0] >= CERTAIN and table[_GAP, 0] > 0
            found[(1 if table[_GAP, 0] < overdue else 2) * is_silent, region] = multiples[0]
            found[5, region] = 1 - found[2, region]
        elif abs(found[0, region] - 1) < 1e-3:  # rounding
            found[0, region] = 1
    return found
