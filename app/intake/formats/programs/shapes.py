"""A program: a `.shp` file on standard input, and a line for each of its shapes as GeoJSON."""

import io

import shapefile

from app.intake.formats.programs.runtime import run, write


def _dump(data: bytes) -> None:
    reader = shapefile.ShpReader(io.BytesIO(data))
    if reader.shp_file_size_B > len(data):
        raise EOFError
    for shape in reader.iterShapes():
        if not shape.points:
            write(None)
        elif shape.shapeType == shapefile.MULTIPATCH:
            write({"type": "MultiPatch"})
        else:
            write(shape.__geo_interface__)


if __name__ == "__main__":
    run(_dump)
