"""Rows as JSON, with their fields' own names. A table has the same columns, or their synonyms."""

from typing import Annotated, NotRequired

from core.results.records import TypedDict, about


class Provenance(TypedDict, total=False):
    """What any observation may carry."""

    stratum: Annotated[str, about("Such as an age group.")]
    source: Annotated[str, about("Who the row is from. Sources add up.")]
    reported_at: Annotated[str, about("A row with an older one does not replace a stored row.")]


class CountRow(Provenance):
    """The cases of one region in one period."""

    region: str
    period: Annotated[str, about("Its label, or any date in it.")]
    count: Annotated[int | None, about("Null marks the cell as missing.")]
    expected: NotRequired[Annotated[float, about("For the baseline `given`.")]]
    population: NotRequired[float]


class Position(TypedDict, total=False):
    """`lat` and `lon`, or on a plane `x` and `y`."""

    lat: float
    lon: float
    x: float
    y: float


class EventRow(Position, Provenance, total=False):
    """One case. With neither a position nor a region it is kept as unlocated."""

    id: Annotated[str, about("Else it is made from what the row holds.")]
    time: Annotated[str, about("A date, or a date and time. Only a withdrawal may lack one.")]
    region: str
    retracted: Annotated[bool, about("True withdraws the case.")]


class RegionRow(Position):
    """One region of a map. With no position it has no place, and is nobody's neighbour."""

    id: str
    name: NotRequired[str | None]
    population: NotRequired[float | None]
    begins: NotRequired[Annotated[str, about("Its first day.")]]
    ends: NotRequired[Annotated[str, about("Its last day.")]]
    succeeds: NotRequired[Annotated[list[str], about("The regions whose territory it takes.")]]


class MapBody(TypedDict):
    """A map's regions, and the pairs of them that share a border."""

    regions: list[RegionRow]
    adjacency: NotRequired[list[list[str]]]


class AdjacencyRow(TypedDict):
    """Two regions that share a border."""

    a: str
    b: str


class PopulationRow(TypedDict):
    """A region's population at one time."""

    region: str
    period: Annotated[str, about("A year, a month or a date.")]
    population: float
    stratum: NotRequired[str]
