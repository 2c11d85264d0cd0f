"""An outbreak in time: when it began, whether it goes on, and whether it grows."""

import math
from typing import NamedTuple, Self

import numpy as np

from core.accounts.ledger import Ledger
from core.accounts.places import BATCHING
from core.numerics.arrays import Floats, Ints
from core.results.overall import Trend

EDGE, SLIGHTEST = 0.85, 1.8
"""The edges of an outbreak are told from ordinary times by this power of its mean risk, and by at
least this risk."""
EARLIER = 2.0, 6.0
"""The evidence that dates an outbreak before its first cluster, and before its start as told."""
MARKED_CHANGE, BEYOND_CHANCE = 1.2, 1.3
"""A trend is a change by this factor, and by so many standard deviations."""


def edge_risk(observed: float, expected: float) -> float:
    return float(max(((observed + 1) / (expected + 1)) ** EDGE, SLIGHTEST))


def elsewhere(own: Floats, everywhere: Floats) -> Floats:
    """The risk in the rest of the map, from observed and expected cases. It is near 1 where the
    rest has few of them."""
    prior = 20 + own[1] / 4
    risk: Floats = (everywhere[0] - own[0] + prior) / (everywhere[1] - own[1] + prior)
    return risk


class Series(NamedTuple):
    """The cases of some regions together, from the newest period back."""

    observed: Floats
    expected: Floats
    """With any rise of the rest of the map, since that is none of this outbreak."""
    forecast: Floats
    """The expectation without that rise."""
    ratio: float
    """Of the variance to the mean."""

    @classmethod
    def of(cls, ledger: Ledger, regions: Ints, apart: Ints | None = None) -> Self:
        """The regions `apart` are another outbreak's, and no sign of the rest of the map."""
        everywhere = ledger.lately_on_map()
        if apart is not None:
            everywhere = everywhere - ledger.lately(apart)
        sums, cells = ledger.lately(regions), ledger.since(ledger.period)[1, regions]
        alone = min(ledger.excess, 0.5) * float(cells @ cells / (cells.sum() or 1))
        return cls.among(sums, everywhere, BATCHING + alone)

    @classmethod
    def among(cls, own: Floats, everywhere: Floats, ratio: float) -> Self:
        return cls(own[0], own[1] * np.maximum(elsewhere(own, everywhere), 1), own[1], ratio)

    def risk(self, periods: int) -> float:
        return float(self.observed[:periods].sum() / (self.expected[:periods].sum() + 1e-9))

    def evidence(self, risk: float) -> Floats:
        """The log likelihood ratio of that risk in each period."""
        return (self.observed * math.log(risk) - self.expected * (risk - 1)) / self.ratio

    def start(self, period: int, start: int, ended: int, is_new: bool) -> int:
        """The period from which the evidence is greatest. It lies after the one in which an
        earlier outbreak `ended`, and once it has been told it can only be found to be earlier."""
        known, most = period - start + 1, min(len(self.observed), period - ended)
        if known >= most and not is_new:
            return start
        risk = edge_risk(self.observed[:known].sum(), self.expected[:known].sum())
        sums = np.cumsum((self.evidence(risk) * (self.expected > 0))[: max(most, 1)])
        sums[known:] -= EARLIER[not is_new]
        length = int(sums.argmax()) + 1
        return period + 1 - (length if is_new else max(length, known))

    def trend(self, span: int, is_provisional: bool = False) -> Trend:
        """The last `span` periods against those before. A period whose reports are still to come
        counts only if it already shows growth."""
        found = self._trend(0, span)
        return self._trend(1, span) if is_provisional and found != "growing" else found

    def _trend(self, age: int, span: int) -> Trend:
        if len(self.observed) < age + 2 * span:
            return "steady"
        (now, before), (due, was_due) = (
            row[age : age + 2 * span].reshape(2, span).sum(axis=1).tolist()
            for row in (self.observed, self.forecast)
        )
        odds = min(due / was_due, 1) if due and was_due else 1.0  # as when reports come late
        change = (now - odds * before) / math.sqrt(self.ratio * odds * (now + before) + 1e-9)
        if change > BEYOND_CHANCE and now > max(MARKED_CHANGE * odds, 1) * before:
            return "growing"
        is_falling = change < -BEYOND_CHANCE and MARKED_CHANGE * now < odds * before
        return "falling" if is_falling else "steady"
