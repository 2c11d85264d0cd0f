"""A stream's cases by period and by region or stratum."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import Any, Literal, NamedTuple

from sqlalchemy import BigInteger, Select, func, literal, select

from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams import calendar
from core.streams.settings import EARLIEST


class Total(NamedTuple):
    period: int
    region: str | None
    """None for single cases that lie in no region."""
    cases: int | None
    """None where every source marked the cell as missing."""


@dataclass(frozen=True, slots=True)
class Selection:
    """Which observations count. None matches all."""

    region: str | None = None
    stratum: str | None = None
    source: str | None = None


ALL = Selection()


def before(
    connection: Connection, stream: Stream, cells: Sequence[tuple[int, str, str, str]]
) -> list[int]:
    """For each period, region, source and stratum, the cases of those three in earlier periods."""
    ends = {cell[1:]: cell[0] for cell in cells}
    sums = dict.fromkeys(ends, 0)
    first, last = min(ends.values(), default=0), max(ends.values(), default=0)
    series, ours = counts.c[2:5], (counts.c.stream_id == stream.id) & (counts.c.cases > 0)
    older = select(literal(first - 1), *series, func.sum(counts.c.cases)).group_by(*series)
    later = select(*counts.c[1:6]).where(counts.c.period.between(first, last - 1))
    for query in (older.where(counts.c.period < first), later):
        with connection.execute(query.where(ours).execution_options(yield_per=5000)) as rows:
            for period, region, source, stratum, cases in rows:
                if period < ends.get((region, source, stratum), period):
                    sums[region, source, stratum] += int(cases)
    return [sums[cell[1:]] for cell in cells]


def between(
    connection: Connection,
    stream: Stream,
    first: int | None,
    last: int | None,
    selection: Selection = ALL,
) -> Generator[list[Total], None, None]:
    """Each period that has rows, with its regions in the map's order."""
    index = stream.map.index if stream.map else {}
    for period, sums in grouped(connection, stream, first, last, selection, "region"):
        regions = sorted(sums, key=lambda region: index.get(region or "", len(index)))
        yield [Total(period, region, sums[region]) for region in regions]


def grouped(
    connection: Connection,
    stream: Stream,
    first: int | None,
    last: int | None,
    selection: Selection,
    by: Literal["region", "stratum"],
) -> Iterator[tuple[int, dict[str | None, int | None]]]:
    """Each period that has rows, with its cases for each region or stratum."""
    config = stream.config
    first = max(first or 0, calendar.period_of(config.start or EARLIEST, config.unit))
    last = last or calendar.period_of(date(9000, 1, 1), config.unit)
    if first > last:
        return
    query: Select[*tuple[Any, ...]]
    column = (counts if config.kind == "counts" else events).c
    if config.kind == "counts":
        query = select(column.period, column[by], func.sum(column.cases))
        query = query.where(column.period.between(first, last))
        query = query.group_by(column.period, column[by]).order_by(column.period)
    else:
        # SQL divides towards zero, so days are counted from before any case.
        since = column.time - literal(calendar.midnight(EARLIEST), BigInteger)
        day = (since // literal(calendar.DAY, BigInteger)).label("day")
        within = column.time.between(config.time_at(first), config.time_at(last + 1) - 1)
        query = select(day, column[by], func.count()).where(within, ~column.retracted)
        query = query.group_by("day", column[by]).order_by("day")
    wanted = (column[name] == v for name, v in asdict(selection).items() if v is not None)
    query = query.where(column.stream_id == stream.id, *wanted)

    def period_of(row: Any) -> int:
        if config.kind == "counts":
            return int(row[0])
        return calendar.period_of(EARLIEST + timedelta(int(row[0])), config.unit)

    with connection.execute(query.execution_options(yield_per=5000)) as rows:
        for period, found in groupby(rows, period_of):
            sums: dict[str | None, int | None] = {}
            for _, name, cases in found:
                group = name if stream.map or by == "stratum" else None
                sums[group] = None if cases is None else (sums.get(group) or 0) + int(cases)
            yield period, sums
