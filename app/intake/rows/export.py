"""Observations as the JSON rows that read back as the same observations."""

from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from app.intake.rows.kept import PREFIX
from app.intake.rows.places import AXES
from core.streams import calendar
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

SAMPLE_ROWS = 10
"""Shown by a dry run."""
TALLIES = ("created", "updated", "unchanged", "rejected", "filtered")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def row_of(found: Count | Event, stream: StreamConfig) -> dict[str, Any]:
    row: dict[str, Any]
    optional: dict[str, Any]
    if isinstance(found, Count):
        period = calendar.label(found.period, stream.unit)
        row = {"region": found.region, "period": period, "count": found.cases}
        optional = {"expected": found.expected, "population": found.population}
    elif found.time is None:
        row, optional = {"id": found.id, "retracted": True}, {}
    else:
        row = {"id": found.id, "time": calendar.wall_clock(found.time).isoformat()}
        east, north = AXES[stream.coordinates or "geographic"]
        optional = {north: found.y, east: found.x, "region": found.region}
        optional |= {PREFIX + name: v for name, v in orjson.loads(found.kept or "{}").items()}
    optional |= {"stratum": found.stratum or None, "source": found.source or None}
    if found.reported_at is not None:
        optional["reported_at"] = (_EPOCH + timedelta(microseconds=found.reported_at)).isoformat()
    return row | {key: value for key, value in optional.items() if value is not None}
