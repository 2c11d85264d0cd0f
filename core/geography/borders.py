"""Which regions lie side by side, going by their places alone."""

from functools import lru_cache

import numpy as np
import scipy

from core.geography.maps import Map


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
def kin(map_: Map) -> dict[int, set[str]]:
    """Whom each region succeeds, and who succeeds it. An outbreak goes on across the change."""
    found: dict[int, set[str]] = {}
    for older, newer in map_.successions.tolist():
        found.setdefault(older, set()).add(map_.ids[newer])
        found.setdefault(newer, set()).add(map_.ids[older])
    return found


def _close(map_: Map) -> list[frozenset[str]]:
    ranks = list(range(1, min(9, len(map_)) + 1))
    found = scipy.spatial.KDTree(map_.points).query(map_.points, ranks)
    distances, nearest = np.asarray(found[0]), np.asarray(found[1], dtype=np.int64)
    # On a map of a few regions everything is close, and only true overlap joins clusters.
    spacing = distances[:, 2] if len(map_) > 8 else 0 * distances[:, 0]
    close = distances <= 0.75 * (spacing[:, None] + spacing[nearest])
    return [
        frozenset([map_.ids[region], *(map_.ids[other] for other in nearest[region, row])])
        for region, row in enumerate(close)
    ]
