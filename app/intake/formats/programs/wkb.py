"""Shapes in WKB, opened once here, since one that nests deeply enough ends its reader's process."""

import shapely


def flat(data: bytes | None) -> str | None:
    """In hexadecimal. None for no shape, and no digits for a shape that is damaged or a curve."""
    if not data:
        return None
    try:
        shape = shapely.from_wkb(data, on_invalid="ignore")
    except NotImplementedError:
        return ""
    if shape is None or shape.geom_type == "GeometryCollection":
        return ""
    return None if shape.is_empty else str(shape.wkb_hex)
