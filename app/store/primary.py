"""Finding the Redis server that takes writes, also through a replica, a Sentinel or a cluster.

All keys of an installation share one hash tag. A cluster therefore keeps them on one server, and
in every set-up a plain client of that server is enough.
"""

from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis import Redis, RedisError, ResponseError
from redis.connection import parse_url
from redis.crc import key_slot

SECONDS = 1
"""For which one server may keep the search waiting."""

Address = tuple[str, int]


class Primary:
    """Its users call `find` at first, and again after any fault, since that may be a failover."""

    def __init__(self, url: str) -> None:
        self._url, self._parts = url, urlsplit(url)
        self._options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
        self._database: int = self._options.get("db", 0)
        self._peers: list[Address] = []
        # A cluster has one database, so there the number parts installations through their keys.
        self._tag = f"{{epivigia{self._database}}}"

    def key(self, name: str) -> str:
        return f"epivigia:{name}:{self._tag}"

    def is_foreign(self, key: str) -> bool:
        """Whether it belongs to another installation in the same cluster."""
        return "{" in key and not key.endswith(self._tag)

    def find(self) -> str:
        """Its URL. If the named server is gone, the peers that it has told of are asked."""
        if self._parts.scheme == "unix":
            return self._url
        named = self._options.get("host", "localhost"), self._options.get("port", 6379)
        errors = []
        for address in dict.fromkeys([named, *self._peers]):
            try:
                return self._ask(address, is_named=address == named)
            except RedisError as error:
                errors.append(error)
        raise errors[0]

    def _ask(self, address: Address, is_named: bool) -> str:
        # With a user's name, a Sentinel that needs no password does not object to one.
        user = {"username": "default"} if "password" in self._options else {}
        waits = {"socket_timeout": SECONDS, "socket_connect_timeout": SECONDS}
        server: Any
        with Redis.from_url(self._at(address), decode_responses=True, **user, **waits) as server:
            hello = _hello(server)
            if hello.get("mode") == "cluster":
                return self._at(self._in_cluster(server, address[0]))
            if hello.get("mode") == "sentinel":
                address = self._by_sentinel(server)
            elif not is_named:
                raise RedisError("another kind of server now has a peer's address")
            elif hello.get("role") == "replica":
                address = tuple(server.role()[1:3])
        return self._at(address, self._database)

    def _in_cluster(self, server: Any, its_host: str) -> Address:
        if "cluster_state:ok" not in server.execute_command("CLUSTER", "INFO"):
            raise RedisError("the cluster is down")
        slot = key_slot(self._tag.strip("{}").encode())
        ours, peers = list[Address](), list[Address]()
        for first, last, *nodes in server.execute_command("CLUSTER", "SLOTS"):
            peers += (addresses := [(host or its_host, port) for host, port, *_ in nodes])
            ours += addresses * (first <= slot <= last)
        if not ours:
            raise RedisError(f"no server of the cluster has the slot {slot}")
        self._peers = ours + peers
        return ours[0]

    def _by_sentinel(self, server: Any) -> Address:
        watched = server.sentinel_masters()
        names = [name for name in watched if name == self._options.get("primary", name)]
        if len(names) != 1:
            raise RedisError(f"add ?primary= to the URL, with one of: {', '.join(watched)}")
        self._peers = _addresses(server.sentinel_sentinels(names[0]))
        return _addresses([watched[names[0]]])[0]

    def _at(self, address: Address, database: int = 0) -> str:
        """With the login and the options of the URL that was given."""
        host, port = address
        login, mark, _ = self._parts.netloc.rpartition("@")
        place = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        options = [
            pair for pair in parse_qsl(self._parts.query) if pair[0] not in ("db", "primary")
        ]
        return f"{self._parts.scheme}://{login}{mark}{place}/{database}?{urlencode(options)}"


def _hello(server: Any) -> dict[str, Any]:
    """Unlike `INFO`, it needs no permission."""
    try:
        said = server.execute_command("HELLO")
    except ResponseError:  # a proxy, which finds the primary itself
        return {}
    return said if isinstance(said, dict) else dict(zip(said[::2], said[1::2], strict=True))


def _addresses(servers: Iterable[dict[str, Any]]) -> list[Address]:
    return [(server["ip"], int(server["port"])) for server in servers]
