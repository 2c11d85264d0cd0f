"""What turns a period's cells into clusters, for a monitor to judge."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from core.accounts.ledger import Ledgers
from core.calibration.result import Calibrator
from core.detectors.protocol import Resumable
from core.plans.area_plan import AreaPlan
from core.plans.series_plan import SeriesPlan
from core.results.clusters import Cluster
from core.results.episodes import Detection
from core.results.status import MonitorStatus
from core.results.steps import StepExtras
from core.results.tables import Tables
from core.streams.cells import Cells


@dataclass(slots=True)
class Scored:
    """What a scorer made of one period. During warm-up it has no statistic."""

    statistic: float | None = None
    floor: float | None = None
    """The threshold before any budget: by formula, simulated, published or given."""
    detections: Sequence[Detection] = ()
    """From the floor up, best first."""
    best: Sequence[Cluster] = ()
    """What the step shows if nothing exceeds."""
    extras: StepExtras = field(default_factory=StepExtras)
    awaited: Collection[str] = ()
    """The regions whose reports are not in, so that their quiet says nothing."""
    is_partial: bool = False
    """Whether a good part of the period may be still to come."""
    is_silent: bool = False
    """Whether the whole feed is."""


class Scorer(Resumable, Protocol):
    """Of areas, of series, of cases with no map, or of several strata."""

    position: int

    @property
    def plan(self) -> AreaPlan | SeriesPlan: ...

    @property
    def has_report_dates(self) -> bool:
        """Whether its next steps need their cells' `age`, even if those have no dated row."""

    @property
    def ledgers(self) -> Ledgers: ...

    def score(self, cells: Cells, calibrator: Calibrator, is_open: bool) -> Scored: ...

    def tables(self, cells: Cells) -> list[Tables]:
        """Of the last step, which took these cells."""

    def status(self, origin: int | None) -> MonitorStatus:
        """`origin` is the period of the first step."""
