"""The cumulative Bayes factor of a vaguer prior against each region's own gamma prior.

M. S. de Lima (2011), Métodos adaptativos para detecção de clusters no espaço-tempo, chapter 4.
The alternative keeps the prior's mean and multiplies both its parameters by γ < 1, so it wins
when counts are surprising. The statistic is ln of the largest product of factors over zones and
starts, divided by 2Jw.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(name, x * x, 0) for x, name in enumerate("abcd")], "planar")
>>> zones = build_zones(ZonesConfig(max_regions=2), street)
>>> config = BayesFactorConfig(window=3)
>>> detector, threshold = config.build(zones), config.published(0.01)
>>> usual = Expectation(np.full(4, 2.0))
>>> for counts in ([2, 1, 2, 2], [2, 2, 9, 8], [1, 2, 12, 11]):
...     result = detector.update(np.array(counts, float), usual, threshold)
...     print(result.statistic >= threshold)
False
False
True
>>> [(sorted(zones.regions(c.zone).tolist()), c.length, c.observed) for c in result.clusters]
[([2, 3], 2, 40.0)]
"""

import math
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from core.detectors.area.cylinders import Cylinders, TemperableConfig
from core.detectors.config import CHOSEN_FROM_THE_PAST
from core.detectors.kernels.adaptive import KeptZones
from core.detectors.kernels.ranking import rank
from core.detectors.protocol import AreaResult
from core.geography.zones import Zones
from core.numerics.arrays import Floats, Indices, Ints, State, kernel
from core.numerics.simd import (
    WIDTH,
    Vector,
    anywhere,
    filled,
    inlined,
    larger,
    largest,
    load,
    log,
    padded,
    simd_kernel,
    smaller,
    spread,
    store,
    where,
)
from core.numerics.window import Window, best_lengths
from core.reporting.model import Expectation

LEAST_PRIOR = 1e-6
_LEAST_GAMMA = 1e-30
_FEW = 32
"""Up to this count, a ratio of gamma functions is cheapest as a product."""


class BayesFactorConfig(TemperableConfig):
    """Asks whether a vaguer prior predicts a zone's counts better than each region's own.

    `prior` is how firmly a risk is first held to be 1, `learn` and `discount` are how it follows
    the counts, and `rho` is how much vaguer the alternative is. `high_only` keeps a fall from
    alarming.
    """

    kind: Literal["bayes_factor"] = "bayes_factor"
    prior: float = Field(
        10.0, ge=LEAST_PRIOR, le=1e6, description="The first shape and rate of a region's risk."
    )
    learn: bool = Field(False, description="Update each region's prior with its counts.")
    discount: float = Field(
        0.9, gt=0, le=1, description="With `learn`: the share of a prior that a period keeps."
    )
    rho: float = Field(
        0.5, ge=1e-6, lt=1, description="The smaller, the vaguer the alternative's prior."
    )
    high_only: bool = Field(True, description="Let no fall in cases count as evidence.")
    adaptive: bool = Field(
        False, description="Use only each centre's best zone of the step before."
    )
    keep: float = Field(
        3.0, gt=0, le=1e12, description="With `adaptive`: prefer zones whose factor is above this."
    )

    paper_settings: ClassVar = {
        "prior": 10.0,
        "learn": False,
        "discount": 0.9,
        "high_only": True,
        "adaptive": False,
        "keep": 3.0,
    }
    tempered_defaults: ClassVar = {"rho": 0.05}

    @property
    def fires_on_falls(self) -> bool:
        return not self.high_only

    def published_warning(self) -> str | None:
        return CHOSEN_FROM_THE_PAST if self.adaptive else None

    def origin(self, zones: Zones) -> float:
        return -math.log(2 * len(zones) * self.window)

    def build(self, zones: Zones) -> "BayesFactor | Cylinders":
        if self.tempered:
            return Cylinders(self, zones, partial(tempered_factors, self.rho), 3.5)
        return BayesFactor(self, zones)

    def cost(self, zones: Zones) -> float:
        visits = float(zones.sizes.sum()) / WIDTH + len(zones.members)
        by_zone = 0.008 + 0.0012 * padded(self.window) + 0.015 * self.adaptive
        return 50 + 0.05 * visits + len(zones) * by_zone


class BayesFactor:
    """Each region's gamma prior, and the running factor of every zone and start."""

    def __init__(self, config: BayesFactorConfig, zones: Zones) -> None:
        self._config = config
        self._zones = zones
        self._window = Window(config.window, zones.region_count)
        # For each period of the window, the shapes and rates that it was scored with.
        self._priors = np.full((config.window, 2, zones.region_count), config.prior)
        self._factors = np.zeros(len(zones))
        self._products = filled(-math.inf, len(zones), config.window)
        self._scores = filled(-math.inf, len(zones))
        self._kept = KeptZones(zones)
        self._lengths = partial(best_lengths, self._products, self._window.lengths)

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        config, window = self._config, self._window
        if config.learn:
            # Before the first period, the last slot holds the first prior and no cells.
            last, following = (window.steps - 1) % window.periods, window.steps % window.periods
            cells = window.observed[last], window.expected[last]
            _learn(self._priors[last], *cells, config.discount, self._priors[following])
        window.push(observed, told.expected)
        self._absorb(window.slot)
        divisor = math.log(2 * len(self._kept) * config.window)
        terms = self._kept.only(self._scores)
        result = rank(
            self._zones,
            window,
            terms,
            lambda best, _: best - divisor,
            self._lengths,
            threshold,
            named_from,
        )
        if config.adaptive:
            self._kept.choose(self._scores, math.log(config.keep))
        return result

    def _absorb(self, slot: int) -> None:
        config, window, zones = self._config, self._window, self._zones
        cells = _describe(
            window.observed[slot], window.expected[slot], self._priors[slot], config.rho
        )
        _factors(cells, zones.members, zones.chains, zones.sizes, config.high_only, self._factors)
        _multiply(self._factors, window.lengths, self._products, self._scores)

    @property
    def nbytes(self) -> int:
        parts = self._window, self._priors, self._factors, self._products, self._scores
        return sum(part.nbytes for part in parts)

    def state(self) -> State:
        return self._window.state() | self._kept.state() | {"priors": self._priors}

    def restore(self, state: State) -> None:
        self._kept.restore(state)
        self._priors[:] = state["priors"]
        for slot in self._window.replay(state):
            self._absorb(slot)


@kernel()
def tempered_factors(rho: float, cases: Floats, means: Floats, ratios: Floats) -> Floats:
    """Each cylinder's log factor, as one cell whose counts are in batches of D.

    Its own prior is then a risk of 1, and the vaguer one has the paper's variance: 1/ρ times as
    much. Only its upper half counts, which doubles it.
    """
    found = np.zeros(cases.shape)
    for zone in range(len(cases)):
        for start in range(cases.shape[1]):
            batches, mean = (
                cases[zone, start] / ratios[zone, start],
                means[zone, start] / ratios[zone, start],
            )
            if batches > mean:
                shape = mean * rho / (1 - rho)
                vague = math.lgamma(shape + batches) - math.lgamma(shape) + shape * math.log(rho)
                found[zone, start] = (
                    vague + batches * math.log((1 - rho) / mean) + mean + math.log(2)
                )
    return found


@kernel()
def _learn(
    priors: Floats, observed: Floats, expected: Floats, discount: float, following: Floats
) -> None:
    for region in range(priors.shape[1]):
        following[0, region] = max(discount * (priors[0, region] + observed[region]), LEAST_PRIOR)
        following[1, region] = max(discount * (priors[1, region] + expected[region]), LEAST_PRIOR)


# The columns of a table of cells.
_CASES, _SHAPE, _EXPOSURE, _GAMMA, _NULL, _EXCESS = range(6)


@simd_kernel
def _describe(observed: Floats, expected: Floats, priors: Floats, rho: float) -> Floats:
    """What the zones need of each cell; all 0 for a cell without evidence."""
    cells = np.zeros((priors.shape[1], WIDTH))
    for region in range(len(cells)):
        if expected[region] > 0:
            cases, shape = observed[region], priors[0, region]
            exposure = expected[region] / priors[1, region]
            cells[region, _CASES] = cases
            cells[region, _SHAPE] = shape
            cells[region, _EXPOSURE] = exposure
            cells[region, _GAMMA] = max(rho / (1 + (1 - rho) / exposure), _LEAST_GAMMA)
            one = spread(1)
            value, product = _predictive(cases, shape, exposure, one, one)
            cells[region, _NULL] = largest(value + log(product))
            cells[region, _EXCESS] = cases - exposure * shape * (1 + 1e-12)
    return cells


@simd_kernel
def _factors(
    cells: Floats, members: Indices, chains: Ints, sizes: Indices, high_only: bool, factors: Floats
) -> None:
    """Each zone's log factor. Its γ is its own, so a vector holds neighbouring zones of a chain."""
    gammas, ends, caps = np.ones(WIDTH), np.zeros(WIDTH), np.zeros(WIDTH)
    for chain in range(len(chains)):
        offset = link = chains[chain, 0]
        gamma_sum = excess = 0.0
        present = 0
        first = chains[chain, 1]
        while first < chains[chain, 2]:
            # Slots are left empty among the smallest zones, where that costs least.
            count = (chains[chain, 2] - first - 1) % WIDTH + 1
            for slot in range(count):
                while link < offset + sizes[first + slot]:
                    region = members[link]
                    gamma_sum += cells[region, _GAMMA]
                    present += cells[region, _GAMMA] > 0
                    excess += cells[region, _EXCESS]
                    link += 1
                gammas[slot] = gamma_sum / present if present else 1.0
                ends[slot] = link
                caps[slot] = 0.0 if high_only and excess <= 0 else np.inf
            for slot in range(count, WIDTH):
                gammas[slot] = 1.0
            gamma, end = load(gammas, 0), load(ends, 0)
            inverse, summed, products = 1 / gamma, spread(0), spread(1)
            for at in range(offset, link):
                region = np.uint64(members[at])
                if cells[region, _GAMMA] > 0:
                    cases, shape = cells[region, _CASES], cells[region, _SHAPE]
                    exposure = cells[region, _EXPOSURE]
                    value, product = _predictive(cases, shape, exposure, gamma, inverse)
                    summed += where(end > at, value - cells[region, _NULL], 0)
                    if cases > 1:
                        products *= where(end > at, product, 1)
                        if anywhere(products > 1e100):
                            summed, products = summed + log(products), spread(1)
            store(caps, 0, smaller(summed + log(products), load(caps, 0)))
            for slot in range(count):
                factors[first + slot] = caps[slot]
            first += count


@inlined
def _predictive(
    cases: float, shape: float, exposure: float, gamma: Vector, inverse: Vector
) -> tuple[Vector, Vector]:
    """ln NB(y; γa, γb, e) less the terms that are free of γ, as u + ln v with 1 ≤ v < 1e200.

    With α = γa that is ln(Γ(α + y) / (Γ(α) α^y)) − (α + y) ln(1 + e/(γb)). `exposure` is e/b.
    """
    alpha, product = gamma * shape, spread(1)
    value = (0 - cases - alpha) * log(1 + exposure * inverse)
    if cases == 0 or cases == 1:
        return value, product
    if cases <= _FEW and cases == int(cases) and not anywhere(alpha < 1e-5):
        step, factor = inverse * (1 / shape), spread(1)
        for _ in range(1, int(cases)):
            factor += step
            product *= factor
        return value, product
    # Γ(x) = Γ(x + 8) / (x (x + 1) ... (x + 7)) moves both arguments to where Stirling holds.
    above, below = spread(1), spread(1)
    for n in range(8):
        above *= alpha + n
        below *= alpha + (cases + n)
    rising = _stirling(alpha + (cases + 8)) - _stirling(alpha + 8) + log(above / below)
    return value + rising - cases * log(alpha), product


@inlined
def _stirling(x: Vector) -> Vector:
    """ln Γ(x) − ln √(2π), to 3e-13 for x ≥ 8."""
    inverse = 1 / x
    square = inverse * inverse
    tail = 1 / 1260 - square * (1 / 1680 - square * (1 / 1188))
    return (x - 0.5) * log(x) - x + inverse * (1 / 12 - square * (1 / 360 - square * tail))


@simd_kernel
def _multiply(factors: Floats, lengths: Floats, products: Floats, scores: Floats) -> None:
    """Add the period to each zone's log product by start, and note each zone's largest."""
    slots = len(lengths)
    for zone in range(len(products)):
        best = spread(-np.inf)
        for slot in range(0, slots, WIDTH):
            length, at = load(lengths, slot), zone * slots + slot
            before = where(length > 1, load(products, at), where(length > 0, 0, -np.inf))
            store(products, at, before + factors[zone])
            best = larger(best, before + factors[zone])
        scores[zone] = largest(best)
