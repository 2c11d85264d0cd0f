"""The admin key and the digest key, as files that only their owner can read."""

import fcntl
import os
import secrets
from pathlib import Path

from pydantic import SecretStr

from app.cli.failure import CommandError
from app.settings import Settings, revealed

ADMIN, DIGEST = "admin.key", "digest.key"


def make_data_folder(settings: Settings) -> None:
    try:
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise CommandError(f"cannot use {settings.data} for data: {error.strerror}") from None


def new_key() -> str:
    return f"epv_{secrets.token_urlsafe(32)}"


def read(path: Path) -> str | None:
    """None if there is no such file, or it is empty."""
    try:
        return path.read_text().strip() or None
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, UnicodeError) as error:
        raise CommandError(f"cannot use {path}: {getattr(error, 'strerror', 'not text')}") from None


def keep(path: Path, key: str | None = None) -> str:
    """The file's key. If it has none, it gets this one or a new one.

    It is synced before anything is stored under it, and the same for processes that start together.
    """
    if found := read(path):
        return found
    try:
        with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if not (found := file.read().strip()):
                found = key or new_key()
                os.fchmod(file.fileno(), 0o600)
                file.write(f"{found}\n")
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        raise CommandError(f"cannot use {path}: {error.strerror}") from None
    return found


def admin_key(settings: Settings) -> str | None:
    return revealed(settings.admin_key) or read(settings.data / ADMIN)


def digest_key(settings: Settings) -> str | None:
    key = revealed(settings.digest_key) or read(settings.data / DIGEST)
    if key and key == admin_key(settings):
        raise CommandError("the digest key must not be the admin key; give it a value of its own")
    return key


def with_keys(settings: Settings) -> Settings:
    """Each key from the environment, else the one kept in the data folder, made at first start.

    Processes that are given both a database and an admin key may share no folder, or have none that
    lasts. A digest key made there would differ between them, so none is made.
    """
    keys = {"admin_key": admin_key(settings), "digest_key": digest_key(settings)}
    if not (settings.database_url and settings.admin_key):
        for name, file in (("admin_key", ADMIN), ("digest_key", DIGEST)):
            if not keys[name]:
                make_data_folder(settings)
                keys[name] = keep(settings.data / file)
    return settings.model_copy(update={name: SecretStr(key) for name, key in keys.items() if key})
