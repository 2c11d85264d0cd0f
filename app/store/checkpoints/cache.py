"""The pieces of monitors' recent checkpoints in Redis, and the newest also in this process."""

import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import cast

from cachetools import LRUCache
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.store.checkpoints.snapshots import FORMAT, Manifest, Snapshot

REDIS_BUDGET = 4_000_000
"""Bytes of pieces for one monitor. The newest checkpoint is kept whatever its size."""
MEMORY_BUDGET = 64_000_000
"""Bytes of snapshots in one process, for all monitors."""

_PREFIX = "epivigia:state:"
_SIZES = """
local digests, sizes = redis.call('HKEYS', KEYS[1]), {}
for i, digest in ipairs(digests) do sizes[i] = redis.call('HSTRLEN', KEYS[1], digest) end
return {digests, sizes}
"""


class PieceCache:
    """One Redis hash for each monitor. It only saves work, so Redis may fail at any moment."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._sizes = redis.register_script(_SIZES)
        self._newest: LRUCache[int, Snapshot] = LRUCache(MEMORY_BUDGET, lambda one: one.nbytes)
        self._lock = threading.Lock()

    @staticmethod
    def key(monitor_id: int) -> str:
        return f"{_PREFIX}{FORMAT}:{monitor_id}"

    def fetch(self, monitor_id: int, manifest: Manifest) -> Snapshot | None:
        with self._lock:
            newest = self._newest.get(monitor_id)
        if newest and newest.manifest == manifest:
            return newest
        digests = list(dict.fromkeys(manifest.digests))
        try:
            found = cast(list[bytes | None], self._redis.hmget(self.key(monitor_id), digests))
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
        with suppress(RedisError):
            digests, lengths = self._sizes(keys=[key])
            held = dict(zip(digests, lengths, strict=True))
            sizes = held | {digest: len(piece) for digest, piece in pieces.items()}
            wanted, total = set[bytes](), 0
            for manifest in newest_first:
                more = (sizes.keys() & manifest.digests) - wanted
                if (total := total + sum(map(sizes.__getitem__, more))) > REDIS_BUDGET and wanted:
                    break
                wanted |= more
            with self._redis.pipeline() as pipeline:
                if unwanted := held.keys() - wanted:
                    pipeline.hdel(key, *unwanted)
                if added := {
                    d: pieces[d] for d in wanted if d in pieces and held.get(d) != sizes[d]
                }:
                    pipeline.hset(key, mapping=added)  # type: ignore[arg-type]
                pipeline.execute()

    @classmethod
    def at(cls, url: str) -> "PieceCache":
        retry = Retry(NoBackoff(), 1)
        return cls(Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2, retry=retry))

    def drop(self, monitor_ids: Collection[int]) -> None:
        """If Redis is down, `drop_others` does it later."""
        with suppress(RedisError):
            if monitor_ids:
                self._redis.unlink(*map(self.key, monitor_ids))

    def drop_others(self, monitor_ids: Collection[int]) -> None:
        """Free the state of deleted monitors, and state in other formats."""
        wanted = {self.key(monitor_id).encode() for monitor_id in monitor_ids}
        for key in self._redis.scan_iter(f"{_PREFIX}*", count=1000):
            if key not in wanted:
                self._redis.unlink(key)
