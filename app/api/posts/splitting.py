"""One post for many streams: a file that is split by a column."""

from collections import ChainMap
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from fastapi import HTTPException

from app.api.middleware import problems
from app.api.posts.storing import Destination, Receipt
from app.intake.rows.batch import Batch, refuse_bad_rows
from app.intake.rows.export import SAMPLE_ROWS, TALLIES
from app.intake.rows.layouts import split
from app.intake.table import Table
from app.store import audit, splits
from app.store.keys import Key
from app.store.splits import Target
from app.store.sql.database import Database
from app.store.streams import Stream


def targets(
    database: Database, caller: Key, model: Stream, column: str, values: Iterable[str]
) -> dict[str, Target]:
    """The streams of these values, and of earlier ones, that the caller may write to."""
    with database.read() as connection:
        found = splits.targets(connection, model, column, wanted := list(values))
    # One that is made now is covered by whatever covers its template.
    covered = {n: target for n, target in found.items() if target.is_new or caller.covers(n)}
    for name, target in found.items():
        if target.value in wanted and name not in covered:
            raise HTTPException(403, f"this key is limited to other streams than {name}")
        if target.is_new and caller.role != "admin":
            detail = f"there is no stream {name} yet, and only an admin key may make one"
            raise HTTPException(403, f"{detail}; or leave its rows out with where={column}!=VALUE")
    return covered


def create(
    database: Database, caller: Key, model: Stream, found: dict[str, Target]
) -> dict[str, Stream]:
    """All the streams, once the new ones are stored."""
    streams = {name: target.stream for name, target in found.items()}
    if new := [name for name, target in found.items() if target.is_new]:
        with database.write(alone=True) as connection:
            streams |= {name: splits.create(connection, model, found[name]) for name in new}
            path = f"/v1/streams/{model.name}"
            audit.record(connection, caller, "split_stream", path, {"streams": new})
    return streams


def store(model: Destination, table: Table, column: str) -> Receipt:
    """Every stream's rows are checked before any stream is made or changed."""
    choices, pieces = model.choices, split.by_column(table, column)
    found = targets(model.database, choices.caller, model.stream, column, pieces.values)
    batches: dict[str, Batch[Any]] = {}
    for name, target in found.items():
        if target.value in pieces.values or table.reading.mapping.replace:
            batches[name] = replace(model, stream=target.stream).read(pieces.take(target.value))
            batches[name].rows.compact()
    bad = table.problems.joined(batch.problems for batch in batches.values())
    streams = {name: target.stream for name, target in found.items()}
    if not choices.dry_run:
        refuse_bad_rows(bad, choices.partial, bool(table.reading.mapping.replace))
        for name, batch in batches.items():
            (destination := replace(model, stream=streams[name])).claim(batch)
            destination.vanished(batch)
        streams = create(model.database, choices.caller, model.stream, found)
    heard, receipts = model.heard_in(table, next(iter(batches.values()), None)), {}
    for name, stream in streams.items():
        if name in batches:
            receipts[name] = replace(model, stream=stream).store(batches[name], heard)
        else:  # the file has no case for it, and that too is a report
            replace(model, stream=stream).hear(heard)
    total: Receipt = {
        tally: sum(receipt.get(tally, 0) for receipt in receipts.values())
        for tally in ("received", *TALLIES, *["withdrawn"] * bool(table.reading.mapping.replace))
    }
    total["received"] += pieces.filtered + len(table.problems)
    total["filtered"] += pieces.filtered
    total["rejected"] += len(table.problems)
    warnings = split.said_once({name: receipt["warnings"] for name, receipt in receipts.items()})
    total |= {
        "version": model.stream.version,
        "errors": problems.listed(bad),
        "error_count": len(bad),
        "warnings": pieces.warnings + warnings,
        "streams": [
            receipt | {"name": name, "value": found[name].value, "is_new": found[name].is_new}
            for name, receipt in receipts.items()
        ],
    }
    if not choices.dry_run:
        return total
    samples = chain.from_iterable(receipt["sample"] for receipt in receipts.values())
    return total | {
        "read_as": dict(
            ChainMap(*(batch.how for batch in batches.values()), table.how, {"columns": {}})
        ),
        "sample": list(islice(samples, SAMPLE_ROWS)),
        "cases": sum(receipt["cases"] for receipt in receipts.values()),
    }
