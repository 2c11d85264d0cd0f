"""HL7 over MLLP: each message between a start byte and two end bytes, and its ACK likewise."""

import asyncio
import hmac
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import structlog

from app import limits
from app.api.context import Services
from app.api.hospitals.message_routing import Terms
from app.intake.formats import charsets
from app.intake.problems import InputError
from app.store import keys
from app.store.errors import ConflictError, NotFoundError
from app.store.keys import Key
from app.store.sql.database import UNAVAILABLE

log = structlog.get_logger(__name__)

START, END = b"\x0b", b"\x1c\r"
CONNECTIONS = 200
FRAME_SECONDS = 120
"""For a frame to arrive once it has begun. A quiet connection may stay open for ever."""


@asynccontextmanager
async def listening(service: Services) -> AsyncIterator[None]:
    """If `EPIVIGIA_MLLP_PORT` is set."""
    settings, peers = service.settings, set[asyncio.StreamWriter]()
    if settings.mllp_port is None:
        yield
        return

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peers.add(writer)
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                if len(peers) <= CONNECTIONS:
                    await _converse(service, reader, writer)
        finally:
            peers.discard(writer)
            writer.close()

    server = await asyncio.start_server(
        serve, settings.mllp_host, settings.mllp_port, limit=limits.FRAME_BYTES
    )
    log.info("listening for MLLP", host=settings.mllp_host, port=settings.mllp_port)
    try:
        yield
    finally:
        server.close()
        for writer in peers:
            writer.close()


async def _converse(
    service: Services, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """One message at a time, so that a connection's messages are stored in their order."""
    from app.api.hospitals import hl7

    async def reply(text: str) -> None:
        writer.write(START + text.encode() + END)
        await asyncio.wait_for(writer.drain(), FRAME_SECONDS)

    while True:
        if (first := await reader.readexactly(1)).isspace() and first != START:
            continue
        # Looking further for a frame would let a web page post one to this port.
        if first != START:
            return await reply(hl7.unreadable("an MLLP frame must begin with the byte 0B"))
        try:
            frame = await asyncio.wait_for(reader.readuntil(END), FRAME_SECONDS)
        except asyncio.LimitOverrunError:
            return await reply(hl7.unreadable(f"the frame is over {limits.FRAME_BYTES >> 20} MB"))
        await reply(await asyncio.to_thread(_answer, service, frame))


def _answer(service: Services, frame: bytes) -> str:
    from app.api.hospitals import hl7

    try:
        received = hl7.Received.of(charsets.of_message(frame))
    except InputError as error:
        return hl7.unreadable(str(error))
    try:
        if (key := _key(service)) is None:
            log.error("EPIVIGIA_MLLP_KEY is not a valid key that may write")
            return received.turn_away("the listener's key is not valid; tell the operator")
        return received.store(service, Terms(key))[1]
    except (*UNAVAILABLE, ConflictError, NotFoundError) as error:
        log.error("MLLP message turned away", cause=type(error).__name__)
        return received.turn_away("it could not be stored just now; sending again is safe")


def _key(service: Services) -> Key | None:
    """MLLP carries no key, so the listener has one. It is looked up each time, to be revocable."""
    settings = service.settings
    assert settings.admin_key
    secret = (settings.mllp_key or settings.admin_key).get_secret_value()
    if hmac.compare_digest(secret.encode(), settings.admin_key.get_secret_value().encode()):
        return keys.ADMIN
    with service.database.read_once() as connection:
        key = keys.find(connection, secret)
    return key if key and key.role != "read" else None
