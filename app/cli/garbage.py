"""Freeing memory, in a command that makes one pass over its files and ends."""

import gc
import os
from collections.abc import Iterable
from pathlib import Path

USUAL = 50_000
"""New objects between collections. With Python's own, they take a third of the time of imports."""
NEW_OBJECTS = 2_000_000
"""More than the imports and a table of a few hundred thousand rows make."""
LARGE_BYTES = 128 << 20


def free_at_once(paths: Iterable[Path]) -> None:
    """Before Polars is imported. Its allocator keeps what was freed for a second, which saves a
    little time, and with a large file costs hundreds of megabytes."""
    if any(path.stat().st_size > LARGE_BYTES for path in paths):
        os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:0,muzzy_decay_ms:0")


def collect_rarely() -> None:
    """Modules and rows are kept to the end, so the cycle collector would walk them for nothing."""
    gc.set_threshold(NEW_OBJECTS)
