"""The account of a whole outbreak so far, which every sentence, picture and export gives."""

from typing import Annotated, Literal, NotRequired, cast

from core.results.clusters import Cluster, Excess, Place, Totals
from core.results.records import TypedDict, about

Trend = Literal["growing", "steady", "falling"]


class AffectedPlace(TypedDict):
    """One region's part in an outbreak, from the outbreak's start."""

    region: str
    observed: int
    expected: float
    probability: Annotated[float, about("That the outbreak has raised this region's cases.")]


class Overall(Excess):
    """An outbreak from its beginning, against what was forecast without it."""

    places: Annotated[list[AffectedPlace], about("The greatest excess first.")]
    trend: Trend
    new_level: NotRequired[
        Annotated[bool, about("The cases have not fallen back, and are now the ordinary level.")]
    ]


def account(place: Place, totals: Totals, places: list[AffectedPlace], trend: Trend) -> Overall:
    return cast(Overall, {**place, **totals, "places": places, "trend": trend})


def of_cluster(cluster: Cluster) -> Overall:
    """All that one cluster tells of its outbreak."""
    shared = {name: value for name, value in cluster.items() if name in Excess.__annotations__}
    return cast(Overall, shared | {"places": [], "trend": "steady"})
