"""Running a function in a process of its own.

There it holds no lock of this interpreter, it can be stopped at any moment, and if it uses up the
memory it alone is killed.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.context import ForkServerContext, SpawnContext
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

Result = TypeVar("Result")


class DiedError(Exception):
    """The process ended with no result."""

    def __init__(self, message: str, *, is_fatal: bool = True) -> None:
        super().__init__(message)
        self.is_fatal = is_fatal
        """Whether it crashed or was killed outright, and not just stopped as in a shutdown."""


class Isolated(Generic[Result]):
    """A call that is under way. Leaving the block kills it, and so does this process's end."""

    def __init__(
        self,
        context: ForkServerContext | SpawnContext,
        function: Callable[..., Result],
        *arguments: Any,
        data: bytes | None = None,
    ) -> None:
        """With `data`, the last argument is a function that gives it once. So it is not copied as
        pickling would, and not kept for longer than it is needed."""
        os.environ["PYTHONSAFEPATH"] = "1"  # else a folder `app` where we run would shadow ours
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=_run, args=(theirs, function, arguments, data is not None), daemon=True
        )
        self._process.start()
        theirs.close()
        if data is not None:
            with suppress(OSError):  # `result` will tell of its death
                self._pipe.send_bytes(data)

    def has_ended(self, seconds: float) -> bool:
        return self._pipe.poll(seconds)

    def lower_priority(self, niceness: int) -> None:
        """Of its main thread, and so of the threads that it starts from now on."""
        with suppress(OSError):  # it has ended, or has a lower one already
            assert self._process.pid
            os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def result(self) -> Result:
        """Waits for it. Raises DiedError."""
        try:
            found: Result = self._pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            status = self._process.exitcode or 0
            is_fatal = status < 0 and -status not in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
            raise DiedError(f"exit status {status}", is_fatal=is_fatal) from None
        return found

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._process.close()
        self._pipe.close()


def _run(
    pipe: Connection, function: Callable[..., object], arguments: tuple[Any, ...], has_data: bool
) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(OSError):  # on Linux, be the first choice when memory runs out
        Path("/proc/self/oom_score_adj").write_text("1000")
    pipe.send(function(*arguments, pipe.recv_bytes) if has_data else function(*arguments))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)
