"""The posterior probability that a zone holds a cluster.

M. S. de Lima (2011), Métodos adaptativos para detecção de clusters no espaço-tempo, chapter 5;
M. S. de Lima and L. H. Duczmal, Abordagem Bayesiana adaptativa para vigilância online de clusters
espaciais. A cell's risk has distribution G outside a cluster and G^m inside. The statistic is the
largest probability of a zone, summed over starts.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(name, x * x, 0) for x, name in enumerate("abcd")], "planar")
>>> zones = build_zones(ZonesConfig(max_regions=2), street)
>>> config = PosteriorConfig(window=3, p0=0.5)
>>> detector, threshold = config.build(zones), config.published(0.01)
>>> usual = Expectation(np.full(4, 2.0))
>>> for counts in ([2, 1, 2, 1], [2, 2, 5, 4], [1, 2, 9, 9]):
...     result = detector.update(np.array(counts, float), usual, threshold)
...     print(result.statistic >= threshold)
False
False
True
>>> [(sorted(zones.regions(c.zone).tolist()), c.length, c.observed) for c in result.clusters]
[([2, 3], 2, 27.0)]
"""

import math
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from core.detectors.area.cylinders import Cylinders, TemperableConfig
from core.detectors.kernels.adaptive import KeptZones
from core.detectors.kernels.cylinder_scores import penalties
from core.detectors.kernels.factor_table import factor_table
from core.detectors.kernels.mixture import Mixture
from core.detectors.kernels.quadrature import ReferenceKind
from core.detectors.kernels.ranking import rank, summarise
from core.detectors.protocol import AreaResult
from core.geography.zones import Zones
from core.numerics.arrays import Floats, State, kernel
from core.numerics.simd import filled, padded
from core.numerics.window import Window
from core.reporting.model import Expectation

RISES = np.array([3.0, 5.0, 8.0, 16.0, 50.0])
"""In the tempered form, an outbreak adds so many standard deviations, each with equal chance."""
DOUBT = 0.6
"""Times the odds there, since chance has somewhat heavier tails than a learnt variance gives it."""


class PosteriorConfig(TemperableConfig):
    """The probability that a zone holds a cluster, with no single risk assumed.

    Risks follow `reference` outside a cluster, and are the largest of several such draws inside it.
    `p0` is the prior chance of no cluster in a window, and `size_penalty` favours small zones.
    """

    kind: Literal["posterior"] = "posterior"
    reference: ReferenceKind = Field(
        "gamma",
        description="The risk's distribution G outside a cluster: Weibull of shape 2 and scale √2, "
        "uniform from 0 to 2, or gamma of mean 1.",
    )
    shape: float = Field(
        5.0, ge=0.5, le=1000, description="For `gamma`: one over the risk's variance."
    )
    m: float = Field(
        15.0, gt=1, le=1000, description="Inside a cluster, risk is the largest of m draws from G."
    )
    p0: float = Field(
        0.99, ge=1e-9, lt=1, description="The prior probability of no change within a window."
    )
    size_penalty: float = Field(
        1.0, ge=0, le=100, description="How fast a zone's prior falls with its radius."
    )
    adaptive: bool = Field(
        False, description="Use only each centre's best zone of the step before."
    )

    paper_settings: ClassVar = {
        "reference": "gamma",
        "shape": 5.0,
        "m": 15.0,
        "size_penalty": 1.0,
        "adaptive": False,
    }
    tempered_defaults: ClassVar = {"p0": 0.9}

    @property
    def is_probability(self) -> bool:
        return not self.tempered

    def published(self, alpha: float) -> float:
        return 0.5

    def published_warning(self) -> str | None:
        return (
            "the published threshold is a probability of 0.5 whatever alpha is, and promises no "
            "rate of false alarms. Use `false_alarm_every`"
        )

    def build(self, zones: Zones) -> "Posterior | Cylinders":
        if self.tempered:
            prior = DOUBT * (1 - self.p0) / self.p0 / float(np.exp(-penalties(zones)).sum())
            return Cylinders(
                self, zones, partial(tempered_odds, RISES), 4.5, partial(_anywhere, prior)
            )
        return Posterior(self, zones)

    def cost(self, zones: Zones) -> float:
        by_member = 0.008 + 0.001 * padded(self.window) + 0.015 * self.adaptive
        return 60 + 0.15 * zones.region_count + len(zones.members) * by_member


class Posterior:
    """The window's factors, summed over zones and starts under their prior."""

    def __init__(self, config: PosteriorConfig, zones: Zones) -> None:
        self._config = config
        self._zones = zones
        self._window = Window(config.window, zones.region_count)
        self._table = factor_table(config.reference, config.shape, config.m)
        # Saved with the window, which spares a restored detector its integrals.
        self._factors = filled(0, config.window, 1, zones.region_count)
        self._mixture = Mixture(zones, self._window, 1)
        self._kept = KeptZones(zones)
        self._priors = np.exp(-config.size_penalty * zones.extents)
        self._priors /= self._priors.sum()
        self._log_priors = filled(-math.inf, len(zones))
        self._log_priors[: len(zones)] = np.log(self._priors)
        self._log_stay = math.log(config.p0) / config.window
        self._starts = 0
        self._by_length = np.zeros(0)

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        window = self._window
        window.push(observed, told.expected)
        cells = self._factors[window.slot]
        self._table.log_factors(
            window.observed[window.slot], window.expected[window.slot], cells[0]
        )
        self._mixture.add(cells)
        self._weigh_starts(min(window.steps, window.periods))
        terms = self._mixture.terms(self._by_length, self._log_priors)
        no_change = self._starts * self._log_stay
        # Rescaling the kept zones' prior up is rescaling that of no change down.
        rival = no_change + math.log(self._kept.share(self._priors))
        result = rank(
            self._zones,
            window,
            self._kept.only(terms),
            lambda best, summed: math.exp(best - _log_sum(summed, rival)),
            self._mixture.lengths,
            threshold,
            named_from,
        )
        summed = summarise(terms)[1]
        evidence = _log_sum(summed, no_change)
        if self._config.adaptive:
            self._kept.choose(terms, evidence - math.log(len(self._zones)))
        return result._replace(probability=math.exp(summed - evidence))

    def _weigh_starts(self, starts: int) -> None:
        """The i-th oldest start has prior p(1 − p)^(i − 1)."""
        if starts != self._starts:
            self._starts = starts
            older = starts - np.arange(starts + 1)
            self._by_length = math.log(-math.expm1(self._log_stay)) + older * self._log_stay
            self._by_length[0] = -math.inf

    @property
    def nbytes(self) -> int:
        parts = self._window, self._mixture, self._factors, self._priors, self._log_priors
        return sum(part.nbytes for part in parts)

    def state(self) -> State:
        return self._window.state() | self._kept.state() | {"factors": self._factors}

    def restore(self, state: State) -> None:
        self._kept.restore(state)
        self._factors[:] = state["factors"]
        for slot in self._window.replay(state):
            self._mixture.add(self._factors[slot])


@kernel()
def tempered_odds(rises: Floats, cases: Floats, means: Floats, ratios: Floats) -> Floats:
    """The logarithm of each start's posterior odds, for a zone whose prior odds are 1.

    Each start has the same prior. So that a zone's best gives all its odds, the sum over the
    starts is divided among them in proportion to the best one's share.
    """
    found = np.empty(cases.shape)
    for zone in range(len(cases)):
        summed = -np.inf
        for start in range(cases.shape[1]):
            mean, ratio, factor = means[zone, start], ratios[zone, start], -np.inf
            for rise in rises:
                excess = rise * math.sqrt(mean * ratio)
                gain = (cases[zone, start] * math.log1p(excess / mean) - excess) / ratio
                factor = np.logaddexp(factor, gain)
            found[zone, start], summed = factor, np.logaddexp(summed, factor)
        found[zone] += summed - found[zone].max() - math.log(len(rises) * cases.shape[1])
    return found


def _anywhere(prior: float, scores: Floats) -> float:
    """One minus the paper's Π(0), the probability of no change."""
    odds = prior * float(np.exp(scores.clip(max=100)).sum())
    return odds / (1 + odds)


def _log_sum(left: float, right: float) -> float:
    return max(left, right) + math.log1p(math.exp(-abs(left - right)))
