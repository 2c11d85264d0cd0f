"""Parquet and GeoParquet."""

from contextlib import closing

from app.intake.formats import confined, layers
from app.intake.formats.archives import PARQUET
from app.intake.table import Reading, Table

NAMES = ("parquet",)


def recognises(data: bytes) -> bool:
    """A text may begin with the same four letters, but has no control character after them."""
    return data.startswith(PARQUET) and (data.endswith(PARQUET) or data[4:5] == b"\x15")


def read(data: bytes, reading: Reading) -> Table:
    try:
        with closing(confined.lines("parquet", data, bounded=reading.bounded)) as lines:
            return layers.of_dump(lines, reading, {"format": "parquet"})
    except confined.FailedError as error:
        raise error.refusal(
            "the Parquet file is over the limits once decompressed; send it in parts, or with "
            "`epivigia send`",
            "the Parquet file is damaged, cut short or encrypted",
        ) from None
