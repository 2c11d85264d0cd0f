"""From the body of a post to its receipt. A large one is handled by a process of its own."""

import multiprocessing
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Any

import structlog
from starlette.responses import Response

from app import logs
from app.api.files.uploads import File, Options
from app.api.middleware import problems
from app.api.schemas.receipts import Preview, Receipt
from app.intake.formats import archives
from app.intake.formats.detection import read_table
from app.intake.packed import in_parts, raise_gc_threshold
from app.intake.problems import counted
from app.intake.rows.counts import read_counts
from app.intake.rows.events import read_events
from app.intake.rows.export import EXPIRED, SAMPLE_ROWS, STALE, STRAY, row_of
from app.intake.rows.fields import Batch
from app.intake.table import Reading
from app.isolation import DiedError, Isolated
from app.settings import Settings
from app.store.messages import rekeying
from app.store.observations import staging, writing
from app.store.observations.feed import StoredFeed
from app.store.sql.database import Database
from app.store.streams import Stream
from core.streams.beginning import leading_gap

log = structlog.get_logger(__name__)

LARGE_BYTES, LARGE_PACKED_BYTES = 4 << 20, 256 << 10
"""Reading more would keep this process's other requests waiting for the interpreter."""
_LARGE_AT_ONCE = threading.BoundedSemaphore(2)


@dataclass(frozen=True, slots=True)
class Choices:
    """What a post asks for, besides how its file is read."""

    source: str | None
    partial: bool
    keep_distant: bool
    mapped: bool
    dry_run: bool
    more: bool | None
    sum_repeats: bool = False
    zero_negatives: bool = False


def accept(
    settings: Settings,
    database: Database,
    stream: Stream,
    file: File,
    options: Options,
    choices: Choices,
) -> Response:
    reading = options.reading(file, stream.config.mapping if choices.mapped else None)
    if len(file.data) < (LARGE_PACKED_BYTES if archives.is_packed(file.data) else LARGE_BYTES):
        return _accept(settings, database, stream, reading, choices, file.take())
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
        return _accept(settings, Database(settings.database), *arguments)
    except Exception as error:
        if (response := problems.response_to(error)).status_code == 500:
            log.exception("a large post failed")
        return response


def _accept(
    settings: Settings,
    database: Database,
    stream: Stream,
    reading: Reading,
    choices: Choices,
    data: bytes,
) -> Response:
    batch = _read(stream, reading, choices, data)
    rows = batch.rows if choices.partial or choices.dry_run else batch.whole()
    ordered = in_parts(rows.in_key_order(), staging.PART)
    parts = rekeying.under_present_ids(database, settings.digest_keys, stream, ordered)
    warnings, written = batch.warnings, _write(database, stream, parts, len(rows), choices)
    if written.stale:
        warnings.append(f"{written.stale:,} {STALE}")
    if written.filtered:
        expired = counted(written.filtered, "row is", "rows are")
        warnings.append(f"{expired} {EXPIRED}")
    if written.reaches_back and not choices.dry_run:
        warnings += _questions(database, stream)
    receipt = {
        "version": written.version,
        "received": batch.received,
        "created": written.created,
        "updated": written.updated,
        "unchanged": written.unchanged + batch.received - batch.rejected - len(rows),
        "rejected": batch.rejected,
        "filtered": written.filtered,
        "errors": problems.listed(batch.problems),
        "warnings": warnings,
    }
    if not choices.dry_run:
        return _answer(Receipt.model_validate(receipt), 202)
    sample = [row_of(row, stream.config) for row in islice(rows, SAMPLE_ROWS)]
    return _answer(Preview.model_validate(receipt | {"read_as": batch.how, "sample": sample}), 200)


def _answer(receipt: Receipt, status: int) -> Response:
    return Response(receipt.model_dump_json(), status, media_type="application/json")


def _read(stream: Stream, reading: Reading, choices: Choices, data: bytes) -> Batch[Any]:
    table, config, now = (
        read_table(data, reading, stream.config.kind),
        stream.reading,
        datetime.now(UTC),
    )
    shared: dict[str, Any] = {
        "source": choices.source,
        "extent": stream.extent,
        "keep_distant": choices.keep_distant,
    }
    if config.kind == "events":
        return read_events(table, config, stream.map, now, **shared)
    assert stream.map is not None
    shared |= {"sum_repeats": choices.sum_repeats, "zero_negatives": choices.zero_negatives}
    return read_counts(table, config, stream.map, now, **shared)


def _write(
    database: Database, stream: Stream, parts: Iterator[list[Any]], rows: int, choices: Choices
) -> writing.Written:
    if choices.dry_run:
        with database.read(long=True) as connection:
            return writing.preview(connection, stream, parts)
    if rows > staging.MOST_AT_ONCE:
        return staging.write(database, stream, parts, choices.more)
    ready = [row for part in parts for row in part]
    with database.write() as connection:
        return staging.write_small(connection, stream, ready, choices.more)


def _questions(database: Database, stream: Stream) -> list[str]:
    with database.read() as connection:
        gap = leading_gap(StoredFeed(connection, stream), stream.config)
    return [f"{gap.described(stream.config)}; {STRAY}"] if gap else []
