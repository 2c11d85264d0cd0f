"""GeoPackage: one of its layers of features, or of its plain tables."""

from contextlib import closing

import orjson

from app.intake.formats import confined, layers
from app.intake.problems import InputError
from app.intake.table import Reading, Table

NAMES = ("geopackage",)
_SQLITE = b"SQLite format 3\0"


def recognises(data: bytes) -> bool:
    return data.startswith(_SQLITE)


def read(data: bytes, reading: Reading) -> Table:
    try:
        [listed] = confined.lines("geopackage", data, "list", bounded=reading.bounded)
        if not (names := orjson.loads(listed)):
            raise InputError.single(
                "this database is no GeoPackage, or has only views and rasters; export the layer "
                "as a GeoPackage, or the table as CSV"
            )
        number = layers.chosen(names, reading, "GeoPackage")
        dump = confined.lines("geopackage", data, str(number), bounded=reading.bounded)
        with closing(dump) as lines:
            return layers.of_dump(lines, reading, {"format": "geopackage", "sheet": names[number]})
    except confined.FailedError as error:
        if error.is_unable:
            raise InputError.single(
                "reading a GeoPackage needs a Python with SQLite 3.36 or later; export the layer "
                "as GeoJSON or a shapefile"
            ) from None
        raise error.refusal(
            "the layer is over the limits once opened; simplify its outlines, or send it in parts",
            "the GeoPackage is damaged or cut short",
        ) from None
