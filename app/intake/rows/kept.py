"""The further fields that a stream keeps for its line lists. None of them can refuse a case."""

import re
from collections.abc import Mapping
from datetime import date, time

import orjson
import polars as pl

from app.intake.problems import code
from app.intake.rows.fields import Fields, each_value
from app.intake.table import NESTED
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
    if not isinstance(value, str | int | float | date | time) or str(value).startswith(NESTED):
        return ""
    return _UNPRINTABLE.sub(" ", str(value)[:LONGEST_TEXT]).strip()


def read_kept(fields: Fields, names: list[str]) -> pl.Series:
    found = {name: fields.table.named(PREFIX + name) or fields.table.named(name) for name in names}
    columns = {name: fields.use("kept", column) for name, column in found.items() if column}
    if (absent := [name for name in names if name not in columns]) and not fields.table.is_json:
        fields.warnings.append(f"there is no column to keep as {', '.join(map(code, absent))}")
    members = [
        each_value(column, lambda cell, name=name: (packed({name: cell}) or "")[1:-1] or None)  # type: ignore[misc]
        for name, column in sorted(columns.items())
    ]
    if not members:
        return fields.nulls(pl.String)
    text = pl.select(pl.concat_str(*members, separator=",", ignore_nulls=True)).to_series()
    return ("{" + text + "}").set(text == "", None)
