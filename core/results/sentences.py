"""Outbreaks and clusters in words."""

import math
from collections.abc import Sequence

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.results.clusters import Excess, strata_of
from core.results.overall import Overall

NAMES_SHOWN = 4
LEADING = 0.1
"""A circle is said to be most in the regions that have this share of the greatest excess."""
NEW_DISEASE = 1000
"""With so many times the expected cases, the number that was expected means nothing."""


def sentence(account: Overall, map_: Map | None, ongoing: bool) -> str:
    """Where, since when, observed against expected, and how it stands."""
    start, end = account["start"], account["end"]
    when = f"since {start}" if ongoing else f"from {start} to {end}"
    if start == end and not ongoing:
        when = f"{'on' if start.count('-') == 2 else 'in'} {end}"
    what = [counted(account["observed"], "case"), among(account), _whereabouts(account, map_), when]
    parts = [" ".join(filter(None, what)), _measure(account)]
    if account.get("likely_backlog"):
        parts.append("likely a backlog after a gap in reporting")
    if account.get("new_level"):
        parts.append("and this has become the ordinary level")
    elif ongoing and start != end and account["trend"] != "steady":
        parts.append(f"and {'now falling' if account['trend'] == 'falling' else 'growing'}")
    return f"{', '.join(parts)}."


def _whereabouts(account: Overall, map_: Map | None) -> str:
    """It names the places with the greatest excess, and none that has no excess."""
    ranked = [p["region"] for p in account["places"][:NAMES_SHOWN] if p["observed"] > p["expected"]]
    if ranked and "centre" in account:
        excess = [p["observed"] - p["expected"] for p in account["places"][: len(ranked)]]
        leading = ranked[: sum(part >= LEADING * excess[0] for part in excess)]
        account = account.copy()
        account["regions"] = leading
        return place(account, map_)
    if not ranked:
        return place(account, map_)
    if account.get("whole_map"):
        return f"across the whole map (most in {names(ranked[: NAMES_SHOWN - 1], map_)})"
    return f"in {names(ranked, map_, len(account['regions']))}"


def _measure(cluster: Excess) -> str:
    """What the cases are set against."""
    if limit := cluster.get("case_limit"):
        return f"where {'a single case raises' if limit == 1 else f'{limit:,} raise'} an alarm"
    expected = cluster["expected"]
    if NEW_DISEASE * expected <= cluster["observed"] and "upper_bound" not in cluster:
        return "where hardly any were expected"
    usual = (
        f"{expected:,.{int(expected < 100)}f}" if expected >= 0.1 else f"{round(expected, 4):.1g}"
    )
    if "upper_bound" not in cluster:
        return f"against {usual} expected"
    # Rounded down, so that a count above the bound never reads as equal to it.
    bound = f"{math.floor(10 * cluster['upper_bound'] + 1e-9) / 10:,.1f}".removesuffix(".0")
    return f"against {usual} expected and an upper bound of {bound}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def how_rare(days: float) -> str:
    """Rounded as roughly as a rarity is known."""
    units = ((365.25, "year"), (30.4, "month"), (7.0, "week"))
    size, noun = next((unit for unit in units if days >= 2 * unit[0]), (1.0, "day"))
    rounded = float(f"{days / size:.{2 if days >= 10 * size else 1}g}")
    return f"about once in {counted(max(1, round(rounded)), noun)}"


def among(cluster: Excess) -> str:
    """Empty for a cluster of all strata."""
    if not (strata := strata_of(cluster)):
        return ""
    listed = _listed(strata, len(strata), "stratum", "strata")
    return f"of the {'stratum' if len(strata) == 1 else 'strata'} {listed}"


def place(cluster: Excess, map_: Map | None) -> str:
    """Empty for all the cases of a stream that has no map."""
    if cluster.get("regions") == []:
        return "in no known region" if map_ else ""
    if cluster.get("whole_map") and len(cluster["regions"]) > 1:
        return "across the whole map"
    if "centre" not in cluster:
        return f"in {names(cluster['regions'], map_)}"
    centre = cluster["centre"]
    spot = ", ".join(f"{axis} {value:.10g}" for axis, value in centre.items())
    if regions := cluster.get("regions"):
        spot += f" (most in {names(regions[: NAMES_SHOWN - 1], map_)})"
    elif map_ is not None and len(map_ := map_.placed_part):
        point = geometry.embed_centre(centre)
        nearest = int(np.linalg.norm(map_.points - point, axis=1).argmin())
        spot += f" (near {map_.name(map_.ids[nearest])})"
    return f"within {cluster['radius']:.10g}{' km' if 'lat' in centre else ''} of {spot}"


def names(regions: Sequence[str], map_: Map | None, count: int = 0) -> str:
    """`count` is of all the regions, where only the first are given."""
    shown = [map_.name(region) if map_ else region for region in regions[:NAMES_SHOWN]]
    return _listed(shown, max(count, len(regions)), "region", "regions")


def _listed(names: Sequence[str], count: int, singular: str, plural: str) -> str:
    shown = [*names[: NAMES_SHOWN - (count > NAMES_SHOWN)]]
    if more := count - len(shown):
        shown.append(f"{more:,} more {singular if more == 1 else plural}")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
