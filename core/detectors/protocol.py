"""What every detector offers: built from a configuration, stepped, saved and restored.

A restored detector continues bit for bit as the one that was saved would have. Saved arrays are
stored in pieces named by their content, so a state should be laid out as ring buffers, of which a
step changes only a little.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from core.geography.zones import Zones
from core.numerics.arrays import Flags, Floats, Indices, Ints, State
from core.reporting.model import Expectation

STRONG = 9.0
"""Of a detector that learns its variance: a cluster with this statistic is an outbreak whatever
the threshold, and nothing is learnt from it."""


class Resumable(Protocol):
    """Whatever can be saved as plain arrays, and go on from them."""

    def state(self) -> State:
        """The arrays may be the live ones: copy or store them before the next step."""

    def restore(self, state: State) -> None:
        """Resume a newly built object. The given arrays may be read-only, and are not kept."""


class Cylinder(NamedTuple):
    """A zone over the last `length` periods."""

    zone: int
    length: int
    observed: float
    expected: float
    statistic: float
    p_value: float | None = None
    cells: tuple[tuple[int, int], ...] = ()
    """A cluster of any shape has no zone, but these: the periods before now, and the region."""

    def regions(self, zones: Zones) -> Indices:
        if self.cells:
            return np.unique([region for _, region in self.cells]).astype(np.int32)
        return zones.regions(self.zone)


class AreaResult(NamedTuple):
    """What an area detector made of one period."""

    statistic: float
    clusters: tuple[Cylinder, ...]
    """The most likely cluster, then each other one that reaches the threshold without it."""
    probability: float | None = None
    """That an outbreak is under way anywhere, where the detector can tell."""


class AreaDetector(Resumable, Protocol):
    """A detector that takes one step for each period."""

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        """Take one period. A cell without evidence has observed = expected = 0.

        `threshold` decides only which further clusters to list. To save time, a statistic below
        `named_from` may come without any cluster.
        """


class ForecastKeeper(Protocol):
    """An area detector whose configuration says that it `learns_variance`."""

    def forecast_total(self, length: int) -> float:
        """Of the whole map, over the last `length` periods of the latest update."""


class MonteCarloTester(Protocol):
    """An area detector whose configuration says that it `tests_each_step`."""

    def test(self, observed: Floats, told: Expectation, alpha: float) -> tuple[AreaResult, float]:
        """An update whose threshold, also returned, is a Monte Carlo p-value of alpha."""


class SeriesResult(NamedTuple):
    """What a detector of series made of one period, for each zone. NaN stands for none."""

    statistics: Floats
    observed: Floats
    lengths: Ints
    """The cases and the periods of the zone's cluster."""
    expected: Floats
    upper_bounds: Floats
    """Of this period's count. A detector that has these makes clusters of one period."""


class SeriesDetector(Resumable, Protocol):
    """A detector that judges each zone's counts by themselves, one step for each period."""

    def update(self, period: int, observed: Floats, complete: Flags) -> SeriesResult:
        """Take the next period. A missing count is NaN, and a part of one is not `complete`."""


class Axes(NamedTuple):
    """An ellipse about a circle's centre."""

    semi_major: float
    semi_minor: float
    angle: float
    """Of the long axis, in radians from east towards north."""


@dataclass(frozen=True, slots=True)
class Circle:
    """A cluster of events, found at the event numbered `event` (from 0) of an update."""

    event: int
    centre: tuple[float, float, float]
    radius: float
    start: int
    observed: float
    expected: float
    statistic: float
    ellipse: Axes | None = None
    """The cluster's own outline, where the circle only encloses it."""


@dataclass(frozen=True, slots=True)
class PointResult:
    """What a point detector made of some events, with one statistic for each."""

    statistics: Floats
    scores: Floats | None
    """Local Knox scores, where the detector uses them."""
    clusters: tuple[Circle, ...]
    """In order of event, best first. Each event that reaches the threshold has at least one."""
    peaks: Floats | None = None
    """Where each step's best cluster lies, for a statistic that does not start afresh after an
    alarm. A calibration tells one alarm from the next by them."""


class PointDetector(Resumable, Protocol):
    """A detector that takes one step for each case."""

    def update(self, points: Floats, times: Ints, threshold: float) -> PointResult:
        """Take one step for each event: embedded points, and microseconds in rising order.

        How events are split between calls makes no difference to any result.
        """

    def remembered(self) -> tuple[Floats, Ints]:
        """The points and times of the events it still knows, oldest first."""


class SurfaceDetector(Protocol):
    """A point detector whose configuration says that it `has_surface`."""

    def summed(self) -> tuple[Floats, Floats]:
        """The points and scores of the events that make up the surface now."""
