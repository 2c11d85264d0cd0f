"""Setting a pass up: the data that it runs over, and the checkpoint that it starts from."""

from dataclasses import dataclass
from datetime import date

from app.store.checkpoints.cache import PieceCache
from app.store.monitors import Monitor
from app.store.observations.feed import StoredFeed
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.monitors.passes import Pass, begin
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL
from workers.monitors.checkpoints import Checkpoints


class ContinuedFeed(StoredFeed):
    """A stream whose first observations have expired, to a monitor that has learnt from them."""

    def __init__(self, connection: Connection, stream: Stream, seen: tuple[int, int]) -> None:
        super().__init__(connection, stream)
        self._seen = seen

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        left, (first, last) = super().extent(since), self._seen
        deleted = calendar.midnight(self._stream.deleted_before or date.min)
        return max(first, since), left[1] if left else min(last, deleted - 1)


@dataclass(frozen=True, slots=True)
class Resumption:
    """A pass that is ready for its first step."""

    run: Pass
    checkpoints: Checkpoints
    has_forgotten: bool = False
    """Whether it must warm up again, without observations that it once learnt from."""


def resume(
    connection: Connection,
    cache: PieceCache,
    stream: Stream,
    monitor: Monitor,
    today: date,
    earliest: int | None,
) -> Resumption:
    """From the last checkpoint that no change since time `earliest` has outdated.

    Where it has learnt from observations that have expired since, it goes back no further than the
    checkpoint that stands for them. Under other settings it has only what is left.
    """
    config = MonitorConfig.model_validate(monitor.config)
    deleted = calendar.midnight(stream.deleted_before or date.min)
    seen = monitor.details.get("seen")
    if has_expired := bool(seen and seen[0] < deleted):
        assert seen
        settings = stream.config.model_copy(update={"start": None})
        checkpoints = Checkpoints(cache, stream, monitor)
        run = begin(config, settings, stream.map, ContinuedFeed(connection, stream, seen), today)
        if checkpoints.restore(connection, run, earliest, deleted):
            return Resumption(run, checkpoints)
    run = begin(config, stream.remaining, stream.map, StoredFeed(connection, stream), today)
    checkpoints = Checkpoints(cache, stream, monitor)
    # Steps are numbered from the beginning, so no checkpoint outlasts a change of that.
    if seen and run.extent and run.extent[0] == seen[0]:
        checkpoints.restore(connection, run, earliest, BEFORE_ALL)
    return Resumption(run, checkpoints, has_expired and not checkpoints.position)
