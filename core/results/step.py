"""What a monitor reports: its timeline's items, and how it stands after the last."""

from dataclasses import dataclass, field
from typing import Any

Step = dict[str, Any]
"""A timeline item as the API shows it."""


@dataclass(slots=True)
class MonitorStatus:
    waiting: str | None = None
    """Why there is no statistic yet."""
    ready_at: str | int | None = None
    """The first step that will have one, where that is known."""
    learnt: dict[str, Any] = field(default_factory=dict)
    """Values that came from the data: dispersion, radius, lag, bandwidth."""
    calibration: dict[str, Any] | None = None
    record: dict[str, Any] | None = None
    """What the stream's own past gives at the latest threshold."""
    surface: dict[str, Any] | None = None
    """Of a `surface` monitor, as `relief.grid` takes it."""
    warnings: list[str] = field(default_factory=list)


def strength(observed: float, expected: float, statistic: float) -> dict[str, Any]:
    """The fields that area and point clusters share."""
    return {
        "observed": round(observed),
        "expected": float(expected),
        "relative_risk": float(observed / expected) if expected > 0 else None,
        "statistic": statistic,
    }
