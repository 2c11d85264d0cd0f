"""Opening a file in a program of its own, with limits on memory, CPU time and output.

A small file can ask a library for any amount of each, and some libraries then end their process.
"""

import os
import subprocess
import sys
from collections.abc import Generator
from contextlib import suppress

from app import limits
from app.intake.formats import programs
from app.intake.formats.programs import runtime
from app.intake.problems import InputError, TooLargeError

# Libraries' pools of threads and memory would count against the limit, and Rust hangs if it runs
# out of memory while it traces a panic.
_FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1", "RUST_BACKTRACE": "0"}


class FailedError(Exception):
    """The program did not get to the end of its file."""

    def __init__(self, status: int) -> None:
        self.is_locked = status == runtime.LOCKED
        self.is_unable = status == runtime.UNABLE
        self.is_too_large = status < 0 or status == runtime.TOO_LARGE

    def refusal(self, too_large: str, damaged: str) -> InputError:
        return TooLargeError.single(too_large) if self.is_too_large else InputError.single(damaged)


def lines(
    program: str, data: bytes, *arguments: str, bounded: bool
) -> Generator[bytes, None, None]:
    """What a module of `programs` writes. Raises FailedError after the last line."""
    command = [sys.executable, "-P", "-m", f"{programs.__name__}.{program}", *arguments]
    command += [] if bounded else [runtime.UNBOUNDED]
    variables = os.environ | _FRUGAL | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    variables.pop("PYTHONUNBUFFERED", None)  # else each row is a call to the system
    room, pipe = limits.BODY_BYTES, subprocess.PIPE
    # Its errors are dropped, since they may quote cells.
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=variables
    ) as child:
        assert child.stdin and child.stdout
        try:
            with suppress(BrokenPipeError), child.stdin:
                child.stdin.write(data)
            while line := child.stdout.readline(room + 1 if bounded else -1):
                if (room := room - len(line)) < 0 and bounded:
                    raise FailedError(runtime.TOO_LARGE)
                if line.endswith(b"\n"):  # else it was killed in the middle of one
                    yield line
            child.wait()
        finally:
            child.kill()
    if child.returncode:
        raise FailedError(child.returncode)
