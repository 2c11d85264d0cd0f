"""Setting a pass up: the data that it runs over, and the checkpoint that it starts from."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import chain

from app.store.checkpoints import conversion
from app.store.checkpoints.cache import PieceCache
from app.store.checkpoints.catalogue import Checkpoint
from app.store.monitors import Monitor
from app.store.observations.feed import StoredFeed
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.monitors import carrying_over
from core.monitors.carrying_over import Basis
from core.monitors.passes import Pass, PeriodPass, begin
from core.numerics.arrays import State
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL, DAY
from core.streams.observations import Event
from workers.monitors.checkpoints import Checkpoints, fingerprint


class ContinuedFeed(StoredFeed):
    """A stream whose first observations have expired, to a monitor that has learnt from them."""

    def __init__(self, connection: Connection, stream: Stream, seen: tuple[int, int]) -> None:
        super().__init__(connection, stream)
        self._seen = seen

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        left, (first, last) = super().extent(since), self._seen
        deleted = calendar.midnight(self._stream.deleted_before or date.min)
        return max(first, since), left[1] if left else min(last, deleted - 1)


class RememberedFeed(StoredFeed):
    """The same, with stand-ins for the expired cases."""

    def __init__(self, connection: Connection, stream: Stream, cases: list[Event]) -> None:
        super().__init__(connection, stream)
        self._cases, self._times = cases, [case.time or 0 for case in cases]
        self._deleted = calendar.midnight(stream.deleted_before or date.min)

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        ends = self._times[bisect_left(self._times, since) :]
        ends += super().extent(max(since, self._deleted)) or ()
        return (ends[0], ends[-1]) if ends else None

    def events(self, since: int) -> Iterator[Event]:
        remembered = self._cases[bisect_left(self._times, since) :]
        return chain(remembered, super().events(max(since, self._deleted)))

    def located(self, since: int) -> int:
        remembered = len(self._times) - bisect_left(self._times, since)
        return remembered + super().located(max(since, self._deleted))


@dataclass(frozen=True, slots=True)
class Resumption:
    """A pass that is ready for its first step."""

    run: Pass
    checkpoints: Checkpoints
    has_forgotten: bool = False
    """Whether it lacks some of what it once learnt from observations that have expired."""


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
    checkpoint that stands for them.
    """
    config = MonitorConfig.model_validate(monitor.config)
    deleted = calendar.midnight(stream.deleted_before or date.min)
    seen = monitor.details.get("seen")
    if has_expired := bool(seen and seen[0] < deleted):
        assert seen
        checkpoints = Checkpoints(cache, stream, monitor)
        run = _begin(config, stream, ContinuedFeed(connection, stream, seen), today)
        if checkpoints.restore(connection, run, earliest, deleted):
            return Resumption(run, checkpoints)
        floor = checkpoints.stored_floor(connection, deleted)
        if floor and (
            resumed := _anew(connection, stream, monitor, today, run, checkpoints, floor)
        ):
            return resumed
    run = begin(config, stream.remaining, stream.map, StoredFeed(connection, stream), today)
    checkpoints = Checkpoints(cache, stream, monitor)
    # Steps are numbered from the beginning, so no checkpoint outlasts a change of that.
    if seen and run.extent and run.extent[0] // DAY == seen[0] // DAY:
        checkpoints.restore(connection, run, earliest, BEFORE_ALL)
    return Resumption(run, checkpoints, has_expired and not checkpoints.position)


def _begin(config: MonitorConfig, stream: Stream, feed: StoredFeed, today: date) -> Pass:
    return begin(config, stream.config.model_copy(update={"start": None}), stream.map, feed, today)


def _anew(
    connection: Connection,
    stream: Stream,
    monitor: Monitor,
    today: date,
    run: Pass,
    checkpoints: Checkpoints,
    floor: tuple[Checkpoint, State],
) -> Resumption | None:
    """From a floor of other settings, or of the format before. None if nothing of it is of use."""
    (checkpoint, state), is_anonymous = floor, "basis" in floor[1]
    if not is_anonymous:
        settings = monitor.details.get("floor_settings")
        if not settings or monitor.fingerprint != fingerprint(conversion.FORMAT, stream, settings):
            return None
        config = MonitorConfig.model_validate(settings)
        feed = ContinuedFeed(connection, stream, monitor.details["seen"])
        state = conversion.converted(
            state, _begin(config, stream, feed, today), checkpoint.position
        )
        state |= Basis.of(config, stream.config, stream.map).state()
    then, now = Basis.of_state(state), Basis.of(run.config, stream.config, stream.map)
    if then.start != now.start:
        return None
    if isinstance(run, PeriodPass):
        is_kept = carrying_over.carry_over(state, run.monitor, now, checkpoint.position)
    elif is_kept := then.has_same(now, "detector", "threshold", "resolve_after"):
        run.monitor.restore(state)
    if is_kept:
        checkpoints.go_on_from(checkpoint, is_anonymous)
        return Resumption(run, checkpoints, not carrying_over.judges_alike(then, now))
    takes_cases = stream.map is None or not isinstance(run, PeriodPass)
    if takes_cases and (cases := carrying_over.remembered_cases(state, stream.config)):
        feed_ = RememberedFeed(connection, stream, cases)
        return Resumption(_begin(run.config, stream, feed_, today), checkpoints, True)
    return None
