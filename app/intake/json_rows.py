"""JSON: one object, an array of objects, or one object to a line."""

from typing import Any

import numpy as np
import orjson

from app import limits
from app.intake.problems import InputError, Problem, TooLargeError
from app.intake.table import ABSENT, Table, heading

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))
_DEPTH = np.zeros(256, dtype=np.int8)
_DEPTH[list(b"[{")], _DEPTH[list(b"]}")] = 1, -1
_CHUNK = 1 << 20


def refuse_oversized(data: bytes) -> None:
    """Before parsing, which takes many times the text's size in memory."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    depth = quotes = containers = commas = 0
    for start in range(0, len(marks), _CHUNK):
        chunk = np.frombuffer(marks[start : start + _CHUNK], dtype=np.uint8)
        seen = quotes + np.cumsum(chunk == ord('"'), dtype=np.int32)
        chunk, quotes = chunk[seen % 2 == 0], int(seen[-1])
        depths = depth + np.cumsum(_DEPTH[chunk], dtype=np.int32)
        if depths.max(initial=0) > limits.NESTING:
            raise InputError.single(f"the JSON is nested more than {limits.NESTING} deep")
        depth = int(depths[-1]) if len(depths) else depth
        containers += int((_DEPTH[chunk] == 1).sum())
        commas += int((chunk == ord(",")).sum())
        if containers > limits.ROWS + 1 or commas > limits.CELLS:
            raise TooLargeError.of_rows_or_cells()


def load(data: bytes) -> Any:
    if len(data) > 2 * limits.NESTING:
        refuse_oversized(data)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        detail = f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        raise InputError.single(detail) from None


def read(data: bytes) -> Table:
    try:
        value = load(data)
    except TooLargeError:
        raise
    except InputError:
        if data.count(b"\n") + data.count(b"\r") > 2 * limits.ROWS:
            raise TooLargeError.of_rows_or_cells() from None
        lines = data.splitlines()
        if len(lines) < 2 or not lines[0].rstrip().endswith(b"}") or lines[0].lstrip()[:1] != b"{":
            raise
        return _table([(n, _line(line)) for n, line in enumerate(lines, 1) if line.strip()])
    return table_of(value if isinstance(value, list) else [value])


def table_of(values: list[Any]) -> Table:
    if len(values) > limits.ROWS:
        raise TooLargeError.of_rows_or_cells()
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
    if len(keys) > limits.COLUMNS:
        raise InputError.single(f"the rows have more than {limits.COLUMNS} different keys")
    if len(keys) * len(objects) > limits.CELLS:
        raise TooLargeError.of_rows_or_cells()
    for key in keys:
        if heading(key) in table.columns:
            raise InputError.single("two keys differ only in case or spacing", field=heading(key))
        table.columns[heading(key)] = [value.get(key, ABSENT) for value in objects]
    return table
