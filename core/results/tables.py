"""What is kept of a period's step beside its item, to draw it."""

from typing import NamedTuple

from core.numerics.arrays import Floats


class Tables(NamedTuple):
    """Of a monitor, or of one of its strata."""

    cells: Floats | None = None
    """Each region's observed and expected count, NaN where there is none."""
    zones: Floats | None = None
    """Of a detector of series, or of cases with no map: its `zone_table`."""
