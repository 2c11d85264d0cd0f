"""The one way to store rows."""

from collections.abc import Callable

import polars as pl

from app.store.imports.comparison import Comparison
from app.store.imports.records import About
from app.store.observations import frames, replacing, staging
from app.store.observations.replacing import Scope
from app.store.observations.writing import Action, Written
from app.store.sql.database import Connection, Database
from app.store.streams import Stream

__all__ = ["About", "Comparison", "Scope", "Written", "store"]


def store(
    database: Database,
    stream: Stream,
    rows: frames.Rows,
    *,
    about: About,
    action: Action = "put",
    scope: Scope | None = None,
    passed_over: pl.DataFrame | None = None,
    more: bool | None = None,
    dry_run: bool = False,
    check: Callable[[Comparison], None] | None = None,
    also: Callable[[Connection], None] | None = None,
) -> Written:
    """`check` may raise to refuse the rows. `also` runs in the transaction that accepts them."""
    with database.read(long=True) as connection:
        comparison = Comparison(connection, stream, rows, action, scope)
        if check:
            check(comparison)
        found = comparison.vanished
        if dry_run:
            comparison.tallies.withdrawn = found.rows if found else 0
            return comparison.tallies
    with database.write() as connection:
        if found:
            replacing.claim(connection, stream, found)
        ready, gone = frames.rows_of(stream, rows), found.bodies if found else []
        written = staging.write_small(connection, stream, ready, more, action, gone)
        if also:
            also(connection)
    written.withdrawn = found.rows if found else 0
    return written
