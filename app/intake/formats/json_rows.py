"""JSON: one object, an array of objects, or one object to a line."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
import orjson
import polars as pl

from app import limits
from app.intake.headings import bare, heading, known
from app.intake.problems import InputError, TooLargeError
from app.intake.table import DEFAULT, Reading, Table, column_of, in_parts, joined

NAMES = ("json", "jsonl")
_OPENING = re.compile(rb'\s*(\{|\[\s*([\[\]{"\d-]|$))')
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))
_DEPTH = np.zeros(256, dtype=np.int8)
_DEPTH[list(b"[{")], _DEPTH[list(b"]}")] = 1, -1
_CHUNK = 1 << 20
_ARRAY = re.compile(rb"\s*\[")
_BETWEEN_OBJECTS = re.compile(rb"\}\s*,(?=\s*\{)")
_RESOURCE = re.compile(rb'\s*\{\s*"resourceType"\s*:')
_FIRST_OF_LINES = re.compile(rb"\s*+\{[^\r\n]*\}[ \t]*+[\r\n]\s*+[^\s,}\]]")
_ENVELOPES = ("data", "records", "results", "rows", "items", "features", "value")
_MORE = ("next", "exceededTransferLimit", "@odata.nextLink")


def refuse_oversized(data: bytes, bounded: bool) -> None:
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
        if bounded and (containers > limits.ROWS + 1 or commas > limits.CELLS):
            raise TooLargeError.of_rows_or_cells()


def load(data: bytes, bounded: bool = True) -> Any:
    if len(data) > 2 * limits.NESTING:
        refuse_oversized(data, bounded)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        detail = f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        raise InputError.single(detail) from None


def recognises(data: bytes) -> bool:
    return bool(_OPENING.match(data))


def has_lines(data: bytes) -> bool:
    return bool(_FIRST_OF_LINES.match(data))


def read(data: bytes, reading: Reading) -> Table:
    if len(data) > _CHUNK and (opening := _ARRAY.match(data)):
        refuse_oversized(data, reading.bounded)
        return _table(
            enumerate(_items(data, opening.end()), 1), Table(reading, how={"format": "json"})
        )
    if not has_lines(data):
        value = load(data, reading.bounded)
        if isinstance(value, dict) and "resourceType" in value:
            raise InputError.single("this is FHIR; post it to /v1/fhir")
        if isinstance(value, dict) and value.get("type") in ("Feature", "FeatureCollection"):
            raise InputError.single("this is GeoJSON, which is read only as a map or its outlines")
        if isinstance(value, dict) and value.get("type") == "Topology":
            raise InputError.single("this is TopoJSON, which is read only as a map or its outlines")
        if isinstance(value, dict) and (table := _unwrapped(value, reading)):
            return table
        return table_of(value if isinstance(value, list) else [value], reading)
    if _RESOURCE.match(data):
        raise InputError.single("this is FHIR; post it to /v1/fhir")
    refuse_oversized(data, reading.bounded)
    if reading.bounded and max(data.count(b"\n"), data.count(b"\r")) > 2 * limits.ROWS:
        raise TooLargeError.of_rows_or_cells()
    return _table(_lines(data), Table(reading, how={"format": "jsonl"}))


def _unwrapped(document: dict[str, Any], reading: Reading) -> Table | None:
    """The rows in the answer of an open data portal. An object that is a row itself has none."""
    inner = document["result"] if isinstance(document.get("result"), dict) else document
    keys = [key for key in _ENVELOPES if isinstance(inner.get(key), list)]
    if len(keys) != 1 or not all(isinstance(row, dict) for row in inner[keys[0]]):
        return None
    own = {bare(key) for key in document.keys() - {keys[0]}} - {"count", "name", "source"}
    if not (rows := inner[keys[0]]) or own & known(reading.mapping):
        return None
    if keys == ["features"]:  # as ArcGIS has them
        rows = [row.get("attributes", row) for row in rows]
    table, total = table_of(rows, reading), inner.get("total", inner.get("count"))
    if any(map(inner.get, _MORE)) or (isinstance(total, int) and total > len(rows)):
        table.doubts["one_page"] = "this is one page of a longer answer, so rows are lacking"
    return table


def table_of(values: list[Any], reading: Reading = DEFAULT) -> Table:
    if reading.bounded and len(values) > limits.ROWS:
        raise TooLargeError.of_rows_or_cells()
    return _table(enumerate(values, 1), Table(reading, how={"format": "json"}))


def _items(data: bytes, start: int) -> Iterator[Any]:
    """Those of a long array, of which only a slice is parsed at a time.

    A slice that parses has been cut between two items, and not inside a string or an item.
    """
    given = 0
    while True:
        cuts = islice(_BETWEEN_OBJECTS.finditer(data, start + _CHUNK), 20)
        for end, following in [*(cut.span() for cut in cuts), (len(data), 0)]:
            with suppress(orjson.JSONDecodeError):
                items = orjson.loads(b"[" + data[start : end + 1] + b"]" * bool(following))
                break
        else:  # for the place of the fault
            items, following = load(data, False)[given:], 0
        yield from items
        if not following:
            return
        start, given = following, given + len(items)


def _lines(data: bytes) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(data), "utf-8"), 1):
        if line.strip():
            try:
                yield number, orjson.loads(line)
            except orjson.JSONDecodeError:
                yield number, line.strip()


def _table(numbered: Iterable[tuple[int, Any]], table: Table) -> Table:
    columns: dict[str, list[pl.Series]] = {}
    rows: list[int] = []
    for part in in_parts(numbered):
        if table.reading.bounded and len(rows) + len(table.problems) + len(part) > limits.ROWS:
            raise TooLargeError.of_rows_or_cells()
        numbers, objects = zip(*part, strict=True)
        if set(map(type, objects)) != {dict}:
            others = {n: [value] for n, value in part if not isinstance(value, dict)}
            numbers = tuple(number for number in numbers if number not in others)
            objects = tuple(value for value in objects if isinstance(value, dict))
            table.problems.add(list(others), None, "is not a valid JSON object")
            table.unsplit |= others
        new = [key for key in dict.fromkeys(chain.from_iterable(objects)) if key not in columns]
        if (width := len(columns) + len(new)) > limits.COLUMNS:
            raise TooLargeError.single(f"the rows have more than {limits.COLUMNS} different keys")
        if table.reading.bounded and width * (len(rows) + len(objects)) > limits.CELLS:
            raise TooLargeError.of_rows_or_cells()
        columns |= {key: [pl.repeat(None, len(rows), dtype=pl.String, eager=True)] for key in new}
        for key, parts in columns.items():
            cells = [*map(dict.get, objects, repeat(key))]
            if None in cells:
                cells = [
                    "" if cell is None and key in row else cell
                    for cell, row in zip(cells, objects, strict=True)
                ]
            parts.append(column_of(cells))
        rows += numbers
    table.rows = pl.Series(rows, dtype=pl.Int64)
    for key, parts in columns.items():
        column = joined(parts)
        if table.columns.setdefault(heading(key), column) is not column:
            table.doubled.add(heading(key))
        table.spelt[heading(key)] = key
    return table
