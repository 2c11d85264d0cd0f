"""A zip with a shapefile: its `.shp` and `.dbf`, and any `.prj` and `.cpg`."""

import codecs
import re
from collections import defaultdict
from contextlib import closing

from app.intake.formats import archives, charsets, confined, dbase, features, layers
from app.intake.formats.layers import Layer
from app.intake.problems import InputError
from app.intake.table import Reading, Table
from core.streams.column_mapping import ColumnMapping

NAMES = ("shapefile",)
_BARE = b"\0\0\x27\x0a" + bytes(20)
_PARTS = ("shp", "dbf", "prj", "cpg")
_ALL_PARTS = "zip the .shp together with its .dbf, .prj and any .cpg, and send the zip"


def recognises(data: bytes) -> bool:
    return data.startswith(_BARE) or archives.holds_shapefile(data)


def read(data: bytes, reading: Reading) -> Table:
    if data.startswith(_BARE):
        raise InputError.single(
            f"this is one part of a shapefile, whose ids are in another; {_ALL_PARTS}"
        )
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    for path in archives.names(data):
        stem, _, ending = path.rpartition(".")
        if ending.lower() in _PARTS:
            stems[stem.casefold()][ending.lower()] = path
    found = [parts for parts in stems.values() if "shp" in parts]
    found = found or [parts for parts in stems.values() if "dbf" in parts]
    names = [(parts.get("shp") or parts["dbf"])[:-4] for parts in found]
    if len(short := dict.fromkeys(name.rpartition("/")[2] for name in names)) == len(names):
        names = list(short)
    paths = found[number := layers.chosen(names, reading, "zip")]
    if "dbf" not in paths:
        raise InputError.single(f"the shapefile has no .dbf, which holds its ids; {_ALL_PARTS}")
    parts = dict(
        zip(paths, archives.members(data, [*paths.values()], reading.bounded), strict=True)
    )
    encoding = _encoding(parts.get("cpg", b""))
    if "shp" not in parts:
        table = Table(reading, how={"format": "dbf", "sheet": names[number]})
        return dbase.fill(table, parts["dbf"], encoding)
    layer = Layer(reading, how={"format": "shapefile", "sheet": names[number]})
    dbase.fill(layer, parts["dbf"], encoding)
    layer.crs = charsets.of_message(parts.get("prj", b"")).strip("\0 \r\n\t") or None
    layer.shapes = _shapes(parts["shp"], dbase.record_count(parts["dbf"]), layer)
    return layer


def _shapes(data: bytes, records: int, layer: Layer) -> list[str | None]:
    """Those of the layer's rows, which leave out deleted records."""
    shapes, kept, number = list[str | None](), set(layer.rows), 0
    try:
        with closing(confined.lines("shapes", data, bounded=layer.reading.bounded)) as lines:
            for number, line in enumerate(lines, 1):
                if number in kept:
                    shapes.extend([line.decode() if line.startswith(b"{") else None])
    except confined.FailedError as error:
        too_large = str(features.too_many_points())
        raise error.refusal(too_large, "the .shp file is damaged or cut short") from None
    if number != records:
        raise InputError.single(
            f"the .shp has {number:,} shapes and the .dbf {records:,} records, so they do not "
            "belong together; export the shapefile again"
        )
    return shapes


def _encoding(cpg: bytes) -> str | None:
    """It holds a name such as UTF-8, or a number: 1252, ANSI 1251, or 88591 for ISO 8859-1."""
    name = cpg[:100].decode("ascii", "ignore").strip()
    if found := re.fullmatch(r"(?:ISO)?[ _-]?8859[ _-]?(\d\d?)", name, re.IGNORECASE):
        name = f"iso8859-{found[1]}"
    elif found := re.fullmatch(r"(?:ANSI|OEM)? *(\d+)", name, re.IGNORECASE):
        name = f"cp{found[1]}"
    try:
        return codecs.lookup(ColumnMapping(encoding=name).encoding or "").name
    except (LookupError, ValueError):
        return None
