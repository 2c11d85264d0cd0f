"""The formats that a table may come in. A new one is its own file, and its name in a line here.

Text that none of them recognises is read as CSV, and failing that as one of SaTScan's files.
"""

from typing import Protocol

from app.intake.formats import dbase, dhis2, geopackage, json_rows, parquet, shapefiles, spreadsheet
from app.intake.table import Reading, Table


class Format(Protocol):
    """What a format's module offers."""

    @property
    def NAMES(self) -> tuple[str, ...]:
        """What a dry run may call it."""

    def recognises(self, data: bytes) -> bool:
        """By its first bytes. Senders' content types are wrong too often to go by."""

    def read(self, data: bytes, reading: Reading) -> Table:
        """Raises InputError with the cause."""


BINARY: tuple[Format, ...] = (shapefiles, spreadsheet, dbase, geopackage, parquet)
"""These are given the bytes as they came, once out of any gzip or zip."""
TEXT: tuple[Format, ...] = (dhis2, json_rows)
"""These are given UTF-8, whatever the file's encoding."""

NAMES = (
    "csv",
    *(name for one in BINARY + TEXT for name in one.NAMES),
    "geojson",
    "topojson",
    "satscan",
)
