"""`--bounds`: each zone's count, expectation and upper bound in each period, as CSV."""

from collections.abc import Iterator
from pathlib import Path

from app import safe_csv
from app.cli.input import files
from core.geography.maps import Map
from core.monitors.one_pass import RunResult
from core.plans.series_plan import SeriesPlan
from core.streams import calendar
from core.streams.cells import named
from core.streams.settings import StreamConfig

HEADER = ("period", "regions", "observed", "expected", "upper_bound", "exceeded")


def write(path: Path, outcome: RunResult, stream: StreamConfig, map_: Map | None) -> None:
    rows = _rows(outcome, SeriesPlan(outcome.config, stream, map_))
    with files.naming(path), path.open("wb") as file:
        file.writelines(safe_csv.chunks(HEADER, rows))


def _rows(outcome: RunResult, plan: SeriesPlan) -> Iterator[tuple[object, ...]]:
    """A zone has `exceeded` if it is one of the clusters of a step that did. Of a monitor with
    `strata`, these are the figures of all of them together."""
    for item, table in zip(outcome.timeline, outcome.zones, strict=True):
        period = calendar.period_labelled(str(item["step"]), plan.period)
        clusters = item["clusters"] if item["exceeded"] else []
        exceeding = {tuple(found["regions"]) for found in clusters if "stratum" not in found}
        for zone, (_, *figures) in enumerate(table.T.tolist()):
            ids = named(plan.map, plan.regions(zone), plan.period, period, 1) if plan.map else []
            yield item["step"], "|".join(ids), *map(_shown, figures), tuple(ids) in exceeding


def _shown(value: float) -> float | None:
    if value != value:
        return None
    return int(value) if value.is_integer() else round(value, 6)
