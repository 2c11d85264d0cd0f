"""What the service says of a stream, for a file to be read here as it would be there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

import orjson

from app.cli.client.job import SendJob
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.intake.applying.observations import NOTHING, CellKey, Held, Target
from app.intake.loading import Share
from app.intake.table import in_parts
from core.geography.maps import Census, Map, Region
from core.streams import calendar
from core.streams.column_mapping import ColumnMapping
from core.streams.reporting_cadence import Heard
from core.streams.settings import StreamConfig

_SERIES_AT_ONCE = 5000


class Intake:
    def __init__(self, job: SendJob, remote: Remote, name: str, like: Target | None = None) -> None:
        """The map of a stream `like` it need not be built again."""
        self._job, self._remote, self._name = job, remote, name
        found = remote.call("GET", f"/streams/{name}/intake", source=job.source)
        if found["source"] and job.source not in (None, found["source"]):
            raise CommandError(f"this key may send only as the source {found['source']}")
        stream = StreamConfig.model_validate(found["stream"])
        map_ = like.map if like and like.stream.map == stream.map else _map(found, stream)
        expiry = found["expires_before"] and date.fromisoformat(found["expires_before"])
        held = Held(found["extent"], expiry, lambda: found["sources"], self._cases_before)
        self.target = Target(stream, map_, datetime.now(UTC), found["source"] or job.source, held)
        self.pinned = [ColumnMapping.model_validate(plan) for plan in found["plans"]]

    def shares(self, column: str, values: list[str]) -> Iterator[Share]:
        for one in self.split(column, values, dry_run=True):
            target = replace(self.target, held=NOTHING)
            if not one["is_new"]:
                target = Intake(self._job, self._remote, one["name"], self.target).target
            yield Share(one["name"], one["value"], one["is_new"], target)

    def split(self, column: str, values: list[str], *, dry_run: bool) -> Any:
        body, path = (
            orjson.dumps({"column": column, "values": values}),
            f"/streams/{self._name}/splits",
        )
        return self._remote.call("POST", path, body, is_json=True, dry_run=dry_run)["items"]

    def _cases_before(self, cells: Sequence[CellKey]) -> list[int]:
        unit, path = self.target.stream.unit, f"/streams/{self._name}/intake/totals"
        series = (
            {"period": calendar.label(p, unit), "region": r, "source": so, "stratum": st}
            for p, r, so, st in cells
        )
        bodies = map(orjson.dumps, in_parts(series, _SERIES_AT_ONCE))
        pages = (self._remote.call("POST", path, body, is_json=True) for body in bodies)
        return [item["cases"] for page in pages for item in page["items"]]


def tell_reporters(remote: Remote, name: str, heard: Heard) -> None:
    if heard.days or heard.sender is not None:
        sources = [
            {"source": source, "days": [*map(date.fromordinal, days)]}
            for source, days in heard.days.items()
        ]
        body = orjson.dumps({"sender": heard.sender, "sources": sources})
        remote.call("POST", f"/streams/{name}/intake/reporters", body, is_json=True)


def _map(found: dict[str, Any], stream: StreamConfig) -> Map | None:
    assert stream.coordinates
    regions = [Region.of_row(region) for region in found["regions"]]
    census = [Census(*figure) for figure in found["census"]]
    return Map.of(regions, stream.coordinates, census) if regions else None
