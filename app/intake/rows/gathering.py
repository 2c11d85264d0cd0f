"""From the columns of single cases to events, each in its place on the map."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from app.intake.packed import Packed, in_parts
from app.intake.problems import counted
from app.intake.rows import lifetimes, placing, regions
from app.intake.rows.fields import Fields
from core.geography.maps import Map
from core.streams.observations import Event, as_event
from core.streams.settings import StreamConfig

_Row = tuple[Any, ...]
_TIME, _X, _RETRACTED = (itemgetter(Event._fields.index(n)) for n in ("time", "x", "retracted"))
_REPORT = itemgetter(*map(Event._fields.index, ("source", "id", "reported_at")))


def gather(
    fields: Fields, columns: Iterable[Iterable[Any]], stream: StreamConfig, map_: Map | None
) -> Packed[Event]:
    """There is one column for each field of an event."""
    kept, keys = Packed[Event](make=as_event), array("q")
    unlocated = far = 0
    parts = in_parts(fields.good_rows(*columns)), in_parts(map(int, fields.good_places()))
    for rows, places in zip(*parts, strict=True):
        if not _are_plain(rows, map_):
            checked = dict(_checked(fields, zip(places, rows, strict=True), stream, map_))
            places, rows = [*checked], [*checked.values()]
        if map_:
            placed = placing.place(rows, map_)
            events, far = placed.events, far + placed.far
            for n in sorted(placed.swapped, reverse=True):
                fields.reject(places[n], "lat", placing.SWAPPED)
                del events[n]
        else:
            events = [*map(as_event, rows)]
        unlocated += sum(not ((map_ and e.region) or e.retracted) for e in events if e.x is None)
        keys.extend(map(hash, map(_REPORT, events)))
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


def _are_plain(rows: Sequence[_Row], map_: Map | None) -> bool:
    """Whether `_checked` would pass them all as they are."""
    if map_ and (map_.lives or regions.uninhabited(map_)):
        return False
    return not (any(map(_RETRACTED, rows)) or None in map(_TIME, rows) or 0.0 in map(_X, rows))


def _checked(
    fields: Fields, rows: Iterable[tuple[int, _Row]], stream: StreamConfig, map_: Map | None
) -> Iterator[tuple[int, _Row]]:
    geographic = stream.coordinates == "geographic"
    for place, row in rows:
        event = as_event(row)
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
        ) or (map_ and (refusal := lifetimes.refusal_of_case(event, map_))):
            fields.reject(place, "region", refusal)
        else:
            yield place, event
