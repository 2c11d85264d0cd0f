"""The API's use of the digest key."""

import structlog

from app.api.context import Services
from app.api.hospitals.feed_metrics import WRONG_KEY
from app.settings import revealed
from app.store.messages import digests
from app.store.messages.digests import Digest, Secret, WrongKeyError
from app.store.sql.database import UNAVAILABLE, Connection

log = structlog.get_logger(__name__)


def stored(service: Services, connection: Connection) -> Secret | None:
    """It only reads. Raises WrongKeyError."""
    try:
        secret = digests.stored(connection, revealed(service.settings.digest_key))
    except WrongKeyError:
        WRONG_KEY.set(1)
        raise
    WRONG_KEY.set(0)
    return secret


def for_messages(service: Services, dry_run: bool) -> Digest:
    """The first message that is stored makes the secret. Raises WrongKeyError."""
    with service.database.read_once() as connection:
        if secret := stored(service, connection):
            return secret.digest
    if (key := revealed(service.settings.digest_key)) is None:
        raise digests.NoKeyError
    if dry_run:
        return Secret.new().digest
    with service.database.write(alone=True) as connection:
        return digests.establish(connection, key).digest


def check(service: Services) -> None:
    """A wrong key stops only messages, so that the alarms of all other data still go out."""
    try:
        with service.database.read_once() as connection:
            stored(service, connection)
    except WrongKeyError as error:
        log.error(str(error))
    except UNAVAILABLE as error:
        log.error("database unavailable", cause=str(getattr(error, "orig", error)))
