"""What the serving commands need before they start: settings, the data folder, the database."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from app.cli import key_files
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
    if (settings.database_url or "sqlite").startswith("sqlite"):
        _check_sqlite()
    return settings


def _check_sqlite() -> None:
    """Before any folder or key is made."""
    from app.store.sql import suitability

    try:
        suitability.check_sqlite()
    except suitability.UnsuitableError as error:
        raise CommandError(str(error)) from None


def require_redis(settings: Settings) -> None:
    if settings.redis_url is None:
        raise CommandError("set EPIVIGIA_REDIS_URL, or use `epivigia serve`, which brings its own")


@contextmanager
def connected(settings: Settings) -> Iterator["Database"]:
    """As it is, and untouched until it is used."""
    from app.store.errors import ConflictError, NotFoundError
    from app.store.sql import schema
    from app.store.sql.database import UNAVAILABLE, Database

    opened = Database(settings.database)
    try:
        yield opened
    except (schema.SchemaError, ConflictError, NotFoundError) as error:
        raise CommandError(str(error)) from None
    except UNAVAILABLE as error:
        raise CommandError(f"the database failed: {getattr(error, 'orig', error)}") from None
    finally:
        opened.close()


@contextmanager
def database(settings: Settings) -> Iterator["Database"]:
    """It is refused unless it is at this release's format."""
    from app.store.sql import schema

    if settings.database_url is None and not settings.database_file.exists():
        raise CommandError(
            f"there is no database in {settings.data}; name the data folder, set "
            "EPIVIGIA_DATABASE_URL, or run `epivigia migrate`"
        )
    with connected(settings) as opened:
        schema.require_current(opened)
        yield opened


def migrate(settings: Settings) -> None:
    """Where the admin key has served as the digest key, the digest key takes its place."""
    from app.store.sql import schema

    key, admin_key = key_files.digest_key(settings), key_files.admin_key(settings)
    if settings.database_url is None:
        key_files.make_data_folder(settings)
        key = key or key_files.keep(settings.data / key_files.DIGEST)
    with connected(settings) as opened:
        schema.migrate(opened, key, admin_key)
        opened.ping()


def check_database(settings: Settings) -> None:
    with database(settings) as opened:
        opened.ping()


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise CommandError(f"cannot listen on {host} port {port}: {cause}") from None


def check_mllp(settings: Settings) -> None:
    """Before the API starts, so that a port in use or a wrong key is told once and plainly."""
    if not settings.mllp_port:
        return
    from app.api.hospitals.mllp import listeners_key

    listen(settings.mllp_host, settings.mllp_port).close()
    with database(settings) as opened:
        if listeners_key(settings, opened) is None:
            fault = "is unknown, revoked or of another role" if settings.mllp_key else "is not set"
            raise CommandError(
                f"MLLP needs a `write` key of its own, and EPIVIGIA_MLLP_KEY {fault}; make one "
                "with `epivigia keys create MLLP --role write --all-sources`, or unset "
                "EPIVIGIA_MLLP_PORT"
            )


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
