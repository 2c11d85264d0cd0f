import asyncio
import socket

from app.api.hospitals import feed_metrics
from app.api.hospitals.mllp_connections import Connections, Peer


def test_a_connection_is_kept_alive_and_counted_while_it_is_open():
    async def admit(accepted):
        _, writer = await asyncio.open_connection(sock=accepted)
        connections = Connections()
        assert connections.admit(Peer(writer))
        assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL) == 15
        assert feed_metrics.status().mllp_connections == 1
        connections.close_all()
        assert feed_metrics.status().mllp_connections == 0

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection(listener.getsockname()),
    ):
        asyncio.run(admit(listener.accept()[0]))
