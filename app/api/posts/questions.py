"""Doubts about a post that only a look at the stream can raise."""

from itertools import islice
from typing import Any

from app.intake.problems import counted
from app.intake.rows import export
from app.intake.rows.batch import Batch
from app.intake.values import marks
from app.store.observations import overlaps, sources
from app.store.observations.feed import StoredFeed
from app.store.observations.replacing import Vanished
from app.store.observations.writing import Written
from app.store.sql.database import Database
from app.store.streams import Stream
from core.reporting.beginning import after_strays

_LEAST_ROWS = 100
"""Smaller posts of JSON are a live feed's, which must not pay for these looks."""
_CASES, _CELLS = 10_000, 20
"""That are looked up."""


def before(database: Database, stream: Stream, batch: Batch[Any], source: str | None) -> list[str]:
    """Whether the rows would count again what is stored. One `source` hears nothing of others."""
    is_small_json = batch.how["format"].startswith("json") and len(batch.rows) < _LEAST_ROWS
    if stream.config.kind == "events":
        has_sources = source is None and stream.extent and "source" in batch.how["columns"]
        return _of_sources(database, stream, batch) if has_sources and len(batch.rows) > 1 else []
    if not stream.extent or is_small_json or batch.replaces:
        return []
    rows = batch.rows.at_end()
    strata = {row.stratum for row in rows}
    with_cases = [row for row in rows if row.cases]
    with database.read_once() as connection:
        found = overlaps.strata_of(connection, stream, with_cases[:: len(with_cases) // _CELLS + 1])
    for stored in found:
        if stored and stored.isdisjoint(strata) and _are_whole(stored) != _are_whole(strata):
            return [export.BY_STRATUM_TOO]
    return []


def _are_whole(strata: set[str]) -> bool:
    return all(not stratum or marks.may_be_total(stratum) for stratum in strata)


def _of_sources(database: Database, stream: Stream, batch: Batch[Any]) -> list[str]:
    rows = list(islice(batch.rows, 0, None, len(batch.rows) // _CASES + 1))
    with database.read() as connection:
        known = sources.names(connection, stream)
        if len({*known, *(row.source for row in rows)}) < 2:
            return []
        again = overlaps.under_other_sources(connection, stream, rows, known)
    some = "at least " * (len(rows) < len(batch.rows))
    return (
        [f"{some}{counted(again, 'case has', 'cases have')} {export.NEW_SOURCE}"] if again else []
    )


def after(
    database: Database, stream: Stream, batch: Batch[Any], written: Written, is_stored: bool
) -> list[str]:
    warnings = []
    if written.stale:
        warnings.append(f"{written.stale:,} {export.STALE}")
    if written.filtered:
        warnings.append(f"{counted(written.filtered, 'row is', 'rows are')} {export.EXPIRED}")
    if written.superseded and batch.how.get("repeats") == "sum" and "reports" not in batch.how:
        warnings.append(f"{counted(written.superseded, 'row')} {export.NOT_ADDED}")
    if written.moved > max(1, (written.updated + written.unchanged) / 2) and not batch.replaces:
        warnings.append(f"{written.moved:,} rows took {export.MOVED}")
    if written.reaches_back and is_stored:
        with database.read() as connection:
            if gap := after_strays(StoredFeed(connection, stream), stream.config, stream.map):
                warnings.append(f"{gap.described(stream.config)}; {export.STRAY}")
    return warnings


def of_withdrawal(stream: Stream, found: Vanished, first: str, last: str) -> str:
    things = "counts with cases" if stream.config.kind == "counts" else "cases"
    return (
        f"the file would withdraw {found.with_cases:,} of the {found.in_scope:,} {things} that "
        f"{stream.name} has from its source for {first} to {last}; {export.MOST}"
    )


def of_replacement(found: Vanished) -> list[str]:
    """About a file that is accepted."""
    warnings = []
    if found.later:
        rows = counted(found.later, "stored row stays", "stored rows stay")
        warnings.append(f"{rows} because of a date {export.LATER}")
    if found.is_most_cases and not found.is_most:
        warnings.append(f"the withdrawn rows hold {found.cases:,} cases, {export.MOST_CASES}")
    return warnings
