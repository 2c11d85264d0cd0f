"""From a table in any layout to the observations of one stream."""

from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.problems import InputError
from app.intake.rows.batch import Batch
from app.intake.rows.counts import read_counts, read_periods
from app.intake.rows.events import read_events, read_times
from app.intake.rows.fields import Fields
from app.intake.rows.held import NOTHING, Held
from app.intake.rows.layouts import selection, wide
from app.intake.table import Table
from core.geography.maps import Map
from core.streams.column_mapping import ColumnMapping
from core.streams.observations import Count, supersedes
from core.streams.settings import StreamConfig

_SHOWN = ColumnMapping.model_fields.keys() - {"columns", "retracted_when", "encoding", "sheet"}


def laid_out(table: Table, stream: StreamConfig, map_: Map | None, now: datetime) -> Table:
    """One row for each observation, and only those that `where` keeps."""
    if stream.kind == "counts":
        assert map_ is not None
        return selection.chosen(wide.lengthened(table, map_, now))
    if name := table.reading.mapping.only_for_counts():
        raise InputError.single(f"`{name}` needs a stream of counts", field=name)
    return selection.chosen(table)


def read_observations(
    table: Table,
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    *,
    source: str | None = None,
    held: Held = NOTHING,
) -> Batch[Any]:
    """Counts or events, as the stream holds, from a table that has been `laid_out`."""
    batch: Batch[Any]
    if stream.kind == "events":
        batch = read_events(table, stream, map_, now, source=source, held=held)
    else:
        assert map_ is not None
        batch = read_counts(table, stream, map_, now, source=source, held=held)
    choices = ((name, value) for name, value in table.reading.mapping if name in _SHOWN)
    batch.how = {name: value for name, value in choices if value not in (None, {})} | batch.how
    if replaces(table):
        batch.span = _span(table, batch, stream, now, held)
        batch.sources = _sources(table, batch, source)
    else:
        batch.how.pop("replace", None)
    return batch


def replaces(table: Table) -> bool:
    """A single JSON row is a correction, whatever the stream's mapping says of its files."""
    reading, whole = table.reading, table.whole or table
    is_asked = (reading.asked or reading.mapping).replace
    is_single = whole.is_json and len(whole.rows) == 1
    return bool(is_asked or (reading.mapping.replace and not is_single))


def _span(
    table: Table, batch: Batch[Any], stream: StreamConfig, now: datetime, held: Held
) -> tuple[int, int] | None:
    """The first and the last time of the file, with the rows of other diseases or places."""
    field = "period" if stream.kind == "counts" else "time"
    dated = {*batch.how["columns"].get(field, ())}
    # A total that only gave the level is not to be replaced by nothing.
    if (
        table.whole
        and not dated & table.chosen_by
        and not (table.reading.mapping.cumulative and batch.rows)
    ):
        if "span" not in table.whole.findings:
            table.whole.findings["span"] = _span_of_whole(table.whole, stream, now, held)
        if span := table.whole.findings["span"]:
            return span[0], span[1]
    return span_of(batch.rows, stream)


def span_of(rows: Packed[Any], stream: StreamConfig) -> tuple[int, int] | None:
    field, time_of = ("period", stream.time_at) if stream.kind == "counts" else ("time", int)
    ends: set[int] = set()
    for part in rows.parts():
        if times := {getattr(row, field) for row in part} - {None}:
            ends |= {min(times), max(times)}
    return (time_of(min(ends)), time_of(max(ends))) if ends else None


def _sources(table: Table, batch: Batch[Any], only: str | None) -> set[str]:
    """Those of the file, with any that now has rows of other diseases or places alone."""
    names = batch.how["columns"].get("source")
    if only is not None or not (table.whole and names) or names[0] in table.chosen_by:
        return {row.source for row in batch.rows}
    if "sources" not in table.whole.findings:
        table.whole.findings["sources"] = set(Fields(table.whole).sources(None))
    return set(table.whole.findings["sources"])


def _span_of_whole(whole: Table, stream: StreamConfig, now: datetime, held: Held) -> list[int]:
    fields = Fields(whole)
    is_period = stream.kind == "counts" and not fields.mapping.cumulative
    read = read_periods if stream.kind == "counts" else read_times
    try:
        found = {value for _, (value,) in fields.good(read(fields, stream, now, held)[0])} - {None}
    except InputError:
        return []
    ends = (min(found), max(found)) if found else ()
    return [stream.time_at(end) if is_period else end for end in ends]


def cases_in(batch: Batch[Any], stream: StreamConfig) -> int:
    """As they would stand in an empty stream, where a later row replaces one with its key."""
    first = next(iter(batch.rows), None)
    size = 4 if isinstance(first, Count) else 2
    keys = np.sort(np.fromiter((hash(row[:size]) for row in batch.rows), np.int64))
    rows = iter(batch.rows)
    if not batch.adds and (keys[1:] == keys[:-1]).any():
        key = itemgetter(*range(size))
        rows = (_last(list(same), stream) for _, same in groupby(batch.rows.sorted_by(key), key))
    return sum(row.cases or 0 if size == 4 else not row.retracted for row in rows)


def _last(reports: list[Any], stream: StreamConfig) -> Any:
    last = reports[0]
    for report in reports:
        last = report if supersedes(report, last, stream.zone) else last
    return last
