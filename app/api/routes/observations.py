"""Posting counts and events."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response

from app.api.context import Name, Service, Services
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
from app.api.middleware.access import Caller, allow
from app.api.middleware.problems import declared
from app.api.posting import Choices, accept
from app.api.schemas.receipts import Preview, Receipt
from app.intake.rows.records import (
    CountRow,
    EventRow,
)
from app.store import streams
from app.store.errors import ConflictError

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
    choices: Choices


# FastAPI would spend a trip to a thread on a class, or on a plain function.
async def _post(
    stream: Name,
    service: Service,
    file: Upload,
    options: ReadingOptions,
    caller: Caller,
    partial: Annotated[bool, Query(description="Keep the good rows beside bad ones.")] = False,
    distant: Annotated[
        Literal["refuse", "keep"], Query(description="For dates decades from all the rest.")
    ] = "refuse",
    mapping: Annotated[
        Literal["stream", "none"], Query(description="Whether the stream's mapping applies.")
    ] = "stream",
    source: SourceParameter = None,
    dry_run: DryRun = False,
    more: More = None,
) -> Post:
    asked = partial, distant == "keep", mapping == "stream", dry_run, more
    return Post(stream, service, file, options, Choices(source_of(caller, source), *asked))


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
    repeats: Literal["refuse", "sum"] = "refuse",
    negatives: Literal["refuse", "zero"] = "refuse",
) -> Any:
    """Rows of `region, period, count`, with `expected, population, stratum, source, reported_at`.

    A row replaces the one with the same source, region, period and stratum, unless its
    `reported_at` is older, so sending again is safe. A `count` of null marks the cell as missing.
    """
    choices = replace(
        post.choices, sum_repeats=repeats == "sum", zero_negatives=negatives == "zero"
    )
    return _accept(post, "counts", choices)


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
    return _accept(post, "events", post.choices)


def _accept(post: Post, kind: str, choices: Choices) -> Response:
    service, name = post.service, post.stream
    with service.database.read_once() as connection:
        stream = streams.get(connection, name)
    if (actual := stream.config.kind) != kind:
        raise ConflictError(f"{name} is a stream of {actual}; post to /v1/streams/{name}/{actual}")
    answer = accept(service.settings, service.database, stream, post.file, post.options, choices)
    if not choices.dry_run:
        service.waker.changed(stream.id)
    return answer
