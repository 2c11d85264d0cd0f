"""The distances and times that a point monitor learns from its first events."""

import numpy as np

from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats, Ints
from core.streams.calendar import DAY

RADIUS_SHARE = 0.2
"""Of the upper quartile of the distances between events.

A low quantile would shrink to one street if an outbreak fell among the first events.
"""
RECENT_EVENTS = 10
"""A learnt lag spans this many events, and at least a week."""
SILENT_LAGS = 2
"""A gap of more lags is a silence. Chance gives one about once in e^20 gaps."""


def learn(name: str, points: Floats, times: Ints, coordinates: Coordinates) -> float:
    if name == "lag":
        return lag(times)
    return radius(points, coordinates) if name == "radius" else bandwidth(points, coordinates)


def lag(times: Ints) -> float:
    """From the mean gap between events, without the silences.

    The longest gap is judged by the lag that all shorter ones give, then the next, and so on.
    """
    gaps = np.sort(np.diff(times)) / DAY
    means = np.append(0, np.cumsum(gaps) / np.arange(1, len(gaps) + 1))
    lags = np.maximum(7, np.round(RECENT_EVENTS * means))
    usual = np.flatnonzero(gaps <= SILENT_LAGS * lags[:-1])
    return float(lags[usual[-1] + 1 if len(usual) else -1])


def radius(points: Floats, coordinates: Coordinates) -> float:
    distances = geometry.arc(geometry.pairwise_chords(points), coordinates)
    apart = distances[distances > 1e-9]
    return float(f"{RADIUS_SHARE * np.quantile(apart, 0.75):.2g}") if len(apart) else 1.0


def bandwidth(points: Floats, coordinates: Coordinates) -> float:
    """Simões and Assunção's formula 6. Where most events share a spot, by their deviation alone."""
    offsets = (points - points[0]) @ geometry.tangent(points.mean(axis=0), coordinates)[:2].T
    deviation = offsets.std(axis=0, ddof=1).mean()
    quartiles = np.ptp(np.quantile(offsets, [0.25, 0.75], axis=0), axis=0).mean() / 1.34
    spread = min(deviation, quartiles) if quartiles > 1e-6 else deviation
    return float(f"{1.06 * spread / len(points) ** 0.2:.6g}") if spread > 1e-6 else 1.0
