"""When a stream's cases became known, going by their report dates and never by the order of posts.

A cell's cases known on a date are the most that any report up to then gave it, and no more than it
has now. A single case is known from its first report. So a repeat adds nothing, and cases that a
correction took back were never there.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from core.streams.calendar import Period, days_of, period_of
from core.streams.observations import Count, Event

LONGEST_DELAY: dict[Period, int] = {
    "day": 84,
    "week": 182,
    "epiweek": 182,
    "month": 365,
    "year": 1096,
}
"""In days from a period's first. A period of this age is taken to be complete."""

Reports = Mapping[int, int]
"""Of one key: the cases that it was given under each `reported_at`."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Arrival(NamedTuple):
    """Cases of one cell that became known on one day."""

    period: int
    region: str | None
    source: str
    stratum: str
    cases: int
    day: int
    """Its ordinal, in the stream's time zone."""


@lru_cache(4096)
def day_of(reported_at: int, zone: ZoneInfo) -> int:
    return (_EPOCH + timedelta(microseconds=reported_at)).astimezone(zone).toordinal()


def first_unsettled(newest: int, period: Period) -> int:
    """The oldest period that may still lack reports when the `newest` begins."""
    day = date.fromordinal(max(days_of(newest, period)[0] - LONGEST_DELAY[period], 8))
    return period_of(day, period)


def cases_in(row: Count | Event) -> int:
    return row.cases or 0 if isinstance(row, Count) else int(not row.retracted)


def is_news(report: Count | Event, known: Reports) -> bool:
    """Whether a dated report gave more cases than any that is known up to its date."""
    assert report.reported_at is not None
    by_then = (cases for stamp, cases in known.items() if stamp <= report.reported_at)
    return cases_in(report) > max(by_then, default=0)


def of_count(count: Count, earlier: Iterable[tuple[int, int]], zone: ZoneInfo) -> Iterator[Arrival]:
    """`earlier` has the date and the cases of its cell's other reports."""
    if not count.cases or count.reported_at is None:
        return
    known = 0
    for stamp, cases in sorted([*earlier, (count.reported_at, count.cases)]):
        if (added := min(cases, count.cases) - known) > 0:
            known += added
            yield Arrival(*count[:4], added, day_of(stamp, zone))
