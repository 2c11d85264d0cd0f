"""Clusters in words."""

import math
from collections.abc import Sequence

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.results.clusters import Cluster, strata_of

NAMES_SHOWN = 4


def sentence(cluster: Cluster, map_: Map | None, ongoing: bool) -> str:
    """Where, since when, and observed against expected."""
    start, end = cluster["start"], cluster["end"]
    when = f"since {start}" if ongoing else f"from {start} to {end}"
    what = [counted(cluster["observed"], "case"), among(cluster), place(cluster, map_), when]
    doubt = ", likely a backlog after a gap in reporting" if cluster.get("likely_backlog") else ""
    return f"{' '.join(filter(None, what))}, {_measure(cluster)}{doubt}."


def _measure(cluster: Cluster) -> str:
    """What the cases are set against."""
    if limit := cluster.get("case_limit"):
        return f"where {'a single case raises' if limit == 1 else f'{limit:,} raise'} an alarm"
    expected = cluster["expected"]
    usual = f"{expected:,.1f}" if expected >= 0.1 else f"{expected:.1g}"
    if "upper_bound" not in cluster:
        return f"against {usual} expected"
    # Rounded down, so that a count above the bound never reads as equal to it.
    bound = f"{math.floor(10 * cluster['upper_bound'] + 1e-9) / 10:,.1f}".removesuffix(".0")
    return f"against {usual if expected >= 1e-4 else 0} expected and an upper bound of {bound}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def how_rare(days: float) -> str:
    """Rounded as roughly as a rarity is known."""
    units = ((365.25, "year"), (30.4, "month"), (7.0, "week"))
    size, noun = next((unit for unit in units if days >= 2 * unit[0]), (1.0, "day"))
    rounded = float(f"{days / size:.{2 if days >= 10 * size else 1}g}")
    return f"about once in {counted(max(1, round(rounded)), noun)}"


def among(cluster: Cluster) -> str:
    """Empty for a cluster of all strata."""
    if not (strata := strata_of(cluster)):
        return ""
    return f"of the {'stratum' if len(strata) == 1 else 'strata'} {_listed(strata, 'strata')}"


def place(cluster: Cluster, map_: Map | None) -> str:
    """Empty for all the cases of a stream that has no map."""
    if cluster.get("regions") == []:
        return "in no known region" if map_ else ""
    if cluster.get("whole_map") and len(cluster["regions"]) > 1:
        return "across the whole map"
    if "regions" in cluster:
        return f"in {names(cluster['regions'], map_)}"
    centre = cluster["centre"]
    spot = ", ".join(f"{axis} {value:.10g}" for axis, value in centre.items())
    if map_ is not None and len(map_ := map_.placed_part):
        point = geometry.embed_centre(centre)
        nearest = int(np.linalg.norm(map_.points - point, axis=1).argmin())
        spot += f" (near {map_.name(map_.ids[nearest])})"
    return f"within {cluster['radius']:.10g}{' km' if 'lat' in centre else ''} of {spot}"


def names(regions: Sequence[str], map_: Map | None) -> str:
    return _listed([map_.name(region) if map_ else region for region in regions], "regions")


def _listed(names: Sequence[str], plural: str) -> str:
    shown = [*names]
    if len(shown) > NAMES_SHOWN:
        shown[NAMES_SHOWN - 1 :] = [f"{len(shown) - NAMES_SHOWN + 1} more {plural}"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
