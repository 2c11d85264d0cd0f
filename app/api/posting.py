"""From the body of a post to its receipt. A large one is handled by a process of its own."""

import gc
import hashlib
import multiprocessing
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import structlog
from starlette.responses import Response

from app import logs
from app.api.files import downloads
from app.api.files.uploads import File, Options
from app.api.middleware import problems
from app.api.posts import uploading
from app.api.posts.choices import Choices
from app.api.posts.files import PostedFile
from app.api.posts.storing import Destination
from app.api.schemas.receipts import Preview, Receipt
from app.intake import loading, receipts, refused
from app.intake.applying import plain, reporters
from app.intake.formats import archives
from app.intake.formats.detection import read_table
from app.intake.origin import Origin, Uploaded
from app.intake.problems import Problems
from app.intake.table import Reading
from app.isolation import DiedError, Isolated
from app.settings import Settings
from app.store import streams
from app.store.errors import StreamChangedError
from app.store.imports import plans
from app.store.observations import uploads
from app.store.sql.database import Database
from app.store.streams import Stream
from core.streams.column_mapping import ColumnMapping
from core.streams.reporting_cadence import Heard

log = structlog.get_logger(__name__)

LARGE_BYTES, LARGE_PACKED_BYTES = 4 << 20, 256 << 10
"""Reading more would keep this process's other requests waiting for the interpreter."""
_LARGE_AT_ONCE = threading.BoundedSemaphore(2)
_LIVE = Origin()


def accept(
    settings: Settings,
    database: Database,
    stream: Stream,
    file: File,
    options: Options,
    choices: Choices,
) -> Response:
    def work_for(stream: Stream) -> Callable[..., Response]:
        reading = options.reading(file, stream.config.mapping if choices.mapped else None)
        choices.check(reading.mapping)
        return partial(_of_body, reading=reading, name=file.name)

    work = work_for(stream)
    large = LARGE_PACKED_BYTES if archives.is_packed(file.data) else LARGE_BYTES
    if len(file.data) >= large or (choices.ends_upload and _is_large(database, stream, choices)):
        return _isolated(settings, stream, choices, work, file.take)
    data = file.take()
    try:
        return work(Destination(database, stream, choices), lambda: data)
    except StreamChangedError:  # reading it again is cheap, and its sender might not
        with database.read() as connection:
            changed = streams.get(connection, stream.name)
        if changed.config.kind != stream.config.kind or choices.upload:
            raise
        return work_for(changed)(Destination(database, changed, choices), lambda: data)


def accept_upload(settings: Settings, to: Destination, file: Uploaded) -> Response:
    if _is_large(to.database, to.stream, to.choices):
        work = partial(_of_upload, file=file, model=to.model)
        return _isolated(settings, to.stream, to.choices, work, lambda: None)
    return _of_upload(to, file, to.model)


def _is_large(database: Database, stream: Stream, choices: Choices) -> bool:
    with database.read() as connection:
        return uploads.size(connection, stream, uploading.name_of(choices)) >= LARGE_PACKED_BYTES


def _isolated(
    settings: Settings,
    stream: Stream,
    choices: Choices,
    work: Callable[..., Response],
    take: Callable[[], bytes | None],
) -> Response:
    context, arguments = multiprocessing.get_context("spawn"), (settings, stream, choices, work)
    with _LARGE_AT_ONCE, Isolated(context, _apart, *arguments, data=take()) as reader:
        try:
            return reader.result()
        except DiedError as error:
            log.error("the process of a large post died", cause=str(error))
            if not error.is_fatal:
                return problems.problem(503, "the server was stopped while reading it; send again")
            return problems.problem(413, "the server ran out of memory for it; send it in parts")


def _apart(
    settings: Settings, stream: Stream, choices: Choices, work: Callable[..., Response], *body: Any
) -> Response:
    logs.configure(settings.log_level)
    gc.set_threshold(250_000)  # else the cycle collector takes a third of the time
    try:
        database = Database(settings.database)
        database.keep_more_in_memory()
        return work(Destination(database, stream, choices), *body)
    except Exception as error:
        if (response := problems.response_to(error)).status_code == 500:
            log.exception("a large post failed")
        return response


def _of_body(to: Destination, body: Callable[[], bytes], reading: Reading, name: str) -> Response:
    data, choices = body(), to.choices
    if not (choices.upload or choices.dry_run) and (rows := plain.read(data, reading, to.target())):
        heard = reporters.heard_in_rows(rows, choices.source)
        return _answer(to.store(rows, _LIVE, heard), rows.problems, reading.mapping)
    pinned, digest = [], hashlib.sha256(data).hexdigest()
    if choices.mapped:
        with to.database.read_once() as connection:
            pinned = plans.of(connection, to.stream, choices.source)
    read = partial(read_table, data, subject=to.stream.config.kind)
    file = PostedFile(to, loading.table_under(read, reading, pinned), pinned)
    del data, read
    if choices.wants_refused:
        chunks = refused.as_csv(file.load.table, file.load.problems)
        return downloads.of_bytes("refused.csv", "text/csv", b"".join(chunks))
    return _answer(file.receipt(name, digest), file.load.problems, file.load.proposal.plan)


def _of_upload(to: Destination, file: Uploaded, model: Stream | None) -> Response:
    found, to = uploading.as_declared(to, file), replace(to, model=model)
    return _answer(to.store(found, file.origin, Heard({})), Problems(), file.origin.plan)


def _answer(receipt: receipts.Receipt, bad: Problems, plan: ColumnMapping) -> Response:
    receipt |= {"errors": problems.listed(bad), "error_count": len(bad), "mapping": plan}
    if is_preview := "read_as" in receipt:
        receipt["questions"] = [question.view() for question in receipt["questions"]]
    answer = (Preview if is_preview else Receipt).model_validate(receipt)
    absent = {"withdrawn", "streams", "import_"} - answer.model_fields_set
    text = answer.model_dump_json(exclude=absent, by_alias=True)
    return Response(text, 200 if is_preview else 202, media_type="application/json")
