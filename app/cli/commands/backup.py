"""`epivigia backup` and `epivigia restore`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import environment, options
from app.cli.failure import CommandError

if TYPE_CHECKING:
    from app.store.sql.database import Database

_DIGEST_KEY = (
    "The backup does not hold the digest key. Wherever it is restored, hospital messages are taken "
    "only with the same digest.key or EPIVIGIA_DIGEST_KEY, or the same admin key if it had neither."
)


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write.", dir_okay=False)],
    data: options.Data = None,
) -> None:
    """Copy everything stored to one file. The service may be running."""
    from app.store.sql.backup import back_up

    if file.exists():
        raise CommandError(f"{file} exists; give a new name")
    with environment.database(environment.load_settings(data)) as database:
        try:
            rows = back_up(database, file)
        except OSError as error:
            raise CommandError(f"cannot write {file}: {error.strerror}") from None
        _remind_of_digest_key(database)
    print(f"Wrote {rows:,} rows to {file}.")


def restore(
    file: Annotated[Path, typer.Argument(help="A backup.", exists=True, dir_okay=False)],
    data: options.Data = None,
) -> None:
    """Load a backup into an empty database, SQLite or PostgreSQL."""
    from app.store.sql import backup

    with environment.database(environment.load_settings(data), migrate=True) as database:
        rows = backup.restore(database, file)
        _remind_of_digest_key(database)
    print(f"Restored {rows:,} rows.")


def _remind_of_digest_key(database: "Database") -> None:
    from app.store.messages import digests

    with database.read() as connection:
        if digests.in_use(connection):
            print(_DIGEST_KEY, file=sys.stderr)
