"""Who a file shows to be reporting, with the rows that `where` or `split` keeps from a stream."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any

from app.intake.packed import Repeated
from app.intake.problems import InputError
from app.intake.rows.batch import Batch
from app.intake.rows.counts import read_periods
from app.intake.rows.events import read_times
from app.intake.rows.fields import Fields
from app.intake.rows.held import NOTHING
from app.intake.table import Table
from core.streams.reporting_cadence import Heard, days_by_source
from core.streams.settings import StreamConfig


def heard_in(
    table: Table, batch: Batch[Any] | None, stream: StreamConfig, now: datetime, only: str | None
) -> Heard:
    """The `batch` was read from the table or from a part of it, and tells whether a column names
    the sources. `only` is the source that the file was sent as."""
    is_named = only is None and batch is not None and "source" in batch.how["columns"]
    if batch is not None and table.whole is None and not table.reading.mapping.split:
        # The stream gets every row, and learns their days from that.
        return Heard({}, _sole(row.source for row in batch.rows) if is_named else only or "")
    fields, days = Fields(table.whole or table), {}
    sources = fields.sources(None) if is_named else Repeated(only or "", len(fields))
    with suppress(InputError):  # the other rows need not be readable
        read = read_periods if stream.kind == "counts" else read_times
        dates, times = read(fields, stream, now, NOTHING)
        rows = fields.good_rows(sources, fields.read("reported_at", times.stamp), dates)
        if fields.mapping.cumulative:
            rows = ((s, stamp, time and stream.period_at(time)) for s, stamp, time in rows)
        days = days_by_source(stream, rows)
    return Heard(days, _sole(sources) if is_named else only or "")


def _sole(sources: Iterable[str]) -> str | None:
    first = next(rest := iter(sources), None)
    return first if all(source == first for source in rest) else None
