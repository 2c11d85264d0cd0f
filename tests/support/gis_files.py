"""Small files in the formats that agencies publish."""

import io
import json
import sqlite3
import struct
import zipfile

import shapefile
import shapely


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def dbf(fields, records, encoding="utf-8", mark=0):
    """`fields` are like `CASOS N 5`. Values are written as given, so that they can be wrong."""
    fields = [(name, kind, int(size)) for name, kind, size in map(str.split, fields)]
    start, length = 33 + 32 * len(fields), 1 + sum(size for *_, size in fields)
    data = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, len(records), start, length, mark)
    for name, kind, size in fields:
        data += struct.pack("<11sc4xB15x", name.encode(encoding), kind.encode(), size)
    data += b"\r"
    for record in records:
        data += b"*" if len(record) > len(fields) else b" "  # a further value deletes it
        for value, (*_, size) in zip(record, fields, strict=False):
            data += str(value).encode(encoding).ljust(size)[:size]
    return data + b"\x1a"


def shp(shapes):
    kind = shapefile.POINT if shapes[0].geom_type == "Point" else shapefile.POLYGON
    with shapefile.Writer(shp=(file := io.BytesIO()), shapeType=kind) as writer:
        for shape in shapes:
            if shape is None:
                writer.null()
            else:
                writer.point(shape.x, shape.y) if kind == shapefile.POINT else writer.shape(shape)
    return file.getvalue()


def shapefile_zip(shapes, **others):
    """`shapes` are by id."""
    parts = {"shp": shp([*shapes.values()]), "dbf": dbf(["GEOID C 9"], [[id_] for id_ in shapes])}
    parts = {ending: content for ending, content in (parts | others).items() if content}
    return zipped({f"folder/map.{ending}": content for ending, content in parts.items()})


def geopackage(epsg=4326, script="", **layers):
    """Each layer is a list of rows, in which `geom` is the shape."""
    database = sqlite3.connect(":memory:", isolation_level=None)
    database.executescript(f"""
        CREATE TABLE gpkg_contents (table_name, data_type);
        CREATE TABLE gpkg_geometry_columns (table_name, column_name, srs_id);
        CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);
        INSERT INTO gpkg_spatial_ref_sys VALUES (7, 'epsg', {epsg}, '');""")  # noqa: E501
    for name, rows in layers.items():
        kind = "features" if "geom" in rows[0] else "attributes"
        database.execute("INSERT INTO gpkg_contents VALUES (?, ?)", [name, kind])
        if "geom" in rows[0]:
            database.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', 7)", [name])
        database.execute(f'CREATE TABLE "{name}" ({", ".join(rows[0])})')
        for row in rows:
            values = [_blob(v) if isinstance(v, shapely.Geometry) else v for v in row.values()]
            database.execute(f'INSERT INTO "{name}" VALUES ({", ".join("?" * len(row))})', values)
    database.executescript(script)
    return database.serialize()


def _blob(shape):
    west, south, east, north = shape.bounds
    return struct.pack("<2sBBi4d", b"GP", 0, 3, 7, west, east, south, north) + shape.wkb


def parquet(metadata=None, **columns):
    import pyarrow as pa
    import pyarrow.parquet

    table = pa.table(columns).replace_schema_metadata(metadata)
    pyarrow.parquet.write_table(table, file := io.BytesIO(), compression="zstd")
    return file.getvalue()


def analytics(headers, rows, **about):
    """An answer of DHIS2."""
    document = {"headers": [{"name": name} for name in headers.split()], "metaData": about}
    return json.dumps(document | {"rows": [row.split() for row in rows]})
