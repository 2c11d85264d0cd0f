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
