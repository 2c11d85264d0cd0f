"""A file in a request, raw or as a multipart upload, and the options for reading it."""

import io
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field

from app.api.schemas.document import schema_of
from app.intake.formats import multipart, registry
from app.intake.options import for_file, mapping_of
from app.intake.problems import ForeignSourceError
from app.intake.table import Reading
from app.store.keys import Key
from core.streams.column_mapping import ColumnMapping, DecimalMark, Preset, Text

More = Annotated[
    bool | None,
    Query(
        description="For a file that is sent in batches: true on all but the last, and false on "
        "that. Monitors wait for the whole file, and push only what is open at its end."
    ),
]
DryRun = Annotated[bool, Query(description="Show how the body is read, and store nothing.")]
SourceParameter = Annotated[Text | None, Query(description="Who the data are from.")]


def source_of(caller: Key, source: str | None) -> str | None:
    """The key's own, else the one that was asked for."""
    source = source and source.strip()
    if source and caller.source not in (None, source):
        raise ForeignSourceError(f"this key may send only as the source {caller.source}")
    return caller.source or source or None


class How(BaseModel):
    """What was detected. Each other choice that applied is added under its option's name."""

    model_config = ConfigDict(extra="allow")

    format: str = Field(json_schema_extra={"enum": [*registry.NAMES]})
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    date_format: str | None = None
    decimal: DecimalMark | None = None
    columns: dict[str, list[str]] = Field(description="Those that each field was read from.")


@dataclass(slots=True)
class File:
    data: bytes
    name: str

    def take(self) -> bytes:
        """The data, which the request then no longer keeps in memory."""
        data, self.data = self.data, b""
        return data


async def _file(request: Request) -> File:
    received = io.BytesIO()  # `request.body()` would need twice the memory, and keep its copy
    async for chunk in request.stream():
        received.write(chunk)
    body, kind = received.getvalue(), request.headers.get("content-type", "")
    if kind.lower().startswith("multipart/form-data"):
        return File(*await run_in_threadpool(multipart.only_file, body, kind))
    return File(body, "")


Upload = Annotated[File, Depends(_file)]


@dataclass(frozen=True, slots=True)
class Options:
    asked: Reading

    def with_mapping(self, mapping: ColumnMapping | None) -> "Options":
        if mapping is None:
            return self
        return Options(replace(self.asked, mapping=mapping.over(self.asked.mapping)))

    def reading(self, file: File, stored: ColumnMapping | None = None) -> Reading:
        return for_file(self.asked, file.name, stored)


async def _options(
    column: Annotated[
        list[str] | None, Query(max_length=50, description="`field=column`, as in `time=onset`.")
    ] = None,
    preset: Preset | None = None,
    date_format: Annotated[
        str | None, Query(description=ColumnMapping.model_fields["date_format"].description)
    ] = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    format: Literal["auto", "satscan"] = "auto",
) -> Options:
    mapping = mapping_of(
        column or (),
        preset=preset,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet or None,
    )
    return Options(Reading(mapping, sheet, format == "satscan"))


ReadingOptions = Annotated[Options, Depends(_options)]


def file_body(record: object, json_example: object, csv_example: str) -> dict[str, Any]:
    """For the `openapi_extra` of a route that takes a table. `record` is its form as JSON."""
    content = {
        "application/json": {"schema": schema_of(record), "example": json_example},
        "text/csv": {"schema": {"type": "string"}, "example": csv_example},
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "properties": {"file": {"type": "string", "format": "binary"}},
                "required": ["file"],
            },
            "example": csv_example,
        },
    }
    return {"requestBody": {"required": True, "content": content}}
