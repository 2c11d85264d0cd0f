"""Refusing a database that could not keep what the service stores."""

import sqlite3

from app.store.errors import ConflictError

OLDEST_SQLITE = (3, 35, 5)
"""3.35.0 brought `RETURNING` and `DROP COLUMN`. Before 3.35.5, the latter could corrupt a file."""
ENCODINGS = ("UTF8", "SQL_ASCII")
"""The second converts nothing, so it keeps UTF-8 as it is sent."""


class UnsuitableError(ConflictError):
    pass


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise UnsuitableError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and a data folder or a backup needs "
            f"{'.'.join(map(str, OLDEST_SQLITE))} or later. Install epivigia under a Python that "
            "brings its own SQLite, as those of uv and conda-forge do, or use the container image"
        )


def check_encoding(encoding: str) -> None:
    if encoding not in ENCODINGS:
        raise UnsuitableError(
            f"the database's encoding is {encoding}, which cannot hold every name. Make one with "
            "`createdb --encoding UTF8 --template template0`, and move any data there with pg_dump"
        )
