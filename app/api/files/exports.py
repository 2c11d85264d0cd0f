"""Outbreaks, alarms, timelines, signals and charts as flat rows, and as features."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from fastapi import Response

from app.api.files import downloads, geojson
from app.intake.formats.programs.runtime import plain
from app.store import alarms, streams, timeline
from app.store.alarm_records import Alarm, OutbreakEntry, OutbreakRecord
from app.store.sql.database import Connection
from app.store.streams import Stream
from app.store.triage import outbreaks
from core.charts.cells import RegionTotals
from core.charts.curve import StreamCurve
from core.results.clusters import Cluster, Excess, strata_of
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
_OUTBREAK = ("id", "stream", "state", "reason", "summary")
_COURSE = ("trend", "new_level")
_AUTHORS = ("verdict_by", "verdict_at", "owner_by", "owner_at", "decisions")
_STEP = ("step", "time", "statistic", "z", "threshold", "exceeded", "provisional")
_LATER_STEP = ("probability",)
"""After the other columns, whose places programs may rely on."""


def _flat(cluster: Excess) -> dict[str, Any]:
    flat = {**cluster, **cluster.get("centre", {}), **cluster.get("ellipse", {})}
    flat |= {"cluster_statistic": flat.get("statistic")}
    flat |= {"regions": "|".join(cluster["regions"])} if cluster.get("regions") else {}
    flat |= {"stratum": "|".join(strata)} if (strata := strata_of(cluster)) else {}
    return _only(flat, (*_CLUSTER, "stratum"))


def _only(record: Mapping[str, object], names: Sequence[str]) -> dict[str, Any]:
    return {name: record[name] for name in names if name in record}


def of_alarms(connection: Connection, wanted: alarms.Filter, format_: str) -> Response:
    def each() -> Iterator[Alarm]:
        after = 0
        while page := alarms.page(connection, wanted, after, PAGE):
            yield from (alarm for _, alarm in page)
            after = page[-1][0]

    decisions = outbreaks.decision_histories(
        connection, [wanted.stream] if wanted.stream else wanted.streams
    )

    def row(alarm: Alarm) -> dict[str, Any]:
        own = _only(alarm, (*_ALARM, "outbreak")) | _account(alarm, decisions[alarm["outbreak"]])
        return own | {"cluster_statistic": alarm["cluster"]["statistic"]}

    columns = [*_ALARM, *_CLUSTER, *_SEEN, *_WEIGHT, *_DECIDED, "stratum"]
    columns += ["outbreak", *_COURSE, *_AUTHORS]
    return _download(connection, "alarms", format_, columns, ((a, row(a)) for a in each()))


def of_outbreaks(connection: Connection, wanted: outbreaks.Filter, format_: str) -> Response:
    decisions = outbreaks.decision_histories(connection, wanted.streams)

    def row(outbreak: OutbreakRecord) -> dict[str, Any]:
        monitors = "|".join(dict.fromkeys(alarm["monitor"] for alarm in outbreak["alarms"]))
        own = _only(outbreak, _OUTBREAK) | {"monitors": monitors}
        return own | _account(outbreak, decisions[outbreak["id"]])

    place = [name for name in _CLUSTER if name != "cluster_statistic"]
    columns = (*_OUTBREAK, *place, "stratum", *_COURSE, *_WEIGHT, "monitors")
    columns += (*_SEEN, *_DECIDED, *_AUTHORS)
    rows = ((outbreak, row(outbreak)) for outbreak in outbreaks.each(connection, wanted))
    return _download(connection, "outbreaks", format_, columns, rows)


def _account(found: Alarm | OutbreakRecord, decisions: Sequence[OutbreakEntry]) -> dict[str, Any]:
    """The figures of its summary, and who has decided what."""
    overall = found["overall"]
    flat = _flat(overall) | {name: overall.get(name) for name in (*_COURSE, "likely_backlog")}
    del flat["cluster_statistic"]
    flat |= _only(found, (*_SEEN, "rarity_days", "attention"))
    flat |= _only(found["assessment"] or {}, (*_DECIDED, *_AUTHORS))
    return flat | {"decisions": " | ".join(map(_in_words, decisions))}


def _in_words(entry: OutbreakEntry) -> str:
    if entry["event"] == "returned":
        return f"{entry['at']} it had grown markedly, and returned to the to-do list"
    given = _only(entry, ("verdict", "owner")) if entry["event"] == "assessed" else {}
    parts = [f"{name} {value or 'none'}" for name, value in given.items()]
    return f"{entry['at']} {entry['event']} by {entry['by']}{': ' * bool(parts)}{', '.join(parts)}"


def _download(
    connection: Connection,
    name: str,
    format_: str,
    columns: Sequence[str],
    rows: Iterable[tuple[Alarm | OutbreakRecord, dict[str, Any]]],
) -> Response:
    if format_ == "csv":
        return downloads.as_csv(name, columns, (row for _, row in rows))
    shapes = cache(lambda stream: geojson.Shapes(streams.get(connection, stream).map))
    features = (
        geojson.feature(shapes(found["stream"]).of(found["overall"]), row, found["id"])
        for found, row in rows
    )
    return downloads.as_geojson(name, features)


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


def of_signals(name: str, signals: Iterable[Mapping[str, Any]]) -> Response:
    columns = ("step", "threshold", "provisional", "rarity_days", "summary", *_CLUSTER, "stratum")
    rows = ({**signal, **_flat(signal["cluster"])} for signal in signals)
    return downloads.as_csv(f"{name}-signals", columns, rows)


def of_curve(name: str, curve: StreamCurve) -> Response:
    nowcast = curve["nowcast"]
    return _of_columns(
        f"{name}-curve",
        period=curve["label"],
        **_only(curve, ("observed", "expected", "upper_bound")),
        **{f"nowcast_{level}": values for level, values in nowcast.items()},
        **_only(curve, ("last_year", "provisional")),
    )


def of_cells(name: str, regions: Sequence[str], cells: RegionTotals) -> Response:
    return _of_columns(
        f"{name}-cells",
        region=regions,
        start=[cells["start"]] * len(regions),
        end=[cells["end"]] * len(regions),
        **_only(cells, ("observed", "expected")),
    )


def _of_columns(name: str, /, **columns: Any) -> Response:
    lines = zip(*columns.values(), strict=True)
    rows = (dict(zip(columns, map(plain, line), strict=True)) for line in lines)
    return downloads.as_csv(name, list(columns), rows)
