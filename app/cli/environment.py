"""What the serving commands need before they start: settings, the data folder, the database."""

import fcntl
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr, ValidationError

from app.cli.failure import CommandError
from app.settings import Settings

if TYPE_CHECKING:
    from app.store.sql.database import Database


def load_settings(data: Path | None = None) -> Settings:
    try:
        settings = Settings() if data is None else Settings(data=data)
    except ValidationError as error:
        first = error.errors()[0]
        raise CommandError(f"EPIVIGIA_{str(first['loc'][0]).upper()}: {first['msg']}") from None
    return settings


def make_data_folder(settings: Settings) -> None:
    try:
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise CommandError(f"cannot use {settings.data} for data: {error.strerror}") from None


def key_file(settings: Settings) -> Path:
    return settings.data / "admin.key"


def digest_key_file(settings: Settings) -> Path:
    return settings.data / "digest.key"


def with_keys(settings: Settings) -> Settings:
    """Each key from the environment, else the one kept in the data folder, made at first start.

    Processes that are given both a database and an admin key may share no folder, or have none that
    lasts. A digest key made there would differ between them, so none is made.
    """
    keys = {}
    if not settings.admin_key:
        keys["admin_key"] = _kept_key(settings, key_file(settings))
    path, has_folder = digest_key_file(settings), not (settings.database_url and settings.admin_key)
    if not settings.digest_key and (has_folder or path.exists()):
        keys["digest_key"] = _kept_key(settings, path)
    return settings.model_copy(update=keys)


def _kept_key(settings: Settings, path: Path) -> SecretStr:
    make_data_folder(settings)
    try:
        if not (path.exists() and path.read_text().strip()):
            _make_key(path)
        return SecretStr(path.read_text().strip())
    except (OSError, UnicodeError) as error:
        raise CommandError(f"cannot use {path}: {getattr(error, 'strerror', 'not text')}") from None


def _make_key(path: Path) -> None:
    """Synced before anything is stored under it, and the same for processes that start together."""
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not file.read().strip():
            file.write(f"epv_{secrets.token_urlsafe(32)}\n")
            file.flush()
            os.fsync(file.fileno())


def require_redis(settings: Settings) -> None:
    if settings.redis_url is None:
        raise CommandError("set EPIVIGIA_REDIS_URL, or use `epivigia serve`, which brings its own")


@contextmanager
def database(settings: Settings, *, migrate: bool = False) -> Iterator["Database"]:
    """At this release's format: brought there, or refused."""
    from app.store.errors import ConflictError, NotFoundError
    from app.store.sql import schema
    from app.store.sql.database import UNAVAILABLE, Database

    if settings.database_url is None:
        if migrate:
            make_data_folder(settings)
        elif not settings.database_file.exists():
            raise CommandError(
                f"there is no database in {settings.data}; name the data folder, set "
                "EPIVIGIA_DATABASE_URL, or run `epivigia migrate`"
            )
    opened = Database(settings.database)
    try:
        (schema.migrate if migrate else schema.require_current)(opened)
        yield opened
    except (schema.SchemaError, ConflictError, NotFoundError) as error:
        raise CommandError(str(error)) from None
    except UNAVAILABLE as error:
        raise CommandError(f"the database failed: {getattr(error, 'orig', error)}") from None
    finally:
        opened.close()


def check_database(settings: Settings, *, migrate: bool) -> None:
    with database(settings, migrate=migrate):
        pass


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise CommandError(f"cannot listen on {host} port {port}: {cause}") from None


def check_mllp(settings: Settings) -> None:
    """Before the API starts, so that a port in use is told once and plainly."""
    if settings.mllp_port:
        listen(settings.mllp_host, settings.mllp_port).close()


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
