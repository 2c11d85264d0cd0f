"""The result of a context tree analysis."""

from typing import Annotated, Literal

from core.results.records import TypedDict, about


class FittedNode(TypedDict):
    """A neighbourhood, and the chance that a cell with it is occupied."""

    counts: Annotated[list[int], about("Occupied cells in each frame.")]
    probability: float
    cells: int
    leaf: bool


class Dependence(TypedDict):
    """How far cells depend on each other."""

    order: Annotated[int, about("In frames.")]
    distance: Annotated[float, about("In km or map units.")]
    share_by_order: list[float]


class FittedTree(TypedDict):
    """The tree of a lattice, or of one of its regions."""

    tree: list[FittedNode]
    depth: int
    contexts: int
    pic: Annotated[float, about("The pseudo-Bayesian information criterion.")]
    dependence: Dependence


class LatticeStudy(TypedDict):
    """The lattice that was fitted."""

    source: Literal["events", "lattice", "simulation"]
    rows: int
    columns: int
    occupied: int
    cell: float
    box: list[float] | None
    events_outside: int | None
    max_depth: int


class OccupiedCells(TypedDict):
    """Rows of 0 and 1, north first."""

    lattice: list[str]


class ContextTreeResult(FittedTree):
    """The whole lattice's tree, and its regions with trees of their own."""

    study: LatticeStudy
    regions: list[FittedTree]
    labels: Annotated[list[str], about("Each cell's region, north first.")]
    sample: Annotated[list[str], about("A lattice drawn from the regions' trees.")]
    local: Annotated[OccupiedCells | None, about("Only for keys that see cases.")]
    warnings: list[str]
