"""A file that comes in parts, and is stored with the last."""

from dataclasses import replace

import polars as pl

from app.api.posts.choices import Choices
from app.api.posts.storing import Destination
from app.intake import receipts
from app.intake.applying.observations import Framed, Observations
from app.intake.origin import Uploaded
from app.intake.problems import Problems
from app.intake.receipts import Receipt
from app.store.observations import parts, uploads
from core.streams.schemas import SCHEMAS

_PASSED = "is_passed_over"
"""A part's rows have this flag, since it also holds the cases that its plan left out."""


def name_of(choices: Choices) -> str:
    return f"{choices.caller.id}/{choices.upload}"


def set_aside(to: Destination, found: Observations) -> Receipt:
    """Its rows are counted in the receipt of the last part."""
    body, size = parts.packed(_flagged(found)), len(found.rows)
    with to.database.write() as connection:
        uploads.add(connection, to.stream, name_of(to.choices), to.choices.part, body)
    found.warnings.append(f"{size:,} rows wait for the upload's last part")
    rest = replace(found, rows=[], received=found.received - size)
    return receipts.of_reading(rest) | {"version": to.stream.version}


def with_earlier_parts(to: Destination, last: Observations) -> Observations:
    found = _joined(last, [*_parts(to, to.choices.part - 1), _flagged(last)])
    found.received += len(found.rows) - len(last.rows)
    found.sources = last.sources | {*found.frame["source"].unique()}
    times = found.frame["period" if found.kind == "counts" else "time"].drop_nulls().sort()
    if len(times):
        time_of = to.stream.config.time_at if found.kind == "counts" else int
        found.span = time_of(times[0]), time_of(times[-1])
    return found


def as_declared(to: Destination, file: Uploaded) -> Observations:
    """The rows were checked as their parts came."""
    sent, problems = _parts(to, file.parts), Problems()
    if file.passed_over:
        name, last = file.passed_over
        other = replace(to, stream=to.model or to.stream, choices=replace(to.choices, upload=name))
        sent += [keys.with_columns(pl.lit(True).alias(_PASSED)) for keys in _parts(other, last)]
    for row, field, detail in file.refused:
        problems.add([min(max(row or 0, 0), 1 << 31)], field, detail)
    described = Observations(
        rows=[],
        received=file.received,
        problems=problems,
        warnings=[],
        how={"format": "csv", "columns": file.columns},
        rejected=file.rejected,
        filtered=file.filtered,
        kind=to.stream.config.kind,
        adds=to.stream.config.kind == "counts" and file.origin.plan.reports == "add",
        replaces=file.replaces,
        span=file.span,
        sources={*file.sources},
        has_own_ids=file.has_own_ids,
    )
    return _joined(described, [_flagged(described), *sent])


def _parts(to: Destination, last: int) -> list[pl.DataFrame]:
    with to.database.read(long=True) as connection:
        return [
            *map(parts.loaded, uploads.bodies(connection, to.stream, name_of(to.choices), last))
        ]


def _flagged(found: Observations) -> pl.DataFrame:
    rows = [found.frame.with_columns(pl.lit(False).alias(_PASSED))]
    if found.passed_over is not None:
        rows.append(found.passed_over.with_columns(pl.lit(True).alias(_PASSED)))
    return pl.concat(rows, how="diagonal")


def _joined(found: Observations, frames: list[pl.DataFrame]) -> Observations:
    rows = pl.concat(frames, rechunk=True)
    passed_over = rows.filter(_PASSED)
    return replace(
        found,
        rows=Framed(rows.filter(~pl.col(_PASSED)).select(*SCHEMAS[found.kind])),
        passed_over=passed_over["source", "id", "time"] if len(passed_over) else None,
    )
