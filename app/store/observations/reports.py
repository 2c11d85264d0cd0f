"""Counts by report date. A cell's earlier values are what it held after each report."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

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
    """Oldest first, for the cell of each current count. Of one date's values the last stands.

    A value with no report date, as a withdrawal leaves, ends what came before it.
    """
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
        dated: dict[tuple[object, ...], dict[int, Count]] = defaultdict(dict)
        for count in (*earlier, *cells.values()):
            if count.reported_at is None:
                dated[count[:4]].clear()
            else:
                dated[count[:4]][count.reported_at] = count
        found |= {key: [dated[key][date] for date in sorted(dated[key])] for key in cells}
    return found
