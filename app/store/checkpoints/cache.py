"""The pieces of monitors' recent checkpoints in Redis, and the newest also in this process."""

import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import cast

from cachetools import LRUCache
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.exceptions import OutOfMemoryError
from redis.retry import Retry

from app.store.checkpoints.snapshots import FORMAT, Manifest, Snapshot
from app.store.primary import Primary

REDIS_BUDGET = 4_000_000
"""Bytes of pieces for one monitor. The newest checkpoint is kept whatever its size."""
MEMORY_BUDGET = 64_000_000
"""Bytes of snapshots in one process, for all monitors."""
KEPT = timedelta(days=10)
"""After a monitor's last pass. A full Redis may evict only what expires."""

_SIZES = """
local digests, sizes = redis.call('HKEYS', KEYS[1]), {}
for i, digest in ipairs(digests) do sizes[i] = redis.call('HSTRLEN', KEYS[1], digest) end
return {digests, sizes}
"""


class PieceCache:
    """One Redis hash for each monitor. It only saves work, so Redis may fail at any moment."""

    def __init__(self, primary: Primary) -> None:
        self._primary = primary
        self._client: Redis | None = None
        self._newest: LRUCache[int, Snapshot] = LRUCache(MEMORY_BUDGET, lambda one: one.nbytes)
        self._lock = threading.Lock()

    @classmethod
    def at(cls, url: str) -> "PieceCache":
        return cls(Primary(url))

    def key(self, monitor_id: int) -> str:
        return self._primary.key(f"state:{FORMAT}:{monitor_id}")

    def fetch(self, monitor_id: int, manifest: Manifest) -> Snapshot | None:
        with self._lock:
            newest = self._newest.get(monitor_id)
        if newest and newest.manifest == manifest:
            return newest
        digests = list(dict.fromkeys(manifest.digests))
        try:
            with self._redis() as redis:
                found = cast(list[bytes | None], redis.hmget(self.key(monitor_id), digests))
        except RedisError:
            return None
        return manifest.unpacked(
            {d: piece for d, piece in zip(digests, found, strict=True) if piece}
        )

    def remember(self, monitor_id: int, snapshot: Snapshot) -> None:
        """The one from which the monitor's next pass is likely to start."""
        with self._lock, suppress(ValueError):  # it is larger than the whole budget
            self._newest[monitor_id] = snapshot

    def keep(
        self, monitor_id: int, newest_first: Iterable[Manifest], pieces: Mapping[bytes, bytes]
    ) -> None:
        """Hold the pieces of as many of these as the budget allows, and no others."""
        key = self.key(monitor_id)
        with suppress(RedisError), self._redis() as redis:
            digests, lengths = redis.register_script(_SIZES)(keys=[key])
            held = dict(zip(digests, lengths, strict=True))
            sizes = held | {digest: len(piece) for digest, piece in pieces.items()}
            wanted, total = set[bytes](), 0
            for manifest in newest_first:
                more = (sizes.keys() & manifest.digests) - wanted
                if (total := total + sum(map(sizes.__getitem__, more))) > REDIS_BUDGET and wanted:
                    break
                wanted |= more
            with redis.pipeline() as pipeline:
                if unwanted := held.keys() - wanted:
                    pipeline.hdel(key, *unwanted)
                if added := {
                    d: pieces[d] for d in wanted if d in pieces and held.get(d) != sizes[d]
                }:
                    pipeline.hset(key, mapping=added)  # type: ignore[arg-type]
                pipeline.expire(key, KEPT)
                try:
                    pipeline.execute()
                except OutOfMemoryError:  # else the unwanted pieces would stay
                    redis.unlink(key)

    def drop(self, monitor_ids: Collection[int]) -> None:
        """If Redis is down, `drop_others` does it later."""
        if monitor_ids:
            with suppress(RedisError), self._redis() as redis:
                redis.unlink(*map(self.key, monitor_ids))

    def drop_others(self, monitor_ids: Collection[int]) -> None:
        """Free the state that has been deleted from SQL, and state in other formats."""
        wanted = {self.key(monitor_id).encode() for monitor_id in monitor_ids}
        with self._redis() as redis:
            for key in redis.scan_iter("epivigia:state:*", count=1000):
                if key not in wanted and not self._primary.is_foreign(key.decode()):
                    redis.unlink(key)

    @contextmanager
    def _redis(self) -> Iterator[Redis]:
        """After a fault, the primary is looked for again."""
        self._client = client = self._client or Redis.from_url(
            self._primary.find(),
            socket_timeout=2,
            socket_connect_timeout=2,
            retry=Retry(NoBackoff(), 1),
        )
        try:
            yield client
        except RedisError:
            self._client = None
            raise
