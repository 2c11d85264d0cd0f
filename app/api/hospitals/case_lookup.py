"""Finding a stored case by its id, or by a number that a hospital gave it."""

from typing import NamedTuple

from app.api.context import Services
from app.api.hospitals import digest_key
from app.intake.messages.reports import KeyKind, numbered
from app.intake.problems import InputError
from app.store.messages import statements
from app.store.observations import lookup
from app.store.sql.database import Connection
from app.store.streams import Stream

_KINDS: dict[str, tuple[KeyKind, ...]] = {
    "visit": ("visit",),
    "order": ("order", "placer", "specimen"),
    "resource": ("resource",),
}


class Asked(NamedTuple):
    by: str
    value: str
    issuer: str


def question(issuer: str, **keys: str | None) -> Asked:
    given = [Asked(by, value, issuer) for by, value in keys.items() if value]
    if len(given) != 1:
        raise InputError.single("a case is looked up by one of id, visit, order and resource")
    if given[0].by in ("visit", "order") and not issuer:
        raise InputError.single("is needed with a visit or an order", field="issuer")
    return given[0]


def find(
    service: Services, connection: Connection, stream: Stream, asked: Asked, source: str | None
) -> list[lookup.Stored]:
    if asked.by == "id":
        return lookup.find(connection, stream, source=source, id=asked.value)
    names = [numbered(kind, asked.issuer, asked.value) for kind in _KINDS[asked.by]]
    if not statements.any_in(connection, stream):
        return []
    secret = digest_key.stored(service, connection)
    return lookup.named(connection, stream, {*map(secret.digest, names)}, source) if secret else []
