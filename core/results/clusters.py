"""A cluster: a place and a span of time with more cases than expected."""

from typing import Annotated, NotRequired, cast

from core.geography.geometry import Centre
from core.results.records import TypedDict, about

NO_REGION = ""
"""In a set of regions, it stands for the cases that lie in none."""


class Ellipse(TypedDict):
    """An ellipse about a cluster's centre, in km or map units."""

    semi_major: float
    semi_minor: float
    angle: Annotated[float, about("Of the long axis, in degrees from east towards north.")]


class Place(TypedDict, total=False):
    """Where a cluster is: in some regions, or in a circle."""

    regions: Annotated[list[str], about("Of an area monitor. Empty for the cases in no region.")]
    centre: Annotated[Centre, about("Of a circle: `lat`, `lon` or `x`, `y`, rounded.")]
    radius: Annotated[float, about("In km, or in map units.")]
    ellipse: Annotated[Ellipse, about("Of a `surface`; `radius` encloses it.")]


class Totals(TypedDict):
    """A span of time, and its cases."""

    start: str
    end: str
    observed: int
    expected: float
    relative_risk: Annotated[float | None, about("Observed over expected.")]


class Figures(Totals):
    """When a cluster is, and how strong."""

    statistic: float


class Excess(Place, Totals):
    """A place and a span of time with more cases than expected."""

    stratum: NotRequired[
        Annotated[str, about("Of a monitor with `strata`: only this one's cases.")]
    ]
    strata: NotRequired[Annotated[list[str], about("Of a monitor's listed `strata` together.")]]
    whole_map: NotRequired[
        Annotated[bool, about("It is the whole map, which is set against its forecast.")]
    ]
    likely_backlog: NotRequired[
        Annotated[
            bool | None,
            about("Its regions have just made up for a gap in reporting, and this is more."),
        ]
    ]
    upper_bound: NotRequired[
        Annotated[float, about("Of `farrington` and `ears`, in one period: more is unusual.")]
    ]
    case_limit: NotRequired[
        Annotated[int, about("Of `count`: the cases that raise an alarm. `expected` is then 0.")]
    ]


class Cluster(Excess, Figures):
    """An excess as one step of a monitor finds it."""

    p_value: NotRequired[Annotated[float, about("Of a `scan` with a Monte Carlo threshold.")]]
    recurrence_days: NotRequired[Annotated[float, about("A period's days over `p_value`.")]]
    cells: NotRequired[
        Annotated[
            dict[str, list[str]],
            about("Of the searches `dmst` and `doubly`: the regions in each period."),
        ]
    ]


class Signal(Cluster):
    """A cluster that the monitor's budget held back."""

    rarity_days: Annotated[float, about("How seldom this stream gives a cluster as strong.")]


def totals(start: str, end: str, observed: float, expected: float) -> Totals:
    return {
        "start": start,
        "end": end,
        "observed": round(observed),
        "expected": float(expected),
        "relative_risk": float(observed / expected) if expected > 0 else None,
    }


def figures(start: str, end: str, observed: float, expected: float, statistic: float) -> Figures:
    return {**totals(start, end, observed, expected), "statistic": statistic}


def strata_of(cluster: Excess) -> list[str]:
    """Those whose cases it counts. Empty for all."""
    return [cluster["stratum"]] if "stratum" in cluster else cluster.get("strata", [])


def height(cluster: Cluster) -> float:
    """What an alarm's peak is the highest of."""
    return cluster["observed"] if "case_limit" in cluster else cluster["statistic"]


def cluster_at(place: Place, found: Figures) -> Cluster:
    return cast(Cluster, {**place, **found})
