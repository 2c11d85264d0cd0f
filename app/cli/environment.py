"""What the serving commands need before they start: settings, the data folder, the database."""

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


def with_admin_key(settings: Settings) -> Settings:
    """The key from the environment, else the one kept in the data folder, made at first start."""
    if settings.admin_key:
        return settings
    make_data_folder(settings)
    path = key_file(settings)
    if not path.exists() or not path.read_text().strip():
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(f"epv_{secrets.token_urlsafe(32)}\n")
    return settings.model_copy(update={"admin_key": SecretStr(path.read_text().strip())})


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
