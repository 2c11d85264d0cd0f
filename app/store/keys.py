"""API keys. Only their digests are stored."""

import hashlib
import secrets
import time
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from sqlalchemy import Row, bindparam, func, insert, select, update

from app.store import grants
from app.store.errors import NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.tables import keys
from core.config import Config
from core.streams.settings import NAME

Role = Literal["admin", "investigator", "read", "write"]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]


class Grant(Config):
    name: Label = Field(description="Whose it is, for the audit trail.")
    role: Role
    streams: list[Annotated[str, Field(pattern=NAME)]] | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="Else all. A template of `split` covers its streams.",
    )
    source: Label | None = Field(None, description="For `write`: the only source it may send as.")
    all_sources: bool = Field(
        False,
        description="For `write`: it may send as any source, and look up every sender's cases. "
        "With neither this nor `source`, it has the sources that it is the first to send as.",
    )

    @model_validator(mode="after")
    def _source_goes_with_write(self) -> Self:
        if self.source is not None and self.role != "write":
            raise ValueError("`source` goes only with the role `write`")
        if self.all_sources and (self.role != "write" or self.source is not None):
            raise ValueError("`all_sources` goes only with the role `write`, and with no `source`")
        if self.source is not None and self.source != self.source.strip():
            raise ValueError("`source` must not begin or end with a space")
        return self


@dataclass(frozen=True, slots=True)
class Key:
    id: str
    name: str
    role: Role
    streams: list[str] | None = None
    source: str | None = None
    all_sources: bool = False

    @property
    def sees_cases(self) -> bool:
        return self.role in ("admin", "investigator")

    @property
    def takes_sources(self) -> bool:
        """Whether it has only those that it is the first to send as."""
        return self.role == "write" and self.source is None and not self.all_sources

    def covers(self, stream: str) -> bool:
        return self.streams is None or stream in self.streams


ADMIN = Key("admin", "the admin key", "admin")

TRUSTED_SECONDS = 0.2
"""For how long a process may go by what `find` said, counted from before it asked."""

_VALID = select(*keys.c["public_id", "name", "role", "streams", "source", "all_sources"]).where(
    keys.c.digest == bindparam("digest"), keys.c.revoked_at.is_(None)
)


def _digest(secret: str) -> str:
    # Keys are 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


def _view(row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "name": row.name,
        "role": row.role,
        "streams": row.streams,
        "source": row.source,
        "all_sources": row.all_sources,
        "created_at": moments.text(row.created_at),
        "revoked_at": moments.text(row.revoked_at),
    }


def add(connection: Connection, grant: Grant) -> dict[str, Any]:
    """The only answer that holds the key."""
    secret = f"epv_{secrets.token_urlsafe(32)}"
    columns = {
        "public_id": f"key_{secrets.token_hex(10)}",
        "digest": _digest(secret),
        "created_at": now(),
        "streams": grants.meant(connection, grant.streams, may_make=grant.role == "admin"),
    }
    row = connection.execute(insert(keys).returning(keys), grant.model_dump() | columns).one()
    return _view(row) | {"key": secret}


def find(connection: Connection, secret: str) -> Key | None:
    row = connection.execute(_VALID, {"digest": _digest(secret)}).first()
    return Key(*row) if row else None


def get(connection: Connection, public_id: str) -> dict[str, Any]:
    row = connection.execute(select(keys).where(keys.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("key", public_id)
    return _view(row)


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, dict[str, Any]]]:
    query = select(keys).where(keys.c.id > after).order_by(keys.c.id).limit(limit)
    return [(row.id, _view(row)) for row in connection.execute(query)]


def revoke(connection: Connection, public_id: str) -> None:
    """It stays listed, since the audit trail refers to it."""
    change = update(keys).where(keys.c.public_id == public_id)
    first_time = func.coalesce(keys.c.revoked_at, now())
    if not connection.execute(change.values(revoked_at=first_time)).rowcount:
        raise NotFoundError("key", public_id)


def outwait_trust() -> None:
    """Once a revocation is committed: on return, no process accepts that key."""
    time.sleep(TRUSTED_SECONDS)
