"""Which regions lie side by side, going by their places or by the network."""

from functools import lru_cache

import numpy as np

from core.geography.maps import Map
from core.geography.nearest import Nearest
from core.geography.network import edges_of

_FEW = 8
"""On a map of so few regions everything is close, and only true overlap joins clusters."""


@lru_cache(maxsize=8)
def borders(map_: Map) -> list[frozenset[str]]:
    """For each region, itself and those about as close as its two nearest.

    An outbreak wider than the largest zone shows as clusters side by side. They are one alarm.
    """
    found = [frozenset([region]) for region in map_.ids]
    if len(map_.placed):
        for region, around in zip(map_.placed.tolist(), _close(map_.placed_part), strict=True):
            found[region] = around
    return found


@lru_cache(maxsize=8)
def network_borders(map_: Map) -> list[frozenset[str]]:
    """The same among the ends of its edges, so that two banks of a river stay apart."""
    a, b, lengths = edges_of(map_)
    order = np.lexsort((lengths, a))
    a, b, lengths = a[order], b[order], lengths[order]
    second = np.minimum(np.searchsorted(a, a) + 1, np.searchsorted(a, a, "right") - 1)
    spacing = np.zeros(len(map_))
    spacing[a] = lengths[second] * (len(map_) > _FEW)
    close = lengths <= 0.75 * (spacing[a] + spacing[b])
    found = [{region} for region in map_.ids]
    for one, other in zip(a[close].tolist(), b[close].tolist(), strict=True):
        found[one].add(map_.ids[other])
    return list(map(frozenset, found))


def borders_for(shape: str, map_: Map) -> list[frozenset[str]] | None:
    """None for the shapes whose clusters are one alarm only where they overlap."""
    if shape == "network":
        return network_borders(map_)
    return borders(map_) if shape in ("circle", "ellipse", "multiscale") else None


@lru_cache(maxsize=8)
def kin(map_: Map) -> dict[int, set[str]]:
    """Whom each region succeeds, and who succeeds it. An outbreak goes on across the change."""
    found: dict[int, set[str]] = {}
    for older, newer in map_.successions.tolist():
        found.setdefault(older, set()).add(map_.ids[newer])
        found.setdefault(newer, set()).add(map_.ids[older])
    return found


def _close(map_: Map) -> list[frozenset[str]]:
    distances, nearest = Nearest(map_.points).query(map_.points, min(9, len(map_)))
    spacing = distances[:, 2] if len(map_) > _FEW else 0 * distances[:, 0]
    close = distances <= 0.75 * (spacing[:, None] + spacing[nearest])
    return [
        frozenset([map_.ids[region], *(map_.ids[other] for other in nearest[region, row])])
        for region, row in enumerate(close)
    ]
