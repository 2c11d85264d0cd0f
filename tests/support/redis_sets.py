"""Redis servers that stand in for each other, on loopback. Each set can lose its primary."""

import socket
import threading
from contextlib import ExitStack, suppress

from redis import RedisError

from tests.support.cluster import RedisServer, free_port
from tests.support.service import eventually

PASSWORD = "p@ss"
LOGIN = "redis://:p%40ss@127.0.0.1"
_SECURED = (f"requirepass {PASSWORD}", f"masterauth {PASSWORD}", "repl-diskless-sync-delay 0")


class RedisSet(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def server(self, *settings):
        server = RedisServer(self.folder, *_SECURED, *settings)
        server.client.connection_pool.connection_kwargs["password"] = PASSWORD
        return self.enter_context(server).wait()

    def dead_port(self):
        """It is held, and refuses every connection."""
        held = self.enter_context(socket.socket())
        held.bind(("127.0.0.1", 0))
        return held.getsockname()[1]


def is_in_step(replica):
    return replica.client.info("replication").get("master_link_status") == "up"


class Pair(RedisSet):
    """The URL names the primary, which is then made a replica."""

    def start(self):
        self.primary = self.server()
        self.replica = self.server(f"replicaof 127.0.0.1 {self.primary.port}")
        self.url = f"{LOGIN}:{self.primary.port}/2"
        eventually(lambda: is_in_step(self.replica))

    def fail_over(self):
        self.primary, self.replica = self.replica, self.primary
        self.primary.client.replicaof("NO", "ONE")
        self.replica.client.replicaof("127.0.0.1", self.primary.port)


class BehindOneAddress(Pair):
    """As with a DNS name: new connections reach the new primary, and old ones stay where they are.

    The old primary does not know the new one's address.
    """

    def start(self):
        super().start()
        listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.callback(listener.shutdown, socket.SHUT_RDWR)
        self.url = f"{LOGIN}:{listener.getsockname()[1]}/2"
        threading.Thread(target=self._relay, args=[listener], daemon=True).start()

    def fail_over(self):
        super().fail_over()
        self.replica.client.replicaof("127.0.0.1", self.dead_port())

    def _relay(self, listener):
        def copy(source, target):
            with suppress(OSError), source:
                while data := source.recv(1 << 16):
                    target.sendall(data)
                target.shutdown(socket.SHUT_RDWR)

        with suppress(OSError):
            while True:
                near = listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self.primary.port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()


class Sentinels(Pair):
    """The URL names a Sentinel, which needs no password and also watches another server."""

    def start(self):
        super().start()
        settings = (
            f"sentinel monitor ours 127.0.0.1 {self.primary.port} 1",
            f"sentinel auth-pass ours {PASSWORD}",
            "sentinel down-after-milliseconds ours 500",
            "sentinel failover-timeout ours 2000",
            f"sentinel monitor other 127.0.0.1 {self.dead_port()} 1",
        )
        self.sentinel = sentinel = RedisServer(self.folder, *settings, sentinel=True)
        self.enter_context(sentinel).wait()
        self.url = f"{LOGIN}:{sentinel.port}/2?primary=ours"
        eventually(
            lambda: any(
                one.get("master-link-status") == "ok"
                for one in sentinel.client.sentinel_slaves("ours")
            )
        )

    def fail_over(self):
        self.primary.kill()
        self.primary = self.replica


class RedisCluster(RedisSet):
    """Three shards. The URL names the one that has the keys, which has a replica and is killed."""

    SLOTS = ((0, 0), (1, 1), (2, 16383))

    def start(self):
        buses = [free_port() for _ in range(4)]
        settings = ("cluster-enabled yes", "cluster-node-timeout 1000", "hz 50")
        nodes = [self.server(*settings, f"cluster-port {bus}") for bus in buses]
        self.other, _, self.primary, self.replica = nodes
        for epoch, (node, slots) in enumerate(zip(nodes, self.SLOTS, strict=False), 1):
            self._ask(node, "ADDSLOTSRANGE", *slots)
            self._ask(node, "SET-CONFIG-EPOCH", epoch)
        for node, bus in zip(nodes, buses, strict=True):
            for other in nodes:
                self._ask(other, "MEET", "127.0.0.1", node.port, bus)
        eventually(self._replicate)
        eventually(lambda: all(map(self._is_ready, nodes)) and is_in_step(self.replica))
        self.url = f"{LOGIN}:{self.primary.port}/2"

    def fail_over(self):
        self.primary.kill()
        self.primary = self.replica

    def _ask(self, node, *words):
        return node.client.execute_command("CLUSTER", *words)

    def _replicate(self):
        with suppress(RedisError):  # they have not met yet
            return self._ask(self.replica, "REPLICATE", self._ask(self.primary, "MYID"))

    def _is_ready(self, node):
        is_up = b"cluster_state:ok" in self._ask(node, "INFO")
        return is_up and b"slave" in self._ask(node, "NODES")
