"""Long work takes turns, each piece in a process of its own.

Every piece soon gets a first turn, which is enough for most. One that needs longer goes on if a
long slot is free. Else it is stopped, and begins again when one is. No stream can have all the
slots of either kind.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from app.isolation import Isolated

Result = TypeVar("Result")

FIRST_TURN_SECONDS = 10.0
CHECK_SECONDS = 0.25
GRACE_SECONDS = 2.0
"""For which work that is no longer wanted may go on running, or waiting."""
FIRST_NICENESS, LONG_NICENESS = 2, 10
"""Live steps come before first turns, and those before long ones."""
EACH_STREAM = 2


class CancelledError(Exception):
    """The work is no longer wanted."""


class Slots:
    """Given out in the order of asking, passing over the streams that have their share."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._held: Counter[int] = Counter()
        self._waiting: dict[object, int] = {}
        self._changed = threading.Condition()

    def _next(self) -> object | None:
        free = (ticket for ticket, s in self._waiting.items() if self._held[s] < EACH_STREAM)
        return next(free, None) if self._held.total() < self._total else None

    @contextmanager
    def one(self, stream: int, is_worth_waiting: Callable[[], bool]) -> Iterator[bool]:
        """Gives whether a slot is held."""
        ticket, held, seconds = object(), False, 0.0
        try:
            with self._changed:
                self._waiting[ticket] = stream
            while not (held := self._take(ticket, seconds)) and is_worth_waiting():
                seconds = GRACE_SECONDS
            if not held:
                self._leave(ticket, stream, held)
            yield held
        finally:
            self._leave(ticket, stream, held)

    def _take(self, ticket: object, seconds: float) -> bool:
        with self._changed:
            if not self._changed.wait_for(lambda: self._next() is ticket, seconds):
                return False
            self._held[self._waiting.pop(ticket)] += 1
            self._changed.notify_all()
            return True

    def _leave(self, ticket: object, stream: int, held: bool) -> None:
        with self._changed:
            self._waiting.pop(ticket, None)
            self._held[stream] -= held
            self._changed.notify_all()


class Turns:
    """The slots of one kind of work."""

    def __init__(self, first: int, long: int) -> None:
        self._first, self._long = Slots(first), Slots(long)

    def run(
        self, stream: int, start: Callable[[], Isolated[Result]], is_wanted: Callable[[], bool]
    ) -> Result:
        """Raises CancelledError, or DiedError."""

        def begin(has_slot: bool) -> Isolated[Result]:
            if not (has_slot and is_wanted()):
                raise CancelledError
            return start()

        def ends(work: Isolated[Result], seconds: float) -> bool:
            work.lower_priority(LONG_NICENESS if seconds == math.inf else FIRST_NICENESS)
            deadline = time.monotonic() + seconds
            while not work.has_ended(CHECK_SECONDS):
                # Work that has just stored its result is no longer wanted either.
                if not is_wanted() and not work.has_ended(GRACE_SECONDS):
                    raise CancelledError
                if time.monotonic() > deadline:
                    return False
            return True

        with ExitStack() as first:
            has_slot = first.enter_context(self._first.one(stream, is_wanted))
            with begin(has_slot) as work:
                if ends(work, FIRST_TURN_SECONDS):
                    return work.result()
                with self._long.one(stream, lambda: False) as may_go_on:
                    if may_go_on:
                        first.close()
                        ends(work, math.inf)
                        return work.result()
        with self._long.one(stream, is_wanted) as has_slot, begin(has_slot) as work:
            ends(work, math.inf)
            return work.result()
