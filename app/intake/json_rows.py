"""JSON: one object, an array of objects, or one object to a line."""

from typing import Any

import orjson

from app.intake.problems import InputError, Problem
from app.intake.table import ABSENT, Table, heading

MOST_KEYS = 500


def load(data: bytes) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        detail = f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        raise InputError.single(detail) from None


def read(data: bytes) -> Table:
    try:
        value = load(data)
    except InputError:
        lines = data.splitlines()
        if len(lines) < 2 or not lines[0].rstrip().endswith(b"}") or lines[0].lstrip()[:1] != b"{":
            raise
        return _table([(n, _line(line)) for n, line in enumerate(lines, 1) if line.strip()])
    return table_of(value if isinstance(value, list) else [value])


def table_of(values: list[Any]) -> Table:
    return _table(list(enumerate(values, 1)))


def _line(line: bytes) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:
        return None


def _table(numbered: list[tuple[int, Any]]) -> Table:
    objects = [value for _, value in numbered if isinstance(value, dict)]
    table = Table(
        {},
        [number for number, value in numbered if isinstance(value, dict)],
        [Problem(n, None, "not a JSON object") for n, v in numbered if not isinstance(v, dict)],
    )
    keys = dict.fromkeys(key for value in objects for key in value)
    if len(keys) > MOST_KEYS:
        raise InputError.single(f"the rows have more than {MOST_KEYS} different keys")
    for key in keys:
        if heading(key) in table.columns:
            raise InputError.single("two keys differ only in case or spacing", field=heading(key))
        table.columns[heading(key)] = [value.get(key, ABSENT) for value in objects]
    return table
