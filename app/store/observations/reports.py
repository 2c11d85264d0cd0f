"""Counts by report date. A cell's earlier values are what it held after each report."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select

from app.store.observations.overtaken import once_stood
from app.store.sql.database import Connection
from app.store.sql.tables import earlier_counts
from app.store.streams import Stream
from core.streams import report_history
from core.streams.observations import Count, as_count

_MOST_NAMED = 500
"""Regions in a query. For more, the whole period is read."""


@dataclass(slots=True)
class Added:
    histories: list[list[Count]] = field(default_factory=list)
    """Of each cell that changes, from its first report date that does."""
    created: int = 0
    updated: int = 0
    before: dict[tuple[Any, ...], list[Any]] = field(default_factory=dict)
    """For each cell, the report dates that were spoken of, with the figures that each had had."""


def added(
    connection: Connection,
    stream: Stream,
    reports: Iterable[Count],
    current: Iterable[Count],
    *,
    alone: bool,
) -> Added:
    """What reports of new cases do to their cells, of which some have a `current` count."""
    cells, found = defaultdict(list), Added()
    for report in reports:
        cells[report[:4]].append(report)
    histories = by_report_date(connection, stream, current)
    for key, its in cells.items():
        old = histories.get(key, [])
        new = report_history.with_reports(old, its, alone=alone)
        was, now = report_history.new_cases(old), report_history.new_cases(new)
        dates = {report.reported_at for report in its} & now.keys()
        spoken = dates | was.keys() if alone else dates
        found.before[key] = [(date, was[date][4:7] if date in was else None) for date in spoken]
        found.created += len(dates - was.keys())
        found.updated += sum(was[date] != now[date] for date in dates & was.keys())
        same = 0
        while same < len(old) and old[same] == new[same]:
            same += 1
        found.histories += [new[same:]] if new[same:] else []
    return found


def by_report_date(
    connection: Connection, stream: Stream, current: Iterable[Count]
) -> dict[tuple[object, ...], list[Count]]:
    """The `dated_history` of the cell of each current count."""
    periods: dict[int, dict[tuple[object, ...], Count]] = defaultdict(dict)
    for count in current:
        periods[count.period][count[:4]] = count
    found: dict[tuple[object, ...], list[Count]] = {}
    for period, cells in periods.items():
        row, regions = earlier_counts.c, {count.region for count in cells.values()}
        query = select(*row[1:-1]).where(row.stream_id == stream.id, row.period == period)
        query = query.where(once_stood(earlier_counts))
        query = query.where(row.region.in_(regions)) if len(regions) <= _MOST_NAMED else query
        earlier = map(as_count, connection.execute(query.order_by(row.version)))
        values: dict[tuple[object, ...], list[Count]] = defaultdict(list)
        for count in (*earlier, *cells.values()):
            values[count[:4]].append(count)
        found |= {key: dated_history(values[key]) for key in cells}
    return found


def dated_history(values: Iterable[Count | None]) -> list[Count]:
    """A cell's values, from the order of their versions into that of their report dates.

    Of one date's the last stands. A withdrawal, or a value with no date, ends what came before it.
    """
    dated: dict[int, Count] = {}
    for count in values:
        if count is None or count.reported_at is None:
            dated.clear()
        else:
            dated[count.reported_at] = count
    return [dated[date] for date in sorted(dated)]
