"""Taking the differences of running totals."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise
from operator import itemgetter

import polars as pl

from app.intake.applying.observations import Framed, Held
from app.intake.problems import InputError, UndecidedError, counted
from app.intake.rows.fields import Fields
from core.streams import calendar
from core.streams.column_mapping import Falls
from core.streams.observations import Count
from core.streams.schemas import SCHEMAS
from core.streams.settings import StreamConfig

_SERIES = itemgetter(1, 2, 3)
LEAST_RISES = 6
"""New cases rise so often with no fall in fewer than one table in 64."""


def corrected(totals: Sequence[int], falls: Falls) -> list[int]:
    """The running totals whose differences are the new cases. None is below the one before.

    >>> corrected([10, 12, 11, 11, 15], "revise"), corrected([10, 12, 0, 13], "revise")
    ([10, 11, 11, 11, 15], [10, 12, 12, 13])
    >>> corrected([10, 12, 11, 11, 15], "zero"), corrected([10, 12, 2, 5], "restart")
    ([10, 12, 12, 12, 16], [10, 12, 14, 17])
    """
    if falls == "zero":
        return list(accumulate(max(b - a, 0) for a, b in pairwise([0, *totals])))
    levels = _without_slips(totals)
    if falls == "restart":
        ended = accumulate(a if 2 * b < a else 0 for a, b in pairwise([0, *levels]))
        levels = [level + before for level, before in zip(levels, ended, strict=True)]
    return list(accumulate(reversed(levels), min))[::-1]


def _without_slips(totals: Sequence[int]) -> list[int]:
    """One low total, or a run of zeros, after which the series is back where it was."""
    levels, place = list(totals), 1
    while place < len(levels):
        end, before = place + 1, levels[place - 1]
        while levels[place] == 0 and end < len(levels) and levels[end] == 0:
            end += 1
        if levels[place] < before and end < len(levels) and levels[end] >= before:
            levels[place:end] = [before] * (end - place)
        place = end
    return levels


@dataclass(slots=True)
class _Tally:
    rises: int = 0
    falls: int = 0
    below_stored: int = 0
    under_way: Counter[int] = field(default_factory=Counter)
    """For each period, the series that had cases before it."""
    halved: Counter[int] = field(default_factory=Counter)
    """And those that fall in it to under half."""
    cases: Counter[int] = field(default_factory=Counter)


def differences(
    fields: Fields, frame: pl.DataFrame, stream: StreamConfig, held: Held
) -> tuple[pl.DataFrame, int]:
    """The new cases of each period, and how many rows only gave the level to start from.

    Each total has its time in place of its period, so that several can fall in one period.
    """
    mapping = fields.mapping
    falls = mapping.falls or ("zero" if mapping.negatives == "zero" else "revise")
    fields.how["falls"] = falls
    periods = {time: stream.period_at(time) for time in frame["period"].unique()}
    if not periods:
        return frame, 0
    order = "region", "source", "stratum", "period", pl.col("reported_at").fill_null(0)
    totals = Framed(frame.sort(order, maintain_order=True))
    first = min(periods.values())
    counted_from = _counted_from(fields, stream, held, first, max(periods.values()), falls)
    stored = _stored(fields, totals, periods, held) if counted_from == first else {}
    tally, levels = _Tally(), 0

    def rows() -> Iterator[Count]:
        nonlocal levels
        for series, found in groupby(totals, _SERIES):
            # Of several reports of one day's total, the last holds.
            dated = [*{row.period: row for row in found}.values()]
            dated = [Count(periods[row[0]], *row[1:]) for row in dated]
            levels += sum(row.period < counted_from for row in dated)
            for count in _new_cases(dated, stored.get(series, 0), falls, tally):
                if count.period >= counted_from:
                    tally.cases[count.period] += count.cases or 0
                    yield count

    counts = list(rows())
    _question(fields, tally, stream, falls, is_first=not stored and counted_from == first)
    if counted_from == first and held.extent:
        _question_later(fields, counts, stored, held, stream.period_at(held.extent[1]))
    return pl.DataFrame(counts, SCHEMAS["counts"], orient="row"), levels


def _counted_from(
    fields: Fields, stream: StreamConfig, held: Held, first: int, last: int, falls: Falls
) -> int:
    """Where the stored counts need not add up to a total, they cannot say how much of it is new."""
    start = calendar.period_of(stream.start, stream.unit) if stream.start else first
    cut = max(filter(None, (stream.start, held.expires_before)), default=None)
    if cut and held.extent and first >= calendar.period_of(cut, stream.unit):
        cause = f"the stream holds nothing before {cut}"
    elif falls != "revise" and held.extent and stream.period_at(held.extent[0]) < first:
        cause = f"with falls={falls} the stored counts need not add up to a total"
    else:
        return max(start, first)
    if first == last:
        raise InputError.single(
            f"{cause}, so it is not known how much of each total is new; include the totals of "
            "the period before",
            field="cumulative",
        )
    fields.warnings.append(
        f"{cause}, so the totals of {calendar.label(first, stream.unit)} only gave the level to "
        "start from"
    )
    return first + 1


def _stored(
    fields: Fields, totals: Sequence[Count], periods: dict[int, int], held: Held
) -> dict[tuple[str, str, str], int]:
    """Each series' cases from before the file, which its first total includes."""
    if held.extent is None:
        return {}
    firsts: dict[tuple[str, str, str], int] = {}
    for total in totals:
        series, period = _SERIES(total), periods[total[0]]
        firsts[series] = min(period, firsts.get(series, period))
    if fields.mapping.replace:  # what lies between is about to be withdrawn
        firsts = dict.fromkeys(firsts, min(firsts.values()))
    sums = held.cases_before([(period, *series) for series, period in firsts.items()])
    return {series: cases for series, cases in zip(firsts, sums, strict=True) if cases}


def _question_later(
    fields: Fields,
    counts: Sequence[Count],
    stored: dict[tuple[str, str, str], int],
    held: Held,
    newest: int,
) -> None:
    """The stored cases after a series' last total were worked out from the level it had then."""
    ends: dict[tuple[str, str, str], int] = {}
    levels = Counter(stored)
    for count in counts:  # in the order of time
        ends[_SERIES(count)] = count.period
        levels[_SERIES(count)] += count.cases or 0
    if not (early := [series for series, end in ends.items() if end < newest]):
        return
    until_end = held.cases_before([(ends[series] + 1, *series) for series in early])
    in_all = held.cases_before([(newest + 1, *series) for series in early])
    sums = zip(early, until_end, in_all, strict=True)
    if changed := sum(levels[series] != was and later > was for series, was, later in sums):
        fields.warnings.insert(
            0,
            f"the file changes {counted(changed, 'series', 'series')} with later counts, which "
            "then no longer add up to their totals; send the later totals again",
        )


def _new_cases(rows: list[Count], stored: int, falls: Falls, tally: _Tally) -> Iterable[Count]:
    given = [(row.period, row.cases) for row in rows if row.cases is not None]
    totals = [total for _, total in given]
    for (_, before), (period, after) in pairwise([(0, stored), *given]):
        tally.rises += after > before
        tally.falls += after < before
        tally.under_way[period] += before > 0
        tally.halved[period] += 2 * after < before
    levels = [max(level, stored) for level in corrected([stored, *totals], falls)]
    tally.below_stored += bool(totals) and totals[-1] < stored
    new = Counter[int]()
    for (period, _), (before, after) in zip(given, pairwise(levels), strict=True):
        new[period] += after - before
    return {row.period: Count(*row[:4], new.get(row.period), *row[5:]) for row in rows}.values()


def _question(
    fields: Fields, tally: _Tally, stream: StreamConfig, falls: Falls, *, is_first: bool
) -> None:
    if not fields.mapping.falls and falls == "revise":
        if tally.falls >= LEAST_RISES and 3 * tally.falls >= tally.rises:
            raise UndecidedError.of(
                "not_running_totals",
                f"the counts fall {tally.falls:,} times and rise {tally.rises:,} times, so they do "
                "not look like running totals; give cumulative=false, or falls=revise if they are",
            )
        for period, halved in sorted(tally.halved.items()):
            if 2 * halved > tally.under_way[period] > 1:
                raise UndecidedError.of(
                    "totals_restart",
                    f"most totals fall by over half in {calendar.label(period, stream.unit)}; if "
                    "they start again from 0, give falls=restart, and else falls=revise",
                )
    if tally.falls:
        fields.warnings.append(
            f"{counted(tally.falls, 'total falls', 'totals fall')}; {_RULES[falls]}"
        )
    if tally.below_stored:
        fields.warnings.append(
            f"{counted(tally.below_stored, 'series ends', 'series end')} below the cases stored "
            "for earlier periods; send the totals from the beginning to correct those"
        )
    first, *later = (cases for _, cases in sorted(tally.cases.items()) or [(0, 0)])
    if is_first and first > 10 * max(later, default=0) and first >= 20:
        fields.warnings.append(
            f"the first totals, of {counted(first, 'case')}, all count in their own period; if "
            "most are older, set the stream's `start` to the period after it"
        )


_RULES: dict[Falls, str] = {
    "revise": "each fall was taken off the latest cases before it, unless it was undone at once",
    "zero": "each fall counts as 0 new cases, so the counts add up to more than the last totals",
    "restart": "a total that fell to under half was taken to have started again from 0",
}
