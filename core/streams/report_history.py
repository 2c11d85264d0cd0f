"""A cell's count as it stood after each report date."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from core.streams.observations import Count


def new_cases(history: Sequence[Count]) -> dict[int | None, Count]:
    """What each report added, by its date."""
    reports, before = {}, 0
    for count in history:
        added = None if count.cases is None else count.cases - before
        reports[count.reported_at] = count._replace(cases=added)
        before += added or 0
    return reports


def with_reports(
    history: Sequence[Count], reports: Iterable[Count], *, alone: bool = False
) -> list[Count]:
    """The history with these reports of new cases, each in place of any other of its date.

    If they stand `alone`, the other dates have none. No count goes below 0.

    >>> first = with_reports([], [Count(1, "a", "", "", 5, reported_at=6)])
    >>> [count.cases for count in with_reports(first, [Count(1, "a", "", "", 3, reported_at=4)])]
    [3, 8]
    """
    dated = new_cases(history)
    if alone:
        dated = {date: old._replace(cases=old.cases and 0) for date, old in dated.items()}
    for report in reports:
        is_first = not report.cases and all(old.cases is None for old in dated.values())
        if report.cases or is_first or report.reported_at in dated:
            dated[report.reported_at] = report
    return summed(dated)


def summed(dated: Mapping[int | None, Count]) -> list[Count]:
    """The history that these reports of new cases make, each under its date."""
    counts: list[Count] = []
    for date in sorted(dated, key=lambda date: date or 0):
        report = dated[date]
        last = counts[-1] if counts else report._replace(cases=None)
        cases = last.cases if report.cases is None else max((last.cases or 0) + report.cases, 0)
        figures = (
            old if new is None else new for new, old in zip(report[5:7], last[5:7], strict=True)
        )
        counts.append(Count._make((*report[:4], cases, *figures, date)))
    return counts


def so_far(reports: Iterable[Count]) -> Iterator[Count]:
    """Each cell's count after each of its reports, which come together."""
    for _, cell in groupby(reports, lambda row: row[:4]):
        yield from with_reports([], cell)
