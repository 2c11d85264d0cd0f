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
STALE = "rows are older than what is stored, and changed nothing"
EXPIRED = "older than the stream keeps, and counted as filtered"
STRAY = "is a year mistyped?"
NEW_SOURCE = (
    "the id and the day of a stored case from another source, and will count twice; if the column "
    "`source` does not name who sent the row, give column=source="
)
BY_STRATUM_TOO = (
    "the stream has some of these counts both whole and by stratum now, and adds the two; send "
    "the file with replace=true to keep only its own"
)
NOT_ADDED = (
    "took the place of a count with an earlier report date; if each row is new cases, send all the "
    "reports again with reports=add"
)
MOVED = (
    "the place of a stored case with the same id but quite another date or place; if each file "
    "numbers its rows anew, give column=id= or add a column such as the year to the id"
)
LATER = "later than the file's last day; to withdraw what it lacks there too, give replace_until"
MOST_CASES = "which is most of the stream's; is the file complete?"
MOST = "if it is complete and that is meant, give confirm=true"
OF_STORING = (
    STALE,
    EXPIRED,
    STRAY,
    NEW_SOURCE,
    BY_STRATUM_TOO,
    NOT_ADDED,
    MOVED,
    LATER,
    MOST_CASES,
    MOST,
)
"""In the warnings that only the service can give. The others come from reading a file."""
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
