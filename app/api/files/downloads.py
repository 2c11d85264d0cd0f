"""Whole lists as files: CSV or GeoJSON."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Annotated, Any, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse

from app import safe_csv
from app.api.files import geojson

Format = Annotated[
    Literal["json", "csv", "geojson"],
    Query(
        description="`csv` and `geojson` hold the whole list, whatever `limit` and `cursor` say."
    ),
]
TableFormat = Annotated[Literal["json", "csv"], Query(description="`csv` is never cut into pages.")]
_CSV = {"text/csv": {"schema": {"type": "string"}}}
RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": _CSV | geojson.CONTENT}}
TABLE_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": _CSV}}

_BLOCK = 1 << 18


def as_csv(name: str, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> Response:
    cells = ([row.get(column) for column in columns] for row in rows)
    return _download(f"{name}.csv", "text/csv", safe_csv.chunks(columns, cells))


def as_geojson(name: str, features: Iterable[dict[str, Any]]) -> Response:
    return _download(f"{name}.geojson", geojson.MEDIA_TYPE, geojson.collection(features))


def of_bytes(name: str, media_type: str, content: bytes) -> Response:
    """For what must never touch the disk."""
    return Response(content, 200, _headers(name), media_type)


def _download(name: str, media_type: str, chunks: Iterable[bytes]) -> Response:
    """Written out at once, so that a slow client keeps no transaction open."""
    file = tempfile.SpooledTemporaryFile(8 << 20)  # noqa: SIM115 - `_blocks` closes it
    for chunk in chunks:
        file.write(chunk)
    headers = _headers(name) | {"content-length": str(file.tell())}
    return StreamingResponse(_blocks(file), 200, headers, media_type)


def _headers(name: str) -> dict[str, str]:
    return {
        "content-disposition": f'attachment; filename="{name}"',
        "x-content-type-options": "nosniff",
        "x-accel-buffering": "no",  # else nginx writes a large line list to its own disk
    }


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_BLOCK), b"")
