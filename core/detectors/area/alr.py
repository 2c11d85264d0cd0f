"""Adaptive likelihood ratios: each period is scored at the risk estimated from those before it.

M. S. de Lima (2011), Métodos adaptativos para detecção de clusters no espaço-tempo, chapter 3.
A zone's score is its largest ratio over starts; `rule` says how the zones' scores are joined.
Counts are taken as Poisson. The first period of an outbreak carries no evidence, however large.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(name, x * x, 0) for x, name in enumerate("abcd")], "planar")
>>> zones = build_zones(ZonesConfig(max_regions=2), street)
>>> config = AlrConfig(rule="mix", window=3)
>>> detector, threshold = config.build(zones), config.published(0.01)
>>> usual = Expectation(np.full(4, 2.0))
>>> for counts in ([2, 1, 2, 2], [2, 2, 9, 8], [1, 2, 9, 9]):
...     result = detector.update(np.array(counts, float), usual, threshold)
...     print(result.statistic >= threshold)
False
False
True
>>> [(sorted(zones.regions(c.zone).tolist()), c.length, c.observed) for c in result.clusters]
[([2, 3], 2, 35.0)]
"""

import math
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from core.detectors.area.cylinders import Cylinders, TemperableConfig
from core.detectors.config import CHOSEN_FROM_THE_PAST
from core.detectors.kernels.adaptive import KeptZones
from core.detectors.kernels.ranking import rank, summarise
from core.detectors.protocol import AreaResult
from core.geography.zones import Zones
from core.numerics.arrays import Floats, Indices, Ints, State, kernel
from core.numerics.simd import (
    WIDTH,
    anywhere,
    exp,
    filled,
    larger,
    largest,
    load,
    log,
    log_of_ratio,
    padded,
    simd_kernel,
    spread,
    store,
    where,
)
from core.numerics.window import TIE, Window, best_lengths
from core.reporting.model import Expectation

FIRST_RISE = 2.0
"""In the tempered form, a risk is first taken to lie so many standard deviations of a period's
count above 1. That guess weighs as much as one period."""


class AlrConfig(TemperableConfig):
    """Scores each period of a cluster at the risk estimated from its earlier periods.

    `smoothing` is how much of that estimate carries over. `rule` joins the zones by their largest
    score, their mean, or weights that follow the evidence at the rate `epsilon`. `adaptive` keeps
    only each centre's best zone of the step before.
    """

    kind: Literal["alr"] = "alr"
    rule: Literal["max", "mix", "weight"] = Field(
        "mix",
        description="Join the zones' scores by their largest, their mean, or a mean weighted "
        "towards the zones that scored high before.",
    )
    adaptive: bool = Field(
        False, description="Use only each centre's best zone of the step before."
    )
    smoothing: float = Field(
        0.8, ge=0, le=1, description="The weight of the past, per period, in the estimated risk."
    )
    epsilon: float = Field(
        0.8, ge=0, lt=1, description="For `weight`: how far a step moves the weights."
    )

    paper_settings: ClassVar = {"rule": "max", "adaptive": False, "epsilon": 0.8}

    def published_warning(self) -> str | None:
        return CHOSEN_FROM_THE_PAST if self.adaptive or self.rule == "weight" else None

    def build(self, zones: Zones) -> "Alr | Cylinders":
        if self.tempered:
            return Cylinders(self, zones, partial(tempered_ratios, self.smoothing, FIRST_RISE), 2.5)
        return Alr(self, zones)

    def cost(self, zones: Zones) -> float:
        slots, extras = padded(self.window), self.adaptive + (self.rule == "weight")
        by_zone = 0.008 + 0.005 * slots + 0.015 * extras
        return 35 + 10 * extras + len(zones) * by_zone + 0.001 * len(zones.members) * slots


class Alr:
    """The running likelihood ratio of every zone and start."""

    def __init__(self, config: AlrConfig, zones: Zones) -> None:
        self._config = config
        self._zones = zones
        self._window = Window(config.window, zones.region_count)
        # The smoothed sums are linear, so a zone's are the sums of its regions'.
        self._smoothed = filled(0, zones.region_count, 2, config.window)
        self._ratios = filled(-math.inf, len(zones), config.window)
        self._scores = filled(-math.inf, len(zones))
        self._weights = filled(1 / len(zones), len(zones)) if config.rule == "weight" else None
        self._kept = KeptZones(zones)
        self._lengths = partial(best_lengths, self._ratios, self._window.lengths)

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        config, scores, weights = self._config, self._scores, self._weights
        self._window.push(observed, told.expected)
        self._absorb(self._window.slot)
        if weights is None:
            terms, divisor = scores, math.log(len(self._kept))
        else:
            terms, divisor = _weighted(scores, weights), math.log(self._kept.share(weights))

        def statistic(best: float, summed: float) -> float:
            return (best if config.rule == "max" else summed) - divisor

        terms = self._kept.only(terms)
        result = rank(
            self._zones, self._window, terms, statistic, self._lengths, threshold, named_from
        )
        if weights is not None or config.adaptive:
            self._learn()
        return result

    def _absorb(self, slot: int) -> None:
        window, zones = self._window, self._zones
        cells = window.observed[slot], window.expected[slot], window.lengths, self._smoothed
        _score(*cells, zones.members, zones.chains, zones.sizes, self._ratios, self._scores)
        _smooth(*cells, self._config.smoothing)

    def _learn(self) -> None:
        best, summed = summarise(self._scores)
        if self._weights is not None:
            _move_weights(self._weights, self._scores, summed, self._config.epsilon)
        if self._config.adaptive and best > TIE:
            self._kept.choose(self._scores)
        else:
            self._kept.keep_all()

    @property
    def nbytes(self) -> int:
        parts = self._window, self._smoothed, self._ratios, self._scores, self._weights
        return sum(part.nbytes for part in parts if part is not None)

    def state(self) -> State:
        weights = {} if self._weights is None else {"weights": self._weights}
        return self._window.state() | self._kept.state() | weights

    def restore(self, state: State) -> None:
        self._kept.restore(state)
        if self._weights is not None:
            self._weights[:] = state["weights"]
        for slot in self._window.replay(state):
            self._absorb(slot)


@kernel()
def tempered_ratios(
    smoothing: float, rise: float, cases: Floats, means: Floats, ratios: Floats
) -> Floats:
    """Each cylinder's log ratio over D. The arguments are sums over the last periods."""
    found = np.zeros(cases.shape)
    for zone in range(len(cases)):
        for start in range(cases.shape[1]):
            usual = means[zone, start] / (start + 1)
            guess = 1 + rise * math.sqrt(ratios[zone, start] / usual)
            past_cases, past_mean, summed = guess * usual, usual, 0.0
            for age in range(start, -1, -1):
                own = cases[zone, age] - (cases[zone, age - 1] if age else 0.0)
                mean = means[zone, age] - (means[zone, age - 1] if age else 0.0)
                risk = max(1.0, past_cases / past_mean)
                summed += own * math.log(risk) - mean * (risk - 1)
                past_cases, past_mean = own + smoothing * past_cases, mean + smoothing * past_mean
            found[zone, start] = summed / ratios[zone, start]
    return found


@simd_kernel
def _score(
    observed: Floats,
    expected: Floats,
    lengths: Floats,
    smoothed: Floats,
    members: Indices,
    chains: Ints,
    sizes: Indices,
    ratios: Floats,
    scores: Floats,
) -> None:
    """Add the period to each zone's log ratio by start, and note each zone's largest."""
    slots = len(lengths)
    for chain in range(len(chains)):
        offset, begin, end = chains[chain, 0], chains[chain, 1], chains[chain, 2]
        for zone in range(begin, end):
            scores[zone] = 0.0  # the newest start's
        for slot in range(0, slots, WIDTH):
            length = load(lengths, slot)
            if not anywhere(length > 0):
                continue
            newest = where(length > 0, 0.0, -np.inf)
            past_cases, past_mean = spread(0), spread(1e-100)
            cases = mean = 0.0
            link = offset
            for zone in range(begin, end):
                while link < offset + sizes[zone]:
                    region = members[link]
                    cases += observed[region]
                    mean += expected[region]
                    past_cases += load(smoothed, 2 * region * slots + slot)
                    past_mean += load(smoothed, (2 * region + 1) * slots + slot)
                    link += 1
                at = zone * slots + slot
                ratio = load(ratios, at)
                excess = larger(past_cases - past_mean, 0)
                if anywhere(excess > 0):
                    # The estimated risk is 1 + rise. Most are below 2, where one division gives
                    # both the rise and its logarithm. Which way a start is scored must not depend
                    # on the others in its vector: a restored detector lacks the oldest.
                    both = past_cases + past_mean
                    scaled = excess / (past_mean * both)
                    rise, log_risk = scaled * both, log_of_ratio(scaled * past_mean)
                    if anywhere(rise > 1):
                        log_risk = where(rise > 1, log(1 + rise), log_risk)
                    ratio += cases * log_risk - mean * rise
                ratio = where(length > 1, ratio, newest)
                store(ratios, at, ratio)
                scores[zone] = max(scores[zone], largest(ratio))


@simd_kernel
def _smooth(
    observed: Floats, expected: Floats, lengths: Floats, smoothed: Floats, smoothing: float
) -> None:
    slots = len(lengths)
    for region in range(len(smoothed)):
        for slot in range(0, slots, WIDTH):
            length, at = load(lengths, slot), 2 * region * slots + slot
            kept, used = where(length > 1, smoothing, 0), where(length > 0, 1, 0)
            cases, mean = used * observed[region], used * expected[region]
            store(smoothed, at, cases + kept * load(smoothed, at))
            store(smoothed, at + slots, mean + kept * load(smoothed, at + slots))


@simd_kernel
def _weighted(scores: Floats, weights: Floats) -> Floats:
    terms = np.empty(len(scores))
    for at in range(0, len(scores), WIDTH):
        store(terms, at, load(scores, at) + log(load(weights, at)))
    return terms


@simd_kernel
def _move_weights(weights: Floats, scores: Floats, summed: float, epsilon: float) -> None:
    for at in range(0, len(scores), WIDTH):
        moved = (1 - epsilon) * load(weights, at) + epsilon * exp(load(scores, at) - summed)
        # A weight that underflowed to 0 would have no logarithm.
        store(weights, at, larger(moved, 1e-300))
