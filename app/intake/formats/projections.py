"""From a file's coordinate system to longitude and latitude."""

import re
from collections.abc import Callable
from typing import Any

from app.intake.problems import InputError

Projection = Callable[..., Any]
"""Takes arrays of x and y, and gives those of longitude and latitude."""

LONGEST = 20_000
_CODE = re.compile(r"(EPSG|ESRI):(\d{1,9})", re.ASCII)
_OWN_CODE = re.compile(r'(?:AUTHORITY|ID)\s*[\[(]\s*"(EPSG)"\s*,\s*"?(\d{1,9})"?[\])\s]{2,}$')
# Each of these lets a definition name a file, which PROJ would then open.
_FILES = re.compile(r"=|PARAMETERFILE|GEOIDMODEL|EXTENSION|\bMODEL\b|\"PROJ\b", re.IGNORECASE)


def to_degrees(crs: str | None) -> Projection | None:
    """None for coordinates that are degrees already, or of which nothing is said."""
    if not crs or crs.endswith("CRS84"):
        return None
    import pyproj

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    named = _CODE.fullmatch(crs) or (_FILES.search(crs) and _OWN_CODE.search(crs[-200:]))
    try:
        if named:
            system = pyproj.CRS.from_authority(named[1], named[2])
        elif len(crs) <= LONGEST and not _FILES.search(crs) and re.match(r"\w+\s*[\[(]", crs):
            system = pyproj.CRS.from_wkt(crs)
        else:
            raise ValueError
        if system.is_engineering:
            return None
        meridian = system.prime_meridian
        if system.is_geographic and not (meridian and meridian.longitude):
            return None
        return pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
    except (pyproj.exceptions.ProjError, ValueError):
        raise InputError.single(
            "the coordinate system must be an EPSG code, or plain WKT that names no file; save the "
            "layer in WGS 84, or use coordinates=planar",
            field="crs",
        ) from None
