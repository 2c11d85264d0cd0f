"""The Shiryaev-Roberts statistic, mixed over zones and relative risks.

M. S. de Lima (2011), Métodos adaptativos para detecção de clusters no espaço-tempo, formula 3.12.
The statistic is ln of a cylinder's likelihood ratio, summed over starts and averaged over zones
and risks. Counts are Poisson or negative binomial.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(name, x * x, 0) for x, name in enumerate("abcd")], "planar")
>>> zones = build_zones(ZonesConfig(max_regions=2), street)
>>> config = ShiryaevRobertsConfig(window=3)
>>> detector, threshold = config.build(zones), config.published(0.01)
>>> usual = Expectation(np.full(4, 2.0))
>>> for counts in ([2, 1, 2, 3], [2, 2, 6, 5], [1, 2, 7, 6]):
...     result = detector.update(np.array(counts, float), usual, threshold)
...     print(result.statistic >= threshold)
False
False
True
>>> [(sorted(zones.regions(c.zone).tolist()), c.length, c.observed) for c in result.clusters]
[([2, 3], 2, 24.0)]
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from core.detectors.config import AreaDetectorConfig
from core.detectors.kernels.mixture import Mixture
from core.detectors.kernels.ranking import rank
from core.detectors.protocol import AreaResult
from core.geography.zones import Zones
from core.numerics.arrays import Floats, State
from core.numerics.simd import WIDTH, filled, load, log, padded, simd_kernel, store
from core.numerics.window import Window
from core.reporting.model import Expectation


class ShiryaevRobertsConfig(AreaDetectorConfig):
    """The likelihood ratio of a rise, summed over starts and averaged over zones and `risks`."""

    kind: Literal["shiryaev_roberts"] = "shiryaev_roberts"
    risks: tuple[Annotated[float, Field(gt=1, le=1000)], ...] = Field(
        (1.25, 1.5, 2.0, 3.0, 5.0, 10.0),
        min_length=1,
        max_length=16,
        description="The relative risks looked for, with equal weights.",
    )

    @property
    def models_dispersion(self) -> bool:
        return True

    def build(self, zones: Zones) -> "ShiryaevRoberts":
        return ShiryaevRoberts(self, zones)

    def cost(self, zones: Zones) -> float:
        by_column = 0.0005 * len(zones.members) + 0.0018 * zones.region_count
        return 40 + 0.008 * len(zones) + by_column * len(self.risks) * padded(self.window)


class ShiryaevRoberts:
    """The window's log ratios at each risk, mixed over zones and starts."""

    def __init__(self, config: ShiryaevRobertsConfig, zones: Zones) -> None:
        self._zones = zones
        self._risks = np.array(config.risks, dtype=np.float64)
        self._window = Window(config.window, zones.region_count)
        self._dispersions = np.zeros(config.window)
        self._cells = filled(0, len(config.risks), zones.region_count)
        self._mixture = Mixture(zones, self._window, len(config.risks))
        self._by_length = np.array([-math.inf] + [0.0] * config.window)
        self._log_priors = filled(-math.inf, len(zones))
        self._log_priors[: len(zones)] = -math.log(len(zones) * len(config.risks))

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        window = self._window
        window.push(observed, told.expected)
        self._dispersions[window.slot] = told.dispersion
        self._absorb(window.slot)
        terms = self._mixture.terms(self._by_length, self._log_priors)
        return rank(
            self._zones, window, terms, _the_sum, self._mixture.lengths, threshold, named_from
        )

    def _absorb(self, slot: int) -> None:
        window, dispersion = self._window, self._dispersions[slot]
        _log_ratios(
            window.observed[slot], window.expected[slot], dispersion, self._risks, self._cells
        )
        self._mixture.add(self._cells)

    @property
    def nbytes(self) -> int:
        parts = self._window, self._mixture, self._cells, self._log_priors
        return sum(part.nbytes for part in parts)

    def state(self) -> State:
        return self._window.state() | {"dispersions": self._dispersions}

    def restore(self, state: State) -> None:
        self._dispersions[:] = state["dispersions"]
        for slot in self._window.replay(state):
            self._absorb(slot)


def _the_sum(best: float, summed: float) -> float:
    return summed


@simd_kernel
def _log_ratios(
    observed: Floats, expected: Floats, dispersion: float, risks: Floats, cells: Floats
) -> None:
    for row, risk in enumerate(risks):
        log_risk = math.log(risk)
        for at in range(0, len(observed), WIDTH):
            cases, mean = load(observed, at), load(expected, at)
            cost = mean * (risk - 1)
            if dispersion < np.inf:
                rise = cost / (mean + dispersion)
                # ln(1 + rise), with what rounding took from a small rise put back.
                rounded = 1 + rise
                cost = (cases + dispersion) * (log(rounded) + (rise - (rounded - 1)) / rounded)
            store(cells, row * len(observed) + at, cases * log_risk - cost)
