"""Posting counts and events."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response

from app.api.context import Name, Service, Services
from app.api.files import downloads
from app.api.files.row_options import CountOptions, RowOptions
from app.api.files.uploads import (
    DryRun,
    File,
    More,
    Options,
    ReadingOptions,
    SourceParameter,
    Upload,
    file_body,
    source_of,
)
from app.api.middleware.access import Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.posting import accept, accept_upload
from app.api.posts.choices import Choices
from app.api.posts.storing import Destination
from app.api.schemas.receipts import Preview, Receipt
from app.intake.origin import Uploaded
from app.intake.rows.records import (
    CountRow,
    EventRow,
)
from app.store import streams
from app.store.errors import ConflictError
from core.streams.column_mapping import ColumnMapping, Value
from core.streams.settings import EARLIEST, NAME

router = APIRouter(
    prefix="/streams/{stream}",
    tags=["observations"],
    responses={
        200: {"model": Preview, "description": "A dry run", **downloads.TABLE_RESPONSES[200]},
        **declared(404, 409),
    },
)

Confirm = Annotated[bool, Query(description="Replace, even if that withdraws most of the stream.")]
Since = Annotated[
    date | None, Query(ge=EARLIEST, description="The first day to replace. Else the file's.")
]
Until = Annotated[
    date | None, Query(ge=EARLIEST, description="The last day to replace. Else the file's.")
]


@dataclass(frozen=True, slots=True)
class Post:
    """What posts of counts and of events share."""

    stream: str
    service: Services
    file: File
    options: Options
    choices: Choices


# FastAPI would spend a trip to a thread on a class, or on a plain function.
async def _post(
    stream: Name,
    service: Service,
    file: Upload,
    options: ReadingOptions,
    rows: RowOptions,
    caller: Caller,
    partial: Annotated[bool, Query(description="Keep the good rows beside bad ones.")] = False,
    mapping: Annotated[
        Literal["stream", "none"],
        Query(description="Whether the stream's mapping and its pinned plans apply."),
    ] = "stream",
    source: SourceParameter = None,
    dry_run: DryRun = False,
    more: More = None,
    confirm: Confirm = False,
    replace_since: Since = None,
    replace_until: Until = None,
    replace_source: Annotated[
        list[Value] | None, Query(description="A source to replace besides those of the rows.")
    ] = None,
    upload: Annotated[
        str | None,
        Query(
            pattern=NAME,
            description="Names a file whose batches change nothing until the last, which is the "
            "one without `more=true`.",
        ),
    ] = None,
    part: Annotated[int, Query(ge=1, le=100_000, description="The batch of an `upload`.")] = 1,
    refused: Annotated[
        Literal["csv"] | None,
        Query(description="A dry run then answers with all the bad rows, and their reasons."),
    ] = None,
) -> Post:
    asked = source_of(caller, source), partial, mapping == "stream", dry_run, more
    replacing = confirm, replace_since, replace_until, tuple(replace_source or ())
    choices = Choices(caller, *asked, *replacing, upload, part, refused is not None)
    return Post(stream, service, file, options.with_mapping(rows), choices)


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
def post_counts(post: Annotated[Post, Depends(_post)], options: CountOptions) -> Any:
    """Rows of `region, period, count`, with `expected, population, stratum, source, reported_at`.

    A row replaces the one with the same source, region, period and stratum, unless its
    `reported_at` is older, so sending again is safe. A `count` of null marks the cell as missing.
    """
    return _accept(post, "counts", post.options.with_mapping(options))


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
def post_events(post: Annotated[Post, Depends(_post)]) -> Any:
    """Rows of `id, time` and `lat, lon` or `x, y` or `region`, with `stratum, source, reported_at`.

    A row replaces the one with the same source and id, unless its `reported_at` is older.
    `{"id": ..., "retracted": true}` withdraws a case.
    """
    return _accept(post, "events", post.options)


@router.post(
    "/intake/uploads", status_code=202, response_model=None, responses={202: {"model": Receipt}}
)
@allow("write")
def finish_upload(
    stream: Name,
    file: Uploaded,
    service: Service,
    caller: Caller,
    upload: Annotated[str, Query(pattern=NAME, description="That its parts were posted under.")],
    model: Annotated[
        str | None, Query(pattern=NAME, description="The stream that this one is split from.")
    ] = None,
    source: SourceParameter = None,
    dry_run: DryRun = False,
    confirm: Confirm = False,
    replace_since: Since = None,
    replace_until: Until = None,
) -> Any:
    """Store an upload as one import, and pin its plan, for `epivigia send`.

    All its parts have been posted with `more=true`. It is questioned as a posted file would be.
    """
    replacing = confirm, replace_since, replace_until, tuple(file.sources)
    choices = Choices(
        caller, source_of(caller, source), False, True, dry_run, None, *replacing, upload
    )
    choices.check(ColumnMapping(replace=file.replaces))
    require_stream(caller, model or stream)
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        split_from = streams.get(connection, model) if model else None
    if split_from and split_from.config.kind != stored.config.kind:
        raise ConflictError(f"{stream} is not split from {model}")
    answer = accept_upload(
        service.settings, Destination(service.database, stored, choices, split_from), file
    )
    if not dry_run:
        service.waker.changed(stored.id)
    return answer


def _accept(post: Post, kind: str, options: Options) -> Response:
    service, name = post.service, post.stream
    with service.database.read_once() as connection:
        stream = streams.get(connection, name)
    if (actual := stream.config.kind) != kind:
        raise ConflictError(f"{name} is a stream of {actual}; post to /v1/streams/{name}/{actual}")
    answer = accept(service.settings, service.database, stream, post.file, options, post.choices)
    if not post.choices.dry_run:
        service.waker.changed(stream.id)
    return answer
