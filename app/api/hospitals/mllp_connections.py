"""The listener's connections, of which the idle ones never keep a new sender out."""

import asyncio
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field

import structlog

from app.api.hospitals import feed_metrics

log = structlog.get_logger(__name__)

MOST = 200
_KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}
"""A peer that has vanished is noticed in two minutes. The first two are one option's two names."""


@dataclass(slots=True, eq=False)
class Peer:
    """One connection."""

    writer: asyncio.StreamWriter
    idle_since: float | None = field(default_factory=time.monotonic)
    """None from the first byte of a frame until its ACK is sent."""
    has_sent: bool = False

    def begin_frame(self) -> None:
        self.idle_since, self.has_sent = None, True

    def end_frame(self) -> None:
        self.idle_since = time.monotonic()


class Connections:
    """Those that are open."""

    def __init__(self) -> None:
        self._peers: set[Peer] = set()

    def admit(self, peer: Peer) -> bool:
        """When full, it closes the one that has been idle longest, of the silent ones if any."""
        if len(self._peers) >= MOST:
            idle = [other for other in self._peers if other.idle_since is not None]
            if not idle:
                self.drop(peer, "full")
                return False
            self.drop(min(idle, key=lambda other: (other.has_sent, other.idle_since)), "idle")
        with suppress(OSError):  # it has gone already
            _keep_alive(peer.writer.get_extra_info("socket"))
        self._peers.add(peer)
        feed_metrics.CONNECTIONS.set(len(self._peers))
        return True

    def drop(self, peer: Peer, reason: str) -> None:
        address = (peer.writer.get_extra_info("peername") or [None])[0]
        log.warning("MLLP connection dropped", reason=reason, peer=address, open=len(self._peers))
        feed_metrics.DROPPED.labels(reason).inc()
        self.close(peer)

    def close(self, peer: Peer) -> None:
        self._peers.discard(peer)
        feed_metrics.CONNECTIONS.set(len(self._peers))
        peer.writer.close()

    def close_all(self) -> None:
        for peer in [*self._peers]:
            self.close(peer)


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEP_ALIVE.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
