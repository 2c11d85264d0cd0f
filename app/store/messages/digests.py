"""The keyed digest under which the numbers of visits, orders and patients are stored.

Its secret is random, and is stored only sealed with a key that is kept outside the database. So a
wrong key is always noticed, and one key can take the place of another without changing a digest.
"""

import hashlib
import hmac
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import delete, insert, select

from app.store.errors import ConflictError
from app.store.sql.database import Connection
from app.store.sql.message_tables import digest_secret

Digest = Callable[[str], str]

_SEAL = select(*digest_secret.c[1:])


class WrongKeyError(ConflictError):
    """Under another secret, every update of a stored case would be counted as a new case."""

    DETAIL = (
        "the service lacks the digest key of its hospital cases; the operator must set "
        "EPIVIGIA_DIGEST_KEY to it or restore digest.key, and restart. If it was the admin key, "
        "set a new one and run `epivigia migrate` with both"
    )

    def __init__(self) -> None:
        super().__init__(self.DETAIL)


class NoKeyError(WrongKeyError):
    """The large set-up has no folder in which to make one."""

    DETAIL = (
        "hospital messages need a digest key of their own; the operator must set "
        "EPIVIGIA_DIGEST_KEY, such as to the output of `openssl rand -hex 24`, for `migrate`, "
        "`restore` and every API process"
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


class Seal(NamedTuple):
    """The secret as it is stored."""

    salt: bytes
    sealed: bytes
    proof: bytes

    def opened(self, key: str | None) -> Secret | None:
        secret = Secret(_padded(self.sealed, key, self.salt)) if key else None
        return secret if secret and hmac.compare_digest(secret.proof, self.proof) else None


def seal(connection: Connection) -> Seal | None:
    """None while nothing has been stored under a secret."""
    row = connection.execute(_SEAL).first()
    return Seal(*row) if row else None


def stored(connection: Connection, key: str | None) -> Secret | None:
    """Raises if there is one that this key does not unseal."""
    if (found := seal(connection)) is None:
        return None
    if secret := found.opened(key):
        return secret
    raise WrongKeyError


def establish(connection: Connection, key: str | None) -> Secret:
    """Make the secret if there is none. Write `alone`."""
    return stored(connection, key) or _put(connection, Secret.new(), key)


def hand_over(connection: Connection, former: str | None, key: str | None) -> None:
    """Seal the secret with the key, if it is the former one that unseals it. Write `alone`."""
    if (found := seal(connection)) and not found.opened(key) and (secret := found.opened(former)):
        _put(connection, secret, key)


def _put(connection: Connection, secret: Secret, key: str | None) -> Secret:
    if key is None:
        raise NoKeyError
    salt = secrets.token_bytes(16)
    forget(connection)
    row = Seal(salt, _padded(secret.value, key, salt), secret.proof)
    connection.execute(insert(digest_secret).values(id=1, **row._asdict()))
    return secret


def forget(connection: Connection) -> None:
    """Stored cases stay, but no later message will meet them."""
    connection.execute(delete(digest_secret))
