"""Who may call what. A route with no `allow` is for admin keys that are not limited to streams."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request

from app.api.context import Service
from app.store import audit
from app.store.keys import Key, Role
from app.store.sql.database import Connection, Database

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_ROLES: dict[Callable[..., Any], set[Role]] = {}


def allow(*roles: Role) -> Callable[[Endpoint], Endpoint]:
    """Open a route to these roles besides admin, and to keys that are limited to streams.

    An investigator may do all that `read` may. A `{stream}` in its path is checked here. Any other
    stream it touches, the route must check.
    """

    def mark(endpoint: Endpoint) -> Endpoint:
        _ROLES[endpoint] = {"admin", *roles}
        if "read" in roles:
            _ROLES[endpoint].add("investigator")
        return endpoint

    return mark


async def _caller(request: Request) -> Key:
    key: Key = request.state.key
    return key


Caller = Annotated[Key, Depends(_caller)]


async def authorise(request: Request) -> None:
    key: Key = request.state.key
    roles = _ROLES.get(request.scope["endpoint"])
    if key.role not in (roles or {"admin"}):
        raise HTTPException(403, f"a key with the role `{key.role}` may not do this")
    if roles is None and key.streams is not None:
        raise HTTPException(403, "a key that is limited to some streams may not do this")
    if "stream" in request.path_params:
        require_stream(key, request.path_params["stream"])


def require_stream(key: Key, stream: str) -> None:
    if not key.covers(stream):
        raise HTTPException(403, "this key is limited to other streams")


@dataclass(frozen=True, slots=True)
class Auditor:
    database: Database
    key: Key
    action: str
    target: str

    @contextmanager
    def change(self, **detail: Any) -> Iterator[tuple[Connection, dict[str, Any]]]:
        """A transaction that ends with its entry in the audit trail, and that entry's detail."""
        with self.database.write(alone=True) as connection:
            yield connection, detail
            audit.record(connection, self.key, self.action, self.target, detail)

    def note(self, **detail: Any) -> None:
        """An entry for a look, which changes nothing."""
        with self.database.write() as connection:
            audit.record(connection, self.key, self.action, self.target, detail)


async def _auditor(request: Request, service: Service) -> Auditor:
    action = request.scope["endpoint"].__name__
    return Auditor(service.database, request.state.key, action, request.scope["path"])


Audited = Annotated[Auditor, Depends(_auditor)]
