"""Posting counts and events."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response

from app.api.context import Name, Service, Services
from app.api.files.uploads import (
    DryRun,
    File,
    Options,
    ReadingOptions,
    SourceParameter,
    Upload,
    file_body,
    source_of,
)
from app.api.hospitals import digest_key
from app.api.middleware.access import Caller, allow
from app.api.middleware.problems import declared, listed
from app.api.schemas.receipts import Preview, Receipt
from app.intake.formats.detection import read_table
from app.intake.packed import in_parts
from app.intake.rows.counts import read_counts
from app.intake.rows.events import read_events
from app.intake.rows.export import SAMPLE_ROWS, STALE, row_of
from app.intake.rows.fields import Batch
from app.intake.rows.records import (
    CountRow,
    EventRow,
)
from app.intake.table import Table
from app.store import streams
from app.store.errors import ConflictError
from app.store.observations import writing
from app.store.streams import Stream

router = APIRouter(
    prefix="/streams/{stream}",
    tags=["observations"],
    responses={200: {"model": Preview, "description": "A dry run"}, **declared(404, 409)},
)


@dataclass(frozen=True, slots=True)
class Post:
    """What posts of counts and of events share."""

    stream: str
    service: Services
    file: File
    options: Options
    response: Response
    partial: bool
    keep_distant: bool
    mapped: bool
    source: str | None
    dry_run: bool


# FastAPI would spend a trip to a thread on a class, or on a plain function.
async def _post(
    stream: Name,
    service: Service,
    file: Upload,
    options: ReadingOptions,
    response: Response,
    partial: Annotated[bool, Query(description="Keep the good rows beside bad ones.")] = False,
    distant: Annotated[
        Literal["refuse", "keep"], Query(description="For dates decades from all the rest.")
    ] = "refuse",
    mapping: Annotated[
        Literal["stream", "none"], Query(description="Whether the stream's mapping applies.")
    ] = "stream",
    source: SourceParameter = None,
    dry_run: DryRun = False,
) -> Post:
    choices = partial, distant == "keep", mapping == "stream", source, dry_run
    return Post(stream, service, file, options, response, *choices)


@router.post(
    "/counts",
    status_code=202,
    response_model=None,
    responses={202: {"model": Receipt}},
    openapi_extra=file_body(
        list[CountRow] | CountRow,
        [{"region": "north", "period": "2026-01-05", "count": 3, "source": "general-hospital"}],
        "region,period,count\nnorth,2026-01-05,3\nsouth,2026-01-05,1\n",
    ),
)
@allow("write")
def post_counts(
    post: Annotated[Post, Depends(_post)],
    caller: Caller,
    repeats: Literal["refuse", "sum"] = "refuse",
    negatives: Literal["refuse", "zero"] = "refuse",
) -> Any:
    """Rows of `region, period, count`, with `expected, population, stratum, source, reported_at`.

    A row replaces the one with the same source, region, period and stratum, unless its
    `reported_at` is older, so sending again is safe. A `count` of null marks the cell as missing.
    """
    stored = _of_kind(post.service, post.stream, "counts")
    assert stored.map is not None
    batch = read_counts(
        _table(post, stored),
        stored.reading,
        stored.map,
        datetime.now(UTC),
        source=source_of(caller, post.source),
        sum_repeats=repeats == "sum",
        zero_negatives=negatives == "zero",
        extent=stored.extent,
        keep_distant=post.keep_distant,
    )
    return _accept(post, stored, batch)


@router.post(
    "/events",
    status_code=202,
    response_model=None,
    responses={202: {"model": Receipt}},
    openapi_extra=file_body(
        list[EventRow] | EventRow,
        [{"id": "visit-1", "time": "2026-01-05T14:30:00", "lat": 40.71, "lon": -73.83}],
        "id,time,lat,lon\nvisit-1,2026-01-05,40.71,-73.83\n",
    ),
)
@allow("write")
def post_events(post: Annotated[Post, Depends(_post)], caller: Caller) -> Any:
    """Rows of `id, time` and `lat, lon` or `x, y` or `region`, with `stratum, source, reported_at`.

    A row replaces the one with the same source and id, unless its `reported_at` is older.
    `{"id": ..., "retracted": true}` withdraws a case.
    """
    stored = _of_kind(post.service, post.stream, "events")
    batch = read_events(
        _table(post, stored),
        stored.reading,
        stored.map,
        datetime.now(UTC),
        source=source_of(caller, post.source),
        extent=stored.extent,
        keep_distant=post.keep_distant,
    )
    return _accept(post, stored, batch)


def _of_kind(service: Services, name: str, kind: str) -> Stream:
    with service.database.read_once() as connection:
        stream = streams.get(connection, name)
    if (actual := stream.config.kind) != kind:
        raise ConflictError(f"{name} is a stream of {actual}; post to /v1/streams/{name}/{actual}")
    return stream


def _table(post: Post, stream: Stream) -> Table:
    stored = stream.config.mapping if post.mapped else None
    return read_table(post.file.data, post.options.reading(post.file, stored), stream.config.kind)


def _accept(post: Post, stream: Stream, batch: Batch[Any]) -> Receipt:
    rows = batch.rows if post.partial or post.dry_run else batch.whole()
    parts, database = in_parts(rows.in_key_order()), post.service.database
    with database.trial_write() if post.dry_run else database.write() as connection:
        parts = digest_key.under_present_ids(post.service, connection, stream, parts)
        written = writing.write(connection, stream, parts)
    warnings = batch.warnings
    if written.stale:
        warnings.append(f"{written.stale:,} {STALE}")
    summed = batch.received - batch.rejected - len(rows)
    receipt = {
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
    if not post.dry_run:
        post.service.waker.changed(stream.id)
        return Receipt.model_validate(receipt)
    post.response.status_code = 200
    sample = [row_of(row, stream.config) for row in islice(rows, SAMPLE_ROWS)]
    preview = {"version": stream.version, "read_as": batch.how, "sample": sample}
    return Preview.model_validate(receipt | preview)
