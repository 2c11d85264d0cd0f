"""HL7 over MLLP: each message between a start byte and two end bytes, and its ACK likewise."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from app import limits
from app.api.context import Services
from app.api.hospitals.message_routing import Terms
from app.api.hospitals.mllp_connections import Connections, Peer
from app.intake.formats import charsets
from app.intake.problems import InputError
from app.settings import Settings, revealed
from app.store import keys
from app.store.errors import ConflictError, NotFoundError
from app.store.keys import Key
from app.store.sql.database import UNAVAILABLE, Database

log = structlog.get_logger(__name__)

START, END = b"\x0b", b"\x1c\r"
FRAME_SECONDS = 120
"""For a frame to arrive once it has begun. A quiet connection stays while there is room."""


@asynccontextmanager
async def listening(service: Services) -> AsyncIterator[None]:
    """If `EPIVIGIA_MLLP_PORT` is set."""
    settings, connections = service.settings, Connections()
    if settings.mllp_port is None:
        yield
        return

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not connections.admit(peer := Peer(writer)):
            return
        try:
            await _converse(service, reader, peer)
        except TimeoutError:
            connections.drop(peer, "stalled")
        except (OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            pass  # it has hung up, or the service is stopping
        finally:
            connections.close(peer)

    server = await asyncio.start_server(
        serve, settings.mllp_host, settings.mllp_port, limit=limits.FRAME_BYTES
    )
    log.info("listening for MLLP", host=settings.mllp_host, port=settings.mllp_port)
    try:
        yield
    finally:
        server.close()
        connections.close_all()


async def _converse(service: Services, reader: asyncio.StreamReader, peer: Peer) -> None:
    """One message at a time, so that a connection's messages are stored in their order."""
    from app.api.hospitals import hl7

    async def reply(text: str) -> None:
        peer.writer.write(START + text.encode() + END)
        await asyncio.wait_for(peer.writer.drain(), FRAME_SECONDS)
        peer.end_frame()

    while True:
        if (first := await reader.readexactly(1)).isspace() and first != START:
            continue
        if peer.writer.is_closing():  # it gave way just now, and no ACK could be sent
            return None
        peer.begin_frame()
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
        if (key := listeners_key(service.settings, service.database)) is None:
            detail = "the listener's key is not valid; the operator must set EPIVIGIA_MLLP_KEY"
            return received.turn_away(detail)
        return received.store(service, Terms(key))[1]
    except (*UNAVAILABLE, ConflictError, NotFoundError) as error:
        log.error("MLLP message not stored", cause=type(error).__name__)
        return received.turn_away("it could not be stored just now; sending again is safe")
    except Exception:
        log.exception("MLLP message not stored")
        return received.turn_away("an internal error; the server's log has the details")


def listeners_key(settings: Settings, database: Database) -> Key | None:
    """MLLP carries no key, so the listener has one. It is looked up each time, to be revocable."""
    if (secret := revealed(settings.mllp_key)) is None:
        return None
    with database.read_once() as connection:
        key = keys.find(connection, secret)
    return key if key and key.role == "write" else None
