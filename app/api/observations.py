"""Posting counts and events."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from app.api.access import Caller, allow
from app.api.context import Name, RawBody, Service, Services, file_body
from app.api.problems import RowError, declared, listed
from app.intake.counts import read_counts
from app.intake.events import read_events
from app.intake.fields import Batch
from app.intake.formats import read_table
from app.store import observations, streams
from app.store.database import Connection
from app.store.errors import ConflictError
from app.store.observations import Observation, Written
from app.store.streams import Stream

router = APIRouter(prefix="/streams/{stream}", tags=["observations"], responses=declared(404, 409))

Partial = Annotated[bool, Query(description="Keep the good rows of a batch that has bad ones.")]


class Receipt(BaseModel):
    version: int = Field(description="The stream's, for a monitor's `wait`.")
    received: int = Field(description="The sum of the five counts that follow.")
    created: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    errors: list[RowError]
    warnings: list[str]


@router.post(
    "/counts",
    status_code=202,
    response_model=Receipt,
    openapi_extra=file_body(
        [{"region": "north", "period": "2026-01-05", "count": 3, "source": "general-hospital"}],
        "region,period,count\nnorth,2026-01-05,3\nsouth,2026-01-05,1\n",
    ),
)
@allow("write")
def post_counts(
    stream: Name,
    body: RawBody,
    service: Service,
    caller: Caller,
    partial: Partial = False,
    repeats: Literal["refuse", "sum"] = "refuse",
    negatives: Literal["refuse", "zero"] = "refuse",
) -> Any:
    """Rows of `region, period, count`, with `expected, population, stratum, source, reported_at`.

    A row replaces the one with the same source, region, period and stratum, unless its
    `reported_at` is older, so sending again is safe. A `count` of null marks the cell as missing.
    """
    stored = _of_kind(service, stream, "counts")
    assert stored.map is not None
    batch = read_counts(
        read_table(body),
        stored.reading,
        stored.map,
        datetime.now(UTC),
        source=caller.source,
        sum_repeats=repeats == "sum",
        zero_negatives=negatives == "zero",
    )
    return _accept(service, stored, batch, partial, observations.write_counts)


@router.post(
    "/events",
    status_code=202,
    response_model=Receipt,
    openapi_extra=file_body(
        [{"id": "visit-1", "time": "2026-01-05T14:30:00", "lat": 40.71, "lon": -73.83}],
        "id,time,lat,lon\nvisit-1,2026-01-05,40.71,-73.83\n",
    ),
)
@allow("write")
def post_events(
    stream: Name, body: RawBody, service: Service, caller: Caller, partial: Partial = False
) -> Any:
    """Rows of `id, time` and `lat, lon` or `x, y` or `region`, with `stratum, source, reported_at`.

    A row replaces the one with the same source and id, unless its `reported_at` is older.
    `{"id": ..., "retracted": true}` withdraws a case.
    """
    stored = _of_kind(service, stream, "events")
    batch = read_events(
        read_table(body), stored.reading, stored.map, datetime.now(UTC), source=caller.source
    )
    return _accept(service, stored, batch, partial, observations.write_events)


def _of_kind(service: Services, name: str, kind: str) -> Stream:
    with service.database.glance() as connection:
        stream = streams.get(connection, name)
    if (actual := stream.config.kind) != kind:
        raise ConflictError(f"{name} is a stream of {actual}; post to /v1/streams/{name}/{actual}")
    return stream


def _accept(
    service: Services,
    stream: Stream,
    batch: Batch[Observation],
    partial: bool,
    write: Callable[[Connection, Stream, Sequence[Observation]], Written],
) -> dict[str, Any]:
    rows = batch.rows if partial else batch.whole()
    with service.database.write() as connection:
        written = write(connection, stream, rows)
    service.waker.changed(stream.id)
    warnings = batch.warnings
    if written.stale:
        warnings.append(
            f"{written.stale:,} rows are older than what is stored, and changed nothing"
        )
    if summed := batch.received - batch.rejected - len(rows):
        warnings.append(f"{summed:,} rows were added to an earlier row, and count as unchanged")
    return {
        "version": written.version,
        "received": batch.received,
        "created": written.created,
        "updated": written.updated,
        "unchanged": written.unchanged + summed,
        "rejected": batch.rejected,
        "filtered": 0,
        "errors": listed(batch.problems),
        "warnings": warnings,
    }
