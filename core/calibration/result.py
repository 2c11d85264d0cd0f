"""A calibration's result, and how monitors ask for one."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.results.status import CalibrationSummary

METHOD = 1
"""Part of every key. Raise it when a change would give the same inputs another threshold.

Keys are also seeds, so that moves every threshold. A change to some simulations only should add
to their keys instead.
"""

MARGIN = 1.2
"""The run length aimed at, over the one promised, so that the promise survives sampling error."""


class Calibration(NamedTuple):
    """A threshold, and what a simulation counted at it."""

    threshold: float
    quiet_steps: float
    alarms: float
    """Counted in the simulation, at this threshold."""

    def summary(self) -> CalibrationSummary:
        run_length = self.quiet_steps / self.alarms if self.alarms else None
        return {
            "threshold": self.threshold,
            "run_length": run_length,
            "standard_error": run_length / math.sqrt(self.alarms) if run_length else None,
            "quiet_steps": round(self.quiet_steps),
        }


Simulation = Callable[[], Calibration]
Calibrator = Callable[[str, Simulation], Calibration]
"""Gives the result stored under a key, running the simulation if there is none."""


def key_of(*inputs: object) -> str:
    return hashlib.sha256(json.dumps([METHOD, *inputs], sort_keys=True).encode()).hexdigest()


def generator(key: str) -> np.random.Generator:
    return np.random.default_rng(int(key, 16))


def remembering(source: Calibrator = lambda key, simulation: simulation()) -> Calibrator:
    """Asks `source` only once for each key. With no source, it simulates."""
    known: dict[str, Calibration] = {}

    def calibrator(key: str, simulation: Simulation) -> Calibration:
        if key not in known:
            known[key] = source(key, simulation)
        return known[key]

    return calibrator
