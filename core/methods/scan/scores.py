"""A cluster's score from its observed and expected cases, and a bound that needs no logarithm.

M. Kulldorff (1997), A spatial scan statistic. Every likelihood ratio here is a sum of Poisson
deviances: of the cases inside, of those outside where their total is fixed, and of the controls.
"""

import inspect
import math
import sys
import zlib
from typing import NamedTuple

from core.numerics.arrays import Function
from core.numerics.simd import inlined

_REVISION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())


class Scoring(NamedTuple):
    """Which formula scores a cluster, with its constants."""

    total: float = 0.0
    """The cases of the whole study, where the model conditions on them; else 0."""
    controls: float = 0.0
    """For each case, in the Bernoulli model; else 0."""
    least: float = 0.0
    """A cluster with fewer cases scores 0."""
    standardised: bool = False
    """The score is z²/2, where `expected` is a variance and `observed` exceeds it by z's top."""

    def statistic(self, score: float) -> float:
        return math.sqrt(2 * score) if self.standardised else score

    def score(self, statistic: float) -> float:
        positive = max(statistic, 0.0)
        return positive * positive / 2 if self.standardised else positive


def scoring(function: Function) -> Function:
    """Marks a kernel that calls this file's, so that numba's cache follows changes here."""
    function.__qualname__ += f"_{_REVISION:08x}"
    return function


@inlined
def _deviance(mean: float, surplus: float) -> float:
    if mean <= 0:
        return 0.0
    if mean + surplus <= 0:
        return mean
    return (mean + surplus) * math.log1p(surplus / mean) - surplus


@inlined
def _log_ratio(expected: float, surplus: float, model: Scoring) -> float:
    score = _deviance(expected, surplus)
    if model.total > 0:
        outside = model.total - expected
        score += _deviance(outside, -surplus)
        if model.controls > 0:
            score += _deviance(expected * model.controls, -surplus)
            score += _deviance(outside * model.controls, surplus)
    return score


@inlined
def signed_score(observed: float, expected: float, model: Scoring) -> float:
    """The log likelihood ratio, negative for fewer cases than expected."""
    surplus = observed - expected
    if abs(surplus) <= 1e-12 * expected or expected <= 0:
        return 0.0
    return math.copysign(_log_ratio(expected, surplus, model), surplus)


@inlined
def score_of(observed: float, expected: float, model: Scoring) -> float:
    """It rises with `observed` and falls with `expected`, which the searches rely on."""
    surplus = observed - expected
    # Expectations that sum to the cases do so only to within rounding.
    if surplus <= 1e-12 * expected or expected <= 0 or observed < model.least:
        return 0.0
    if model.standardised:
        return surplus * surplus / (2 * expected)
    return _log_ratio(expected, surplus, model)


@inlined
def bound_terms(model: Scoring) -> tuple[float, float]:
    """a and b, such that a score is at most d²(1 + ae) / (be(1 − ae)), with d the surplus.

    The deviance of a rise is at most d²/2e, and that of a fall d²/e.
    """
    inverse = 1 / model.total if model.total > 0 else 0.0
    slack = 1 + 2 / model.controls if model.controls > 0 else 1.0
    return inverse, 2 / slack * (1 - 1e-6)


@inlined
def may_beat(observed: float, expected: float, score: float, terms: tuple[float, float]) -> bool:
    surplus, share = observed - expected, expected * terms[0]
    return surplus * abs(surplus) * (1 + share) > score * terms[1] * expected * (1 - share)


@inlined
def surplus_needed(expected: float, score: float, terms: tuple[float, float]) -> float:
    """With no more than this, `may_beat` is false."""
    share = expected * terms[0]
    return math.sqrt(score * terms[1] * expected * max(1 - share, 0.0) / (1 + share))
