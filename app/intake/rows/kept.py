"""The further fields that a stream keeps for its line lists. None of them can refuse a case."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, time
from itertools import repeat

import orjson

from app.intake.problems import code
from app.intake.rows.fields import Fields
from app.intake.values.scalars import LONGEST_TEXT

PREFIX = "kept:"
"""Before a name, it keeps the column from being read as any other field."""

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]+")


def packed(values: Mapping[str, object]) -> str | None:
    """As `Event.kept` holds them: as text, and without the blank ones."""
    texts = {name: text for name, value in sorted(values.items()) if (text := _text(value))}
    return orjson.dumps(texts).decode() if texts else None


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, str | int | float | date | time):
        return ""
    return _UNPRINTABLE.sub(" ", str(value)[:LONGEST_TEXT]).strip()


def read_kept(fields: Fields, names: list[str]) -> Iterable[str | None]:
    found = {name: fields.named(PREFIX + name) or fields.named(name) for name in names}
    columns = {name: fields.use("kept", column) for name, column in found.items() if column}
    if (absent := [name for name in names if name not in columns]) and not fields.table.is_json:
        fields.warnings.append(f"there is no column to keep as {', '.join(map(code, absent))}")
    if not columns:
        return repeat(None, len(fields))
    rows = zip(*columns.values(), strict=True)
    return (packed(dict(zip(columns, row, strict=True))) for row in rows)
