"""The result of a risk map."""

from typing import Annotated, Literal

from core.results.records import TypedDict, about


class Spread(TypedDict):
    """A 95% interval of a posterior, and how well the chains have explored it."""

    lower: float
    upper: float
    r_hat: float
    effective_size: float


class RegionRisk(Spread):
    """A region's relative risk."""

    region: str
    observed: int
    expected: float
    relative_risk: float
    exceedance: Annotated[float, about("The chance that it is above `threshold`.")]


class Parameter(Spread):
    """One of the model's parameters."""

    mean: float


class Dic(TypedDict):
    """The deviance information criterion. Lower is better."""

    value: float
    mean_deviance: float
    effective_parameters: float


class Diagnostics(TypedDict):
    """The worst figures of convergence, over all risks and parameters."""

    converged: bool
    r_hat: float
    effective_size: float
    risks_r_hat: float
    edge_gap: Annotated[float | None, about("The most that chains differ on an edge's chance.")]
    draws: int


class Risks(TypedDict):
    """The posterior of the risks and of the parameters."""

    model: Literal["stochastic", "classical"]
    regions: list[RegionRisk]
    parameters: dict[str, Parameter]
    dic: Dic
    diagnostics: Diagnostics


class GraphEdge(TypedDict):
    """The chance that two regions are neighbours."""

    a: str
    b: str
    probability: float
    adjacent: Annotated[bool, about("Whether they share a border.")]


class Hub(TypedDict):
    """The chance that a region is a hub."""

    region: str
    probability: float


class GraphPosterior(TypedDict):
    """The posterior of the graph of neighbours."""

    edges: list[GraphEdge]
    hubs: list[Hub]
    medoids: Annotated[dict[str, list[list[str]]] | None, about("Null for a fixed graph.")]


class RiskStudy(TypedDict):
    """What was counted."""

    start: str
    end: str
    regions: int
    cases: int
    expected: float
    against: Annotated[str, about("What the risks are relative to.")]


class RiskMapResult(Risks, GraphPosterior):
    """Each region's risk, and which regions move together."""

    study: RiskStudy
    islands: Annotated[list[str], about("Regions with no neighbour.")]
    warnings: list[str]
