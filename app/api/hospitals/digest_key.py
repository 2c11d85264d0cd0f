"""The API's use of the digest key: at its start, and for messages."""

import structlog

from app.api.context import Services
from app.api.hospitals.feed_metrics import WRONG_KEY
from app.store.messages import digests, rekeying
from app.store.messages.digests import Digest, Secret, WrongKeyError
from app.store.sql.database import UNAVAILABLE, Connection

log = structlog.get_logger(__name__)


def stored(service: Services, connection: Connection) -> Secret | None:
    """It only reads. Raises WrongKeyError."""
    try:
        secret = digests.stored(connection, service.settings.digest_keys)
    except WrongKeyError:
        WRONG_KEY.set(1)
        raise
    WRONG_KEY.set(0)
    return secret


def for_writing(service: Services) -> Digest:
    """Once every stored case is keyed. Raises WrongKeyError."""
    with service.database.read() as connection:
        secret, waiting = stored(service, connection), rekeying.next_stream(connection)
    return (secret if secret and waiting is None else _establish(service)).digest


def _establish(service: Services) -> Secret:
    database, keyed = service.database, False
    while True:
        with database.write(alone=True) as connection:
            secret = digests.establish(connection, service.settings.digest_keys)
            if (stream_id := rekeying.next_stream(connection)) is None:
                break
            if not keyed:
                log.info("keying the digests of stored cases")
            rekeying.key_some(connection, stream_id, secret.digest)
            keyed = True
    database.scrub()
    return secret


def prepare(service: Services) -> None:
    """A wrong key stops only messages, so that the alarms of all other data still go out."""
    try:
        with service.database.read() as connection:
            in_use = stored(service, connection) or rekeying.next_stream(connection) is not None
        if in_use:
            _establish(service)
    except WrongKeyError as error:
        log.error(str(error))
    except UNAVAILABLE as error:  # the first message does what is left undone
        log.error("database unavailable", cause=str(getattr(error, "orig", error)))
    else:
        if in_use and not service.settings.digest_key:
            log.warning("the admin key serves as the digest key; set EPIVIGIA_DIGEST_KEY")
