"""Taking the days of an undone import out of its sources' rhythms."""

from collections.abc import Mapping, Sequence
from datetime import date

from sqlalchemy import delete, func, select, update

from app.store.observations import sources, writing
from app.store.sql import moments, notification_tables
from app.store.sql.database import Connection, now
from app.store.sql.membership import among
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.reporting_cadence import KEPT, Cadence, days_by_source


def restore(connection: Connection, stream: Stream, lost: Mapping[str, Sequence[int]]) -> None:
    """A day stays if another row has it. A source with no row left goes."""
    table, today = notification_tables.sources, moments.day_in(stream.config, now()).toordinal()
    remaining = _days(connection, stream, [*lost])
    for row in connection.execute(select(table).where(table.c.stream_id == stream.id)).all():
        if row.source not in lost:
            continue
        ours = table.c.stream_id == stream.id, table.c.source == row.source
        if row.source not in remaining:
            connection.execute(delete(table).where(*ours))
            continue
        before = Cadence(*row.rhythm)
        left, gone = ({min(day, today) for day in d[row.source]} for d in (remaining, lost))
        gone -= left
        arrivals = [[day, age] for day, age in before.arrivals if day - age not in gone]
        rhythm = Cadence(sorted({*before.days} - gone | left)[-KEPT:], arrivals, before.files)
        silent_at = None
        if row.silent_at and (first := rhythm.silent_from()):
            start = moments.start_of_day(stream.config, date.fromordinal(first))
            silent_at = max(start, now() + sources.GRACE)
        if rhythm != before:
            change = update(table).where(*ours)
            connection.execute(change.values(rhythm=tuple(rhythm), silent_at=silent_at))


def _days(connection: Connection, stream: Stream, names: list[str]) -> dict[str, list[int]]:
    kind = writing.kind_of(stream)
    column, unit = kind.table.c, 1 if stream.config.kind == "counts" else DAY
    stamp, when = column.reported_at, column[kind.when]
    day = func.coalesce(stamp // DAY, when // unit).label("day")
    query = select(column.source, func.min(stamp), func.max(stamp), func.max(when), day)
    query = query.where(column.stream_id == stream.id, among(column.source, "names"))
    rows = connection.execute(query.group_by(column.source, "day"), {"names": names})
    return days_by_source(stream.config, ((r[0], at, r[3]) for r in rows for at in r[1:3]))
