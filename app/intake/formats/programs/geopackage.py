"""A program: a GeoPackage on standard input. It lists the layers, or dumps the one of a number.

A GeoPackage is an SQLite database (OGC 12-128). It is opened in memory, with no extensions, and
only plain tables are read: a view or a virtual table is code, and is never run.
"""

import sqlite3
import sys

from app.intake.formats.programs import wkb
from app.intake.formats.programs.runtime import CELLS_AT_ONCE, UNABLE, plain, run, write

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_EMPTY = 0x10
_LAYERS = """
    SELECT m.name FROM sqlite_master m JOIN gpkg_contents c ON lower(c.table_name) = lower(m.name)
    WHERE m.type = 'table' AND m.rootpage > 0 AND m.name != 'layer_styles'
    AND c.data_type IN ('features', 'attributes', 'aspatial') ORDER BY m.name"""
_GEOMETRY = """
    SELECT g.column_name, s.organization, s.organization_coordsys_id, s.definition
    FROM gpkg_geometry_columns g LEFT JOIN gpkg_spatial_ref_sys s USING (srs_id)
    WHERE lower(g.table_name) = lower(?)"""


def _dump(data: bytes) -> None:
    database = sqlite3.connect(":memory:")
    if not hasattr(database, "deserialize"):
        sys.exit(UNABLE)
    database.deserialize(data[:18] + b"\1\1" + data[20:])  # memory has no write-ahead log
    database.text_factory = lambda text: text.decode(errors="replace")
    database.execute("PRAGMA trusted_schema = OFF")
    listed = "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    tables = {name for (name,) in database.execute(listed)} | {"sqlite_master"}

    def authorise(action: int, table: str | None, name: str | None, *_: str | None) -> int:
        reads = action == sqlite3.SQLITE_READ and (table or "").lower() in tables
        lowers = action == sqlite3.SQLITE_FUNCTION and name == "lower"
        allowed = reads or lowers or action == sqlite3.SQLITE_SELECT
        return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY

    database.set_authorizer(authorise)
    layers = [name for (name,) in database.execute(_LAYERS)] if "gpkg_contents" in tables else []
    if not sys.argv[1].isdigit():
        write(layers)
        return
    layer = layers[int(sys.argv[1])]
    found = "gpkg_geometry_columns" in tables and database.execute(_GEOMETRY, [layer]).fetchone()
    rows = database.execute('SELECT * FROM "{}"'.format(layer.replace('"', '""')))
    names = [column[0] for column in rows.description]
    at = [name.lower() for name in names].index(found[0].lower()) if found else len(names)
    crs = None
    if found and found[3] and found[3] != "undefined":
        crs = str(found[3])
    if found and str(found[1]).upper() == "EPSG":
        crs = f"EPSG:{found[2]}"
    write({"columns": names[:at] + names[at + 1 :], "spatial": bool(found), "crs": crs})
    while part := rows.fetchmany(CELLS_AT_ONCE // len(names) + 1):
        columns = list(zip(*part, strict=True))
        shapes = list(map(_wkb, columns.pop(at))) if found else []
        write(
            [[[None if isinstance(c, bytes) else plain(c) for c in cs] for cs in columns], shapes]
        )


def _wkb(blob: bytes | None) -> str | None:
    if not blob or blob[3] & _EMPTY:
        return None
    return wkb.flat(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :])


if __name__ == "__main__":
    run(_dump)
