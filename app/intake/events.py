"""Rows of single cases. Only a case's key, time, place and stratum are read."""

from datetime import datetime

import numpy as np
import scipy

from app.intake import values
from app.intake.fields import Batch, Fields, read_sources, region_reader
from app.intake.places import AXES, read_places
from app.intake.problems import InputError
from app.intake.table import Table
from core.geometry import embed
from core.maps import Map
from core.streams import Event, StreamConfig


def read_events(
    table: Table,
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    *,
    source: str | None = None,
) -> Batch[Event]:
    assert stream.coordinates
    fields = Fields(table)
    times = values.Times(stream, now)
    _refuse_other_places(fields, stream)
    columns = (
        read_sources(fields, source),
        fields.read("id", values.text, required=True),
        fields.read("time", times.time),
        *read_places(fields, stream.coordinates, required=False),
        fields.read("region", region_reader(map_)) if map_ else [None] * len(fields),
        [stratum or "" for stratum in fields.read("stratum", values.text)],
        [bool(retracted) for retracted in fields.read("retracted", values.flag)],
        fields.read("reported_at", times.stamp),
    )
    events = []
    for place, row in fields.good(*columns):
        event = Event(*row)
        if event.retracted:  # however much a withdrawal repeats of the case, it is the same
            events.append(Event(*event[:2], None, retracted=True, reported_at=event.reported_at))
        elif event.time is None:
            fields.reject(place, "time", "is required")
        elif stream.coordinates == "geographic" and (event.x, event.y) == (0, 0):
            events.append(event._replace(x=None, y=None))  # what geocoders give when they fail
        else:
            events.append(event)
    if map_:
        events = _on_map(events, map_)
    if unlocated := sum(event.x is None and not event.retracted for event in events):
        fields.warnings.append(
            f"{unlocated:,} cases have no place; they are kept, but are never part of a cluster"
        )
    return fields.batch(events)


def _refuse_other_places(fields: Fields, stream: StreamConfig) -> None:
    """Every case would be stored without a place, and no outbreak found."""
    given = [kind for kind, axes in AXES.items() if any(fields.column(axis) for axis in axes)]
    if stream.coordinates in given or (stream.map and fields.column("region")):
        return
    if given:
        axes = AXES[given[0]]
        raise InputError.single(
            f"the rows have {axes[0]} and {axes[1]}, but the stream's `coordinates` are "
            f"{stream.coordinates}",
            fields.row(0) if len(fields) else None,
            axes[0],
        )
    if fields.column("region"):
        raise InputError.single(
            "the rows give regions, but the stream has no `map`",
            fields.row(0) if len(fields) else None,
            "region",
        )


def _on_map(events: list[Event], map_: Map) -> list[Event]:
    """A region stands for its centroid, and a place falls in the nearest centroid's region."""
    loose = [n for n, event in enumerate(events) if event.region is None and event.x is not None]
    if loose:
        points = embed(np.array([(events[n].x, events[n].y) for n in loose]), map_.coordinates)
        nearest = np.asarray(scipy.spatial.KDTree(map_.points).query(points)[1])
        for n, position in zip(loose, nearest.tolist(), strict=True):
            events[n] = events[n]._replace(region=map_.ids[position])
    for n, event in enumerate(events):
        if event.x is None and event.region is not None:
            x, y = map_.places[map_.index[event.region]].tolist()
            events[n] = event._replace(x=x, y=y)
    return events
