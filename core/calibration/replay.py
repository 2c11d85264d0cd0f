"""What a baseline would make of simulated counts, for many periods at once.

This repeats the arithmetic of `core.baselines` for the one case that a calibration needs: complete
periods at a steady level. Running sums make it some twenty times quicker than stepping a baseline.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.baselines import dispersion, levels
from core.baselines.config import BaselineConfig
from core.numerics.arrays import Floats
from core.numerics.random_counts import draw_counts

CELLS_PER_BLOCK = 100_000


def replay(
    config: BaselineConfig, recent: int, means: Floats, excess: float, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats, float]]:
    """Endless periods: their counts, the expectations and the dispersion a detector is told."""
    span, lead = config.span, max(config.span + config.guard, recent)
    length = max(CELLS_PER_BLOCK // len(means), lead)
    counts = draw_counts(random, np.tile(means, (lead, 1)), excess)
    moments = np.zeros((0, 2))
    while True:
        new = draw_counts(random, np.tile(means, (length, 1)), excess)
        counts = np.vstack([counts[-lead:], new])
        expected, fitted = expectations(config, recent, counts, means)
        excesses = np.full(length, excess)
        first = 0
        if config.dispersion == "estimate":
            first = lead - len(moments[-lead:])  # the first block has no residuals to begin with
            noise = np.full(length, 0 if config.kind == "given" else 1 / span)
            arrays = new.astype(np.float32), fitted.astype(np.float32), noise, np.arange(length)
            found = dispersion.moments(*arrays, excess, config.kind == "share")
            moments = np.vstack([moments[-lead:], found])
            sums = _past_sums(moments, span, config.guard, length - first)
            excesses[first:] = dispersion.excess_from(sums[:, 0], sums[:, 1], excess)
        with np.errstate(divide="ignore"):
            sizes = (1 / excesses[first:]).tolist()
        yield from zip(new[first:], expected[first:], sizes, strict=True)


def expectations(
    config: BaselineConfig, recent: int, counts: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """The `expected` and `fitted` of each period that has a full history before it in `counts`."""
    length = len(counts) - max(config.span + config.guard, recent)
    if config.kind == "given":
        known = np.tile(means, (length, 1))
        return known, known
    sums = _past_sums(counts, config.span, config.guard, length)
    past = sums.sum(axis=1, keepdims=True)
    shares = levels.shrink(sums)
    if config.kind == "forecast":
        expected = shares * (past + 0.5) / config.span
        return expected, expected
    totals = counts.sum(axis=1)
    before = sliding_window_view(totals[:-1], recent)[-length:]
    mean = (before.sum(axis=1) + 0.5) / recent
    predicted = np.maximum(np.median(before, axis=1), np.minimum(mean, 1))
    totals = totals[-length:]
    return shares * np.maximum(totals, predicted)[:, None], shares * totals[:, None]


def _past_sums(values: Floats, span: int, guard: int, length: int) -> Floats:
    """For each of the last `length` rows, the sum of the `span` rows before its guard."""
    running = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=running[1:])
    end = len(values) - guard
    return running[end - length : end] - running[end - length - span : end - span]
