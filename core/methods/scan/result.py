"""The result of a scan analysis."""

from typing import Annotated, NotRequired

from core.methods.scan.findings import Outline
from core.results.clusters import Figures
from core.results.records import TypedDict, about


class Significance(TypedDict, total=False):
    """By the replicates, and by a Gumbel tail fitted to them. Null with no replicates."""

    p_value: float | None
    gumbel_p_value: float | None
    recurrence_days: Annotated[float | None, about("Of a prospective scan: a step's days over p.")]
    gumbel_recurrence_days: float | None


class DataSetFigures(TypedDict):
    """One data set within a cluster."""

    name: str
    observed: int
    expected: float
    relative_risk: float | None
    risk_against_outside: float | None
    statistic: Annotated[float, about("What it adds to the cluster's, before any penalty.")]


class StudiedDataSet(TypedDict):
    """One data set of a scan."""

    name: str
    cases: int
    trend_percent: NotRequired[float]


class ScanCluster(Outline, Figures, Significance):
    """A cluster of a scan analysis."""

    regions: list[str]
    risk_against_outside: NotRequired[float | None]
    cells: NotRequired[Annotated[dict[str, list[str]], about("The regions in each step.")]]
    data_sets: NotRequired[list[DataSetFigures]]


class ScanStudy(TypedDict):
    """What was scanned."""

    start: str
    end: str
    steps: int
    regions: int
    cases: int
    window: Annotated[int, about("The longest cluster, in steps.")]
    zones: Annotated[int | None, about("Null for clusters that are grown.")]
    trend_percent: NotRequired[Annotated[float, about("A year, of a log-linear trend.")]]
    data_sets: NotRequired[list[StudiedDataSet]]


class Agreement(TypedDict):
    """The cells that the three searches' best clusters share, and those clusters."""

    cells: dict[str, list[str]]
    searches: dict[str, ScanCluster | None]


class ScanResult(TypedDict):
    """Disjoint clusters, the best first."""

    clusters: list[ScanCluster]
    study: ScanStudy
    critical_values: Annotated[dict[str, float | None], about("The statistic at each p-value.")]
    warnings: list[str]
    agreement: NotRequired[Agreement]
