"""Alarms and timelines as flat rows, and as features."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from fastapi import Response

from app.api.files import downloads, geojson
from app.store import alarms, streams, timeline
from app.store.alarm_records import Alarm
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.results.clusters import Cluster, strata_of
from core.results.steps import Step

PAGE = 2000

_CLUSTER = (
    *("start", "end", "observed", "expected", "relative_risk", "cluster_statistic"),
    *("regions", "lat", "lon", "x", "y", "radius", "semi_major", "semi_minor", "angle"),
)
_ALARM = ("id", "stream", "monitor", "state", "revision", "first_step", "last_step", "summary")
_SEEN = ("created_at", "updated_at", "acknowledged_at", "acknowledged_by", "note")
_WEIGHT = ("rarity_days", "likely_backlog")
_DECIDED = ("attention", "verdict", "owner")
_STEP = ("step", "time", "statistic", "z", "threshold", "exceeded", "provisional")
_LATER_STEP = ("probability",)
"""After the other columns, whose places programs may rely on."""


def _flat(cluster: Cluster) -> dict[str, Any]:
    flat = {**cluster, **cluster.get("centre", {}), **cluster.get("ellipse", {})}
    flat |= {"cluster_statistic": cluster["statistic"]}
    flat |= {"regions": "|".join(cluster["regions"])} if cluster.get("regions") else {}
    flat |= {"stratum": "|".join(strata)} if (strata := strata_of(cluster)) else {}
    return _only(flat, (*_CLUSTER, "stratum"))


def _only(record: Mapping[str, object], names: Sequence[str]) -> dict[str, Any]:
    return {name: record[name] for name in names if name in record}


def of_alarms(connection: Connection, wanted: alarms.Filter, format_: str) -> Response:
    """Each with its cluster at its last step."""

    def each() -> Iterator[Alarm]:
        after = 0
        while page := alarms.page(connection, wanted, after, PAGE):
            yield from (alarm for _, alarm in page)
            after = page[-1][0]

    def row(alarm: Alarm) -> dict[str, Any]:
        cluster = alarm["cluster"]
        own = _only(alarm, (*_ALARM, *_SEEN, "rarity_days", "attention"))
        own |= _only(alarm["assessment"] or {}, _DECIDED)
        return own | _flat(cluster) | {"likely_backlog": cluster.get("likely_backlog")}

    if format_ == "csv":
        columns = (*_ALARM, *_CLUSTER, *_SEEN, *_WEIGHT, *_DECIDED, "stratum")
        return downloads.as_csv("alarms", columns, map(row, each()))
    shapes = cache(lambda name: geojson.Shapes(streams.get(connection, name).map))
    features = (
        geojson.feature(shapes(a["stream"]).of(a["overall"]), row(a), a["id"]) for a in each()
    )
    return downloads.as_geojson("alarms", features)


def of_timeline(
    connection: Connection,
    stream: Stream,
    monitor_id: int,
    name: str,
    format_: str,
    shown: Callable[[Step], Step],
) -> Response:
    """One row for each cluster, best first. In CSV a step with none still has a row."""

    def each() -> Iterator[tuple[dict[str, Any], Cluster | None]]:
        position = timeline.first(connection, monitor_id)
        while page := timeline.read(connection, monitor_id, position, PAGE):
            position += len(page)
            for item in map(shown, page):
                step = _only(item, (*_STEP, *_LATER_STEP))
                for rank, cluster in enumerate(item["clusters"], 1):
                    yield step | {"rank": rank} | _flat(cluster), cluster
                if not item["clusters"]:
                    yield step, None

    name = f"{stream.name}-{name}-timeline"
    if format_ == "csv":
        columns = (*_STEP, "rank", *_CLUSTER, "stratum", *_LATER_STEP)
        return downloads.as_csv(name, columns, (row for row, _ in each()))
    shapes = geojson.Shapes(stream.map)
    features = (geojson.feature(shapes.of(cluster), row) for row, cluster in each() if cluster)
    return downloads.as_geojson(name, features)
