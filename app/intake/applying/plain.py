"""A live feed's few rows of JSON, read without a table, whose set-up would cost more than they do.

It takes only rows that are good and need no word said of them. Any other body is read as a table.
"""

from collections import Counter
from contextlib import suppress
from typing import Any

import orjson

from app.intake.applying import case_ids
from app.intake.applying.observations import Observations, Target
from app.intake.problems import Problems
from app.intake.rows import placing, regions
from app.intake.rows.places import AXES
from app.intake.rows.times import Times, distant_days
from app.intake.table import Reading
from app.intake.values import scalars
from core.streams.calendar import DAY
from core.streams.column_mapping import ColumnMapping
from core.streams.observations import Count, Event
from core.streams.schemas import KEYS

MOST_BYTES = 1 << 19
_NO_OPTIONS = ColumnMapping()
_SHARED = {"region", "stratum", "source", "reported_at"}


def read(data: bytes, reading: Reading, target: Target) -> Observations | None:
    if len(data) > MOST_BYTES or reading.mapping != _NO_OPTIONS or reading.satscan:
        return None
    if target.map and (target.map.lives or regions.uninhabited(target.map)):
        return None
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        body = orjson.loads(data)
        return _observations(body if isinstance(body, list) else [body], target)
    return None


def _observations(objects: list[dict[str, Any]], target: Target) -> Observations | None:
    stream, kind, reader = target.stream, target.stream.kind, _Reader(target)
    names = dict.fromkeys(name for row in objects for name in row)
    if not objects or not names.keys() <= reader.names:
        return None
    rows: list[Any] = [*map(reader.count if kind == "counts" else reader.event, objects)]
    if len({row[: len(KEYS[kind])] for row in rows}) < len(rows):
        return None
    if distant_days(Counter(reader.days), stream, target.held.extent, target.now):
        return None
    if kind == "events" and target.map:
        placed = placing.place(rows, target.map)
        rows = [] if placed.far or placed.swapped else placed.events
    how = {"format": "json", "encoding": "utf-8", "columns": {name: [name] for name in names}}
    return Observations(rows, len(rows), Problems(), [], how, kind=kind) if rows else None


class _Reader:
    """Each method raises for a row that it does not take."""

    def __init__(self, target: Target) -> None:
        self._target, self._times = target, Times(target.stream, target.now)
        self._periods: dict[str, int] = {}
        self.days: set[int] = set()
        self._axes = AXES[target.stream.coordinates or "geographic"]
        self.names = _SHARED | {"period", "count", "expected", "population"}
        if target.stream.kind == "events":
            self.names = _SHARED | {"id", "time", *self._axes}

    def count(self, row: dict[str, Any]) -> Count:
        if (label := _unzoned(row["period"])) not in self._periods:
            self._periods[label] = self._times.period(label)
        period = self._periods[label]
        source, stratum, stamp = self._shared(row, self._target.stream.time_at(period))
        expected, people = (
            scalars.amount(row[name]) if name in row else None
            for name in ("expected", "population")
        )
        if people == 0:
            raise ValueError
        region, cases = self._region(row["region"]), scalars.count(row["count"])
        return Count(period, region, source, stratum, cases, expected, people, stamp)

    def event(self, row: dict[str, Any]) -> Event:
        time, (east, north) = self._times.time(_unzoned(row["time"])), self._axes
        source, stratum, stamp = self._shared(row, time)
        region, x, y = self._region(row["region"]) if "region" in row else None, None, None
        if region is None or east in row or north in row:
            is_planar = east == "x"
            x = (scalars.number if is_planar else scalars.longitude)(row[east])
            y = (scalars.number if is_planar else scalars.latitude)(row[north])
        if x == 0 or not (id_ := case_ids.whole(row["id"])):
            raise ValueError
        return Event(source, id_, time, x, y, region, stratum, reported_at=stamp)

    def _region(self, value: str) -> str:
        if not (self._target.map and value in self._target.map.index):
            raise ValueError
        return value

    def _shared(self, row: dict[str, Any], begins: int) -> tuple[str, str, int | None]:
        self.days.add(begins // DAY)
        only, source = self._target.source, scalars.text(row.get("source", ""))
        stamp = self._times.stamp(row["reported_at"]) if "reported_at" in row else None
        if (source and only not in (None, source)) or (
            stamp is not None and self._times.refusal_of_report(begins, stamp)
        ):
            raise ValueError
        return source or only or "", scalars.identifier(row.get("stratum", "")), stamp


def _unzoned(text: str) -> str:
    """Midnight with a zone may stand for a date."""
    if text.partition("00:00")[2].strip(":0."):
        raise ValueError
    return text
