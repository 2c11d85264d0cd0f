"""Dates that an exporter has written as midnight UTC, which west of Greenwich is the day before."""

import re
from datetime import UTC, datetime
from itertools import islice

from app.intake.rows.fields import Fields
from core.streams.settings import StreamConfig

_MIDNIGHT = re.compile(r"\s*(\S+)[T ]00:00(?::00(?:[.,]0+)?)? ?(?:Z|UTC|GMT|[+-]00(?::?00)?)\s*")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_LOOKED_AT = 100


def as_dates(fields: Fields, stream: StreamConfig, field: str) -> None:
    """Where every time of a column is one. A lone case may really have begun at that instant."""
    choice, column = fields.mapping.midnight_utc, fields.raw(field)
    if column is None or choice == "instant" or stream.timezone == "UTC":
        return
    if choice is None:
        timed = (value for value in column if isinstance(value, str) and ":" in value)
        first = (value for value in islice(column, _LOOKED_AT) if isinstance(value, str))
        if not any(map(_MIDNIGHT.fullmatch, first)) or not _is_west(stream):
            return
        rows = 0
        for value in timed:
            if not _MIDNIGHT.fullmatch(value):
                return
            rows += 1
        if rows == 1 and field != "period" and fields.table.is_json:
            fields.warnings.append(
                f"the {field} is midnight UTC, which is the day before in {stream.timezone}; if it "
                "stands for a date, give midnight_utc=date"
            )
            return
        fields.warnings.append(
            f"every {field} is midnight UTC, and was read as a plain date; midnight_utc=instant "
            f"would move each to the day before in {stream.timezone}"
        )
    fields.how["midnight_utc"] = "date"

    def date(value: object) -> object:
        found = _MIDNIGHT.fullmatch(value) if isinstance(value, str) else None
        fits = found and (not fields.mapping.date_pattern or _ISO.fullmatch(found[1]))
        return found[1] if found and fits else value

    fields.derive(field, map(date, column))


def _is_west(stream: StreamConfig) -> bool:
    """In winter, for the zones that leave UTC only then."""
    return datetime(2025, 1, 2, tzinfo=UTC).astimezone(stream.zone).day == 1
