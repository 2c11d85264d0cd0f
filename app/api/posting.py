"""From the body of a post to its receipt. A large one is handled by a process of its own."""

import multiprocessing
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import structlog
from starlette.responses import Response

from app import logs
from app.api.files.uploads import File, Options
from app.api.middleware import problems
from app.api.posts import splitting, storing
from app.api.posts.choices import Choices
from app.api.posts.storing import Destination
from app.api.schemas.receipts import Preview, Receipt
from app.intake.formats import archives
from app.intake.formats.detection import read_table
from app.intake.packed import raise_gc_threshold
from app.intake.rows.batch import NOT_IN_PART, refuse_bad_rows
from app.intake.rows.observations import laid_out
from app.intake.table import Reading
from app.isolation import DiedError, Isolated
from app.settings import Settings
from app.store import streams
from app.store.errors import StreamChangedError
from app.store.sql.database import Database
from app.store.streams import Stream

log = structlog.get_logger(__name__)

LARGE_BYTES, LARGE_PACKED_BYTES = 4 << 20, 256 << 10
"""Reading more would keep this process's other requests waiting for the interpreter."""
_LARGE_AT_ONCE = threading.BoundedSemaphore(2)


def accept(
    settings: Settings,
    database: Database,
    stream: Stream,
    file: File,
    options: Options,
    choices: Choices,
) -> Response:
    def reading_for(stream: Stream) -> Reading:
        reading = options.reading(file, stream.config.mapping if choices.mapped else None)
        choices.check(reading.mapping)
        return reading

    reading = reading_for(stream)
    large = LARGE_PACKED_BYTES if archives.is_packed(file.data) else LARGE_BYTES
    if len(file.data) < large and not choices.ends_upload:
        data = file.take()
        try:
            return _accept(database, stream, reading, choices, lambda: data)
        except StreamChangedError:  # reading it again is cheap, and its sender might not
            with database.read() as connection:
                changed = streams.get(connection, stream.name)
            if changed.config.kind != stream.config.kind or choices.upload:
                raise
            return _accept(database, changed, reading_for(changed), choices, lambda: data)
    context = multiprocessing.get_context("spawn")
    arguments = settings, stream, reading, choices
    with _LARGE_AT_ONCE, Isolated(context, _apart, *arguments, data=file.take()) as reader:
        try:
            return reader.result()
        except DiedError as error:
            log.error("the process of a large post died", cause=str(error))
            if not error.is_fatal:
                return problems.problem(503, "the server was stopped while reading it; send again")
            return problems.problem(413, "the server ran out of memory for it; send it in parts")


def _apart(settings: Settings, *arguments: Any) -> Response:
    logs.configure(settings.log_level)
    raise_gc_threshold()
    try:
        database = Database(settings.database)
        database.keep_more_in_memory()
        return _accept(database, *arguments)
    except Exception as error:
        if (response := problems.response_to(error)).status_code == 500:
            log.exception("a large post failed")
        return response


def _accept(
    database: Database,
    stream: Stream,
    reading: Reading,
    choices: Choices,
    body: Callable[[], bytes],
) -> Response:
    receipt = _receipt(Destination(database, stream, choices), reading, body)
    is_preview = "read_as" in receipt
    answer = (Preview if is_preview else Receipt).model_validate(
        receipt | {"mapping": reading.mapping}
    )
    text = answer.model_dump_json(exclude={"withdrawn", "streams"} - receipt.keys())
    return Response(text, 200 if is_preview else 202, media_type="application/json")


def _receipt(
    destination: Destination, reading: Reading, body: Callable[[], bytes]
) -> storing.Receipt:
    stream, choices = destination.stream, destination.choices
    table = read_table(body(), reading, stream.config.kind)
    table = laid_out(table, stream.reading, stream.map, datetime.now(UTC))
    if reading.mapping.split:
        return splitting.store(destination, table, reading.mapping.split)
    batch = destination.read(table)
    heard = destination.heard_in(table, batch)
    del table
    if not choices.dry_run or choices.upload:
        refuse_bad_rows(batch.problems, choices.partial and not choices.upload, batch.replaces)
    elif batch.replaces and batch.problems:
        batch.warn(NOT_IN_PART)
    if choices.upload:
        upload = f"{choices.caller.id}/{choices.upload}"
        if choices.more:
            return destination.set_aside(batch, upload)
        destination.join_earlier_parts(batch, upload)
    return destination.store(batch, heard)
