"""Rows of single cases. Only a case's key, time, place and stratum are read."""

from array import array
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np

from app.intake.packed import Packed, in_parts
from app.intake.problems import InputError, counted
from app.intake.rows import case_ids, placing, regions
from app.intake.rows.fields import Batch, Fields
from app.intake.rows.places import AXES, read_places
from app.intake.rows.times import Times, distant_days, reject_distant
from app.intake.table import Table
from app.intake.values import scalars
from core.geography.maps import Map
from core.streams.observations import Event
from core.streams.settings import StreamConfig


def read_events(
    table: Table,
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    *,
    source: str | None = None,
    extent: tuple[int, int] | None = None,
    keep_distant: bool = False,
) -> Batch[Event]:
    """`extent` bounds the times that the stream holds already."""
    assert stream.coordinates
    fields = Fields(table)
    has_points = _refuse_other_places(fields, stream)
    _join_date_and_clock(fields)
    date_format = fields.date_format("time", "reported_at")
    times = Times(stream, now, date_format)
    retracted = _withdrawals(fields)
    if (raw := fields.raw("time")) is None:
        if not all(retracted) and not table.is_json:
            fields.refuse_without("time")
    elif any(retracted):  # a wrong date may be the very reason for a withdrawal
        fields.derive("time", (None if r else time for r, time in zip(retracted, raw, strict=True)))
    moments = fields.read("time", times.time, at_once=times.plain_times)
    if not keep_distant:
        reject_distant(fields, "time", moments, int, lambda d: distant_days(d, stream, extent, now))
    # Beside coordinates, a column such as `county` need not be the map's kind of region.
    explicit = fields.named("region") or "region" in fields.mapping.columns
    content = (
        moments,
        *read_places(fields, stream.coordinates, required=False),
        regions.read_regions(fields, map_)
        if map_ and (explicit or not has_points)
        else Packed(repeat(None, len(fields))),
        Packed(fields.strata()),
    )
    stamps = fields.read("reported_at", times.stamp)
    if (ids := case_ids.read_ids(fields, date_format)) is None:
        if counts := fields.column("count"):
            detail = "these are counts, not single cases; send them to a stream of counts"
            raise InputError.single(detail, fields.how.get("header_row"), counts)
        fields.warnings.append(case_ids.DERIVED)
        ids = case_ids.derived_ids(*content, stamps)
    rows = fields.good(fields.sources(source), ids, *content, retracted, stamps)
    return fields.batch(_gather(fields, _events(fields, rows, stream, map_), map_))


def _events(
    fields: Fields,
    rows: Iterable[tuple[int, tuple[Any, ...]]],
    stream: StreamConfig,
    map_: Map | None,
) -> Iterator[tuple[int, Event]]:
    geographic = stream.coordinates == "geographic"
    for place, row in rows:
        event = Event._make(row)
        if geographic and event.x == 0 and event.y == 0:  # what geocoders give when they fail
            event = event._replace(x=None, y=None)
        if event.retracted:  # however much a withdrawal repeats of the case, it is the same
            yield place, Event(*event[:2], None, retracted=True, reported_at=event.reported_at)
        elif event.time is None:
            fields.reject(place, "time", "is required")
        elif (
            map_
            and event.region
            and event.x is None
            and (refusal := regions.refusal_of_cases(event.region, event.stratum, map_))
        ):
            fields.reject(place, "region", refusal)
        else:
            yield place, event


def _gather(fields: Fields, rows: Iterable[tuple[int, Event]], map_: Map | None) -> Packed[Event]:
    kept = Packed[Event](make=Event._make)
    keys = array("q")
    unlocated = far = 0
    for part in in_parts(rows):
        events = [event for _, event in part]
        if map_:
            placed = placing.place(events, map_)
            for n in placed.swapped:
                fields.reject(part[n][0], "lat", placing.SWAPPED)
            events = [event for n, event in enumerate(placed.events) if n not in placed.swapped]
            far += placed.far
        unlocated += sum(event.x is None and not event.retracted for event in events)
        keys.extend([hash((event[:2], event.reported_at)) for event in events])
        kept.extend(events)
    repeated = int(np.count_nonzero(np.diff(np.sort(keys)) == 0)) if len(keys) > 1 else 0
    for number, one, several, warning in (
        (unlocated, "case has", "cases have", "no place: kept, but never part of a cluster"),
        (far, "case lies", "cases lie", "far from every region of the map"),
        (repeated, "row repeats", "rows repeat", "the id of an earlier row; the last one holds"),
    ):
        if number:
            fields.warnings.append(f"{counted(number, one, several)} {warning}")
    return kept


def _withdrawals(fields: Fields) -> list[bool]:
    flags = [bool(flag) for flag in fields.read("retracted", scalars.flag)]
    if (rule := fields.mapping.retracted_when) is None:
        return flags
    if (name := fields.named(rule.column)) is None:
        if not fields.table.is_json:
            fields.warnings.append(f"there is no column `{rule.column}` to withdraw cases by")
        return flags

    def plain(value: object) -> str:
        return scalars.identifier(value).casefold().lstrip("0")

    wanted = {value.strip().casefold().lstrip("0") for value in rule.values}
    found = fields.convert(name, fields.use("retracted", name), plain)
    return [flag or value in wanted for flag, value in zip(flags, found, strict=True)]


def _join_date_and_clock(fields: Fields) -> None:
    """Where `time` holds the time of day alone, `date` has the rest."""
    if fields.column("time") == "time" and (name := fields.named("date")):
        clocks = fields.use("time", "time")
        given = (clock.strip() for clock in clocks if isinstance(clock, str) and clock.strip())
        if ":" in next(given, ":")[:3]:
            pairs = zip(fields.use("time", name), clocks, strict=True)
            fields.derive("time", (f"{day} {clock}" if clock else day for day, clock in pairs))


def _refuse_other_places(fields: Fields, stream: StreamConfig) -> bool:
    """Every case would be stored without a place. Returns whether the rows have coordinates."""
    given = [kind for kind, axes in AXES.items() if any(fields.column(axis) for axis in axes)]
    region = fields.column("region")
    if stream.coordinates in given or (stream.map and region):
        return stream.coordinates in given
    row = fields.row(0) if len(fields) else None
    if given:
        east, north = AXES[given[0]]
        detail = f"the rows have {east} and {north}, but the stream's `coordinates` are "
        raise InputError.single(f"{detail}{stream.coordinates}", row, east)
    if region:
        raise InputError.single("the rows give regions, but the stream has no `map`", row, region)
    return False
