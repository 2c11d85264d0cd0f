"""`--html`: gathering what a report draws."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.api.files import geojson
from app.cli.failure import printable
from app.cli.input import files
from app.dashboard.standalone import render
from core.charts import alarm, cells, series, squares
from core.charts.results import LocatedCases, MemoryResults
from core.geography.maps import Map
from core.monitors.one_pass import RunResult
from core.results import surface_grid
from core.streams.calendar import BEFORE_ALL
from core.streams.feed import MemoryFeed

InputPaths = Sequence[Path]

ALARMS_PICTURED = 8
MOST_CELLS = 1_000_000
"""The slider reaches back as far as these allow."""


def of_monitor(
    path: Path, inputs: InputPaths, map_: Map | None, feed: MemoryFeed, outcome: RunResult
) -> None:
    stream, status = feed.stream, outcome.status
    results = MemoryResults(outcome.timeline, outcome.tables)
    cases = LocatedCases.of(
        [(e.x, e.y, e.time) for e in feed.events(BEFORE_ALL) if e.x is not None]
    )

    def cases_before(time: int) -> LocatedCases:
        earlier = cases.times < time
        return LocatedCases(cases.places[earlier], cases.times[earlier])

    alarms = sorted(
        outcome.alarms,
        key=lambda a: (a["state"] != "open", a["overall"]["expected"] - a["overall"]["observed"]),
    )
    pictured = [
        {**found, "charts": alarm.charts(found, results, stream, map_, cases_before)}
        for found in alarms[:ALARMS_PICTURED]
    ]
    waiting = [f"No statistic yet: {status.waiting}"] if status.waiting else []
    data: dict[str, object] = {
        "config": outcome.config.model_dump(mode="json"),
        "warnings": waiting + outcome.config.warnings() + status.warnings,
        "alarms": [*pictured, *alarms[ALARMS_PICTURED:]],
        "series": series.columns(outcome.timeline),
        "surface": status.surface and surface_grid.grid(status.surface, 64),
    }
    if outcome.config.zones and map_:
        data["cells"] = _table(results, len(map_))
    else:
        data["squares"] = squares.count(cases, stream.coordinates or "geographic")
    _write(path, inputs, map_, feed, data)


def of_analysis(
    path: Path,
    inputs: InputPaths,
    map_: Map | None,
    feed: MemoryFeed,
    config: dict[str, Any],
    result: Mapping[str, object],
) -> None:
    shown = {key: value for key, value in result.items() if key != "local"}  # that is single cases
    _write(path, inputs, map_, feed, {"config": config, "result": shown})


def _table(results: MemoryResults, regions: int) -> dict[str, Any]:
    periods = MOST_CELLS // regions
    found = list(results.cells(max(0, len(results) - periods), periods))
    return {
        "labels": [item["step"] for item, _ in found],
        "observed": [cells.known(table[0]) for _, table in found],
        "expected": [cells.known(np.round(table[1], 2)) for _, table in found],
    }


def _write(
    path: Path, inputs: InputPaths, map_: Map | None, feed: MemoryFeed, data: dict[str, Any]
) -> None:
    scene = {
        "files": [printable(file.name) for file in inputs],
        "stream": feed.stream.model_dump(mode="json"),
        "outlines": map_ and {"features": _features(map_)},
    }
    with files.naming(path):
        path.write_text(render(scene | data), "utf-8")


def _features(map_: Map) -> list[dict[str, Any]]:
    return [
        geojson.feature(
            geojson.of_region(map_, region), {"name": map_.name(region), "x": x, "y": y}, region
        )
        for region, (x, y) in zip(map_.ids, map_.places.tolist(), strict=True)
    ]
