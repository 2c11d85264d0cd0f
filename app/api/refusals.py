"""Senders that this process has turned away. Every process tells Redis, so that all can show it."""

import asyncio
import time
from contextlib import suppress

import structlog
from prometheus_client import Counter
from redis import RedisError

from app.api.hospitals import feed_metrics
from app.api.middleware.timing import PROCESS
from app.store.queue import Queue

log = structlog.get_logger(__name__)

SHARED_EVERY = 1.0
CAUSES = {
    "key": "posts of observations came with no valid key",
    "mllp": "MLLP connections were closed for want of room, or stalled within a frame",
    "messages": "hospital messages were turned away; the log says why",
}
_SIGN_INS = Counter(
    "epivigia_failed_sign_ins", "Requests to this process with no valid key.", registry=PROCESS
)


class Refusals:
    """Counts them, and logs failed sign-ins at most once a second for each address."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._posts = 0
        self._second, self._logged = 0, set[str]()

    def failed_sign_in(self, address: str, is_post_of_data: bool) -> None:
        _SIGN_INS.inc()
        self._posts += is_post_of_data
        if (second := int(time.monotonic())) != self._second:
            self._second, self._logged = second, set()
        if address not in self._logged:
            self._logged.add(address)
            log.warning("failed sign-in", address=address, posting_data=is_post_of_data)

    async def share_forever(self) -> None:
        shared = dict.fromkeys(CAUSES, 0)
        while True:
            await asyncio.sleep(SHARED_EVERY)
            feeds = feed_metrics.status()
            mllp = feeds.mllp_refused + feeds.mllp_stalled
            counts = {"key": self._posts, "mllp": mllp, "messages": feeds.messages_turned_away}
            for cause, count in counts.items():
                if count > shared[cause]:
                    with suppress(RedisError, OSError):
                        await self._queue.count_refusals(cause, count - shared[cause])
                        shared[cause] = count
