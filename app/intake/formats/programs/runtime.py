"""What every program does: limit itself, read a file on standard input, and write JSON Lines."""

import math
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

import orjson

MEMORY = 1536 << 20
CPU_SECONDS = 120
CELLS_AT_ONCE = 100_000
LOCKED, TOO_LARGE, UNABLE = 3, 4, 5
"""Exit codes. Any other but 0 means that the file is damaged."""
UNBOUNDED = "unbounded"
"""A last argument, for a user's own file. It lifts the limit on time, but not that on memory."""


def run(dump: Callable[[bytes], None]) -> None:
    limits = [(resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, MEMORY)]
    if sys.argv[-1] != UNBOUNDED:
        limits.append((resource.RLIMIT_CPU, CPU_SECONDS))
        signal.alarm(5 * CPU_SECONDS)  # a library that is stuck takes no CPU time
    for kind, most in limits:
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(kind, (most, most))
    try:
        dump(sys.stdin.buffer.read())
    except MemoryError:
        sys.exit(TOO_LARGE)


def plain(cell: object) -> object:
    """Ids and counts are often stored as floats. JSON would make an infinite one a blank."""
    if isinstance(cell, float) and math.isinf(cell):
        return str(cell)
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def write(value: object) -> None:
    sys.stdout.buffer.write(orjson.dumps(value, default=str, option=orjson.OPT_APPEND_NEWLINE))
