"""`epivigia backup` and `epivigia restore`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli import environment, key_files, options
from app.cli.failure import CommandError
from app.settings import Settings

KeyFile = Annotated[
    Path | None,
    typer.Option(help="The file for the digest key.", show_default="FILE.key", dir_okay=False),
]


def _beside(file: Path) -> Path:
    return file.with_name(f"{file.name}.key")


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write.", dir_okay=False)],
    data: options.Data = None,
    key_file: KeyFile = None,
) -> None:
    """Copy everything stored to one file, and its digest key to another. The service may run."""
    from app.store.sql.backup import back_up, seal_of

    settings, key_file = environment.load_settings(data), key_file or _beside(file)
    if file.exists():
        raise CommandError(f"{file} exists; give a new name")
    if key_file.resolve() == file.resolve():
        raise CommandError("the digest key needs a file of its own")
    key = key_files.digest_key(settings)
    if key and key_files.read(key_file) not in (None, key):
        raise CommandError(f"{key_file} holds another key; give a new name")
    with environment.database(settings) as database:
        try:
            rows = back_up(database, file)
        except OSError as error:
            raise CommandError(f"cannot write {file}: {error.strerror}") from None
    print(f"Wrote {rows:,} rows to {file}.")
    if (seal := seal_of(file)) is None:
        return
    if not (key and seal.opened(key)):
        print(
            "Warning: the digest key of its hospital cases was not found, so it was not saved. "
            "Run `backup` with the service's EPIVIGIA_DIGEST_KEY or --data.",
            file=sys.stderr,
        )
        return
    key_files.keep(key_file, key)
    print(f"Wrote its digest key to {key_file}. `restore` needs both files; store them apart.")


def restore(
    file: Annotated[Path, typer.Argument(help="A backup.", exists=True, dir_okay=False)],
    data: options.Data = None,
    key_file: KeyFile = None,
    without_key: Annotated[
        bool, typer.Option("--without-key", help="Go on if the digest key is lost for good.")
    ] = False,
) -> None:
    """Load a backup into an empty database, SQLite or PostgreSQL, and install its digest key."""
    from app.store.sql import backup

    settings, key_file = environment.load_settings(data), key_file or _beside(file)
    own, admin = key_files.digest_key(settings), key_files.admin_key(settings)
    with environment.connected(settings) as database:
        seal, given = backup.seal_of(file), key_files.read(key_file)
        former = next(
            (key for key in (given, own, admin) if seal and key and seal.opened(key)), None
        )
        if seal and not (former or without_key):
            raise CommandError(
                "nothing was restored: the backup's hospital cases need their digest key, and "
                f"{key_file} {'holds another key' if given else 'is missing'}. Name the old "
                "installation's digest.key with --key-file, or set EPIVIGIA_DIGEST_KEY. If its "
                "admin key served as the digest key, set that as EPIVIGIA_ADMIN_KEY. If the key is "
                "lost, add --without-key: no message will then update or withdraw those cases, and "
                "one that is sent again will count twice"
            )
        key = own or (former if former != admin else None)
        installs = not own and _has_folder(settings)
        key = key or (key_files.new_key() if installs else None)
        if settings.database_url is None or installs:
            key_files.make_data_folder(settings)
        rows = backup.restore(database, file, key, former)
        if installs:
            key_files.keep(settings.data / key_files.DIGEST, key)
    print(f"Restored {rows:,} rows.")
    if former and installs:
        print(f"The digest key is in {settings.data / key_files.DIGEST}.")
    elif former and not own:
        print(f"Give every API process the key in {key_file} as EPIVIGIA_DIGEST_KEY.")
    elif former and former != own:
        print("Its hospital cases now go by this installation's digest key, so keep that one.")


def _has_folder(settings: Settings) -> bool:
    return settings.database_url is None or "data" in settings.model_fields_set
