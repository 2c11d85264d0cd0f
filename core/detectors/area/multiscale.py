"""The recommended detector: a cylinder's evidence is minus the logarithm of its count's chance.

>>> import math
>>> import numpy as np
>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> from core.reporting.model import Expectation
>>> street = Map.of([Region(str(x), x * x, 0) for x in range(9)], "planar")
>>> zones = build_zones(ZonesConfig(shape="multiscale"), street)
>>> detector, usual = MultiscaleConfig(window=3).build(zones), Expectation(np.full(9, 4.0))
>>> def regions(counts):
...     result = detector.update(np.array(counts, float), usual, math.inf)
...     return sorted(result.clusters[0].regions(zones).tolist())
>>> regions([4, 4, 4, 4, 4, 4, 4, 25, 25])
[7, 8]
>>> regions([40] * 9)
[0, 1, 2, 3, 4, 5, 6, 7, 8]
"""

from typing import Literal

from core.detectors.area.cylinders import Cylinders, CylindersConfig
from core.geography.zones import Zones


class MultiscaleConfig(CylindersConfig):
    """The recommended detector: clusters from one region to the whole map.

    It judges each by how much this stream's clusters of that size and length usually vary, as
    learnt over `memory` periods.
    """

    kind: Literal["multiscale"] = "multiscale"

    @property
    def learns_variance(self) -> bool:
        return True

    def published_warning(self) -> str:
        return (
            "`multiscale` has no published threshold; this is ln(1/alpha), which promises nothing"
        )

    def build(self, zones: Zones) -> Cylinders:
        return Cylinders(self, zones)
