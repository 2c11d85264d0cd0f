"""The keyed digest under which the numbers of visits, orders and patients are stored.

Its secret is random, and is stored only sealed with a key that is kept outside the database. So a
wrong key is always noticed, and one key can take the place of another without changing a digest.
"""

import hashlib
import hmac
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sqlalchemy import delete, insert, select

from app.store.errors import ConflictError
from app.store.sql.database import Connection
from app.store.sql.message_tables import digest_secret

Digest = Callable[[str], str]


class WrongKeyError(ConflictError):
    """Under another secret, every update of a stored case would be counted as a new case."""

    def __init__(self) -> None:
        super().__init__(
            "hospital messages cannot be matched with those stored, because the service lacks "
            "their digest key; the operator must set EPIVIGIA_DIGEST_KEY to it, or restore "
            "digest.key, and restart"
        )


@dataclass(frozen=True, slots=True, repr=False)
class Secret:
    """Once it is unsealed."""

    value: bytes

    def digest(self, text: str) -> str:
        return hmac.digest(self.value, text.encode(), "sha256")[:16].hex()

    @property
    def proof(self) -> bytes:
        return hmac.digest(self.value, b"\0proof", "sha256")

    @classmethod
    def new(cls) -> "Secret":
        return cls(secrets.token_bytes(32))


@lru_cache(16)
def _padded(value: bytes, key: str, salt: bytes) -> bytes:
    """Seals and unseals, with a salt that is used once. Slow, since a person may choose the key."""
    pad = hashlib.scrypt(key.encode(), salt=salt, n=1 << 14, r=8, p=1, dklen=len(value))
    return bytes(a ^ b for a, b in zip(value, pad, strict=True))


def stored(connection: Connection, keys: Sequence[str]) -> Secret | None:
    """None while nothing has been stored under one. Raises if none of these keys unseals it."""
    if (row := connection.execute(select(digest_secret)).first()) is None:
        return None
    for key in keys:
        secret = Secret(_padded(row.sealed, key, row.salt))
        if hmac.compare_digest(secret.proof, row.proof):
            return secret
    raise WrongKeyError


def establish(connection: Connection, keys: Sequence[str]) -> Secret:
    """Make the secret if there is none, and leave it sealed with the first key. Write `alone`."""
    try:
        if secret := stored(connection, keys[:1]):
            return secret
    except WrongKeyError:
        secret = stored(connection, keys[1:])
    secret, salt = secret or Secret.new(), secrets.token_bytes(16)
    forget(connection)
    sealed = _padded(secret.value, keys[0], salt)
    connection.execute(
        insert(digest_secret).values(id=1, salt=salt, sealed=sealed, proof=secret.proof)
    )
    return secret


def in_use(connection: Connection) -> bool:
    return connection.execute(select(digest_secret.c.id)).first() is not None


def forget(connection: Connection) -> None:
    """Stored cases stay, but no later message will meet them."""
    connection.execute(delete(digest_secret))
