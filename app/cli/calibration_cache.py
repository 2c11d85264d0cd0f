"""Calibrations kept as small files, so that a command which is run every night simulates once."""

import os
from contextlib import suppress
from pathlib import Path

import orjson

from core.calibration.result import Calibration, Simulation


def folder() -> Path | None:
    """None if the user wants none, or has no home."""
    if (given := os.environ.get("EPIVIGIA_CACHE")) is not None:
        return Path(given) if given else None
    with suppress(RuntimeError):
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epivigia"
    return None


def calibrate(key: str, simulation: Simulation) -> Calibration:
    cache = folder()
    return kept_in(cache / "thresholds" / key, simulation) if cache else simulation()


def kept_in(path: Path, simulation: Simulation) -> Calibration:
    """A file that cannot be read or written only costs the simulation."""
    with suppress(OSError, ValueError, TypeError):  # half a file is not JSON
        return Calibration(*map(float, orjson.loads(path.read_bytes())))
    found = Calibration(*map(float, simulation()))
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(orjson.dumps([*found]))
    return found
