"""Whether chains agree, and how many independent draws they are worth.

Both are taken on the normal scores of the draws' ranks, with each chain split in halves.
"""

import numpy as np
import scipy

from core.numerics.arrays import Floats

WORST = 99.0
"""The R-hat of chains that each stand still, in different places."""


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and effective sample size of each quantity, from `draws[quantity, chain, draw]`."""
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    scores = _scores(halves)
    # Folded about the median, chains that differ only in their spread differ in their mean.
    folded = _scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    return np.maximum(_r_hat(scores), _r_hat(folded)), _effective_size(scores)


def _scores(draws: Floats) -> Floats:
    ranks = scipy.stats.rankdata(draws.reshape(len(draws), -1), axis=1)
    scores: Floats = scipy.special.ndtri((ranks - 0.375) / (ranks.shape[1] + 0.25))
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and over all of them. The floor makes a constant count as converged."""
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    pooled = within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)
    return within + 1e-12, pooled + 1e-12


def _r_hat(draws: Floats) -> Floats:
    within, pooled = _variances(draws)
    r_hat: Floats = np.minimum(np.sqrt(pooled / within), WORST)
    return r_hat


def _effective_size(draws: Floats) -> Floats:
    """Autocorrelations are summed in pairs, for as long as those stay positive and fall."""
    _, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, : length // 2 * 2] / length
    correlations = 1 - (covariances[:, :1] - covariances) / _variances(draws)[1][:, None]
    pairs = np.minimum.accumulate(correlations[:, ::2] + correlations[:, 1::2], axis=1)
    time = np.maximum(2 * np.maximum(pairs, 0).sum(axis=1) - 1, 1)
    sizes: Floats = chains * length / np.where(np.ptp(draws, axis=(1, 2)) > 0, time, 1)
    return sizes
