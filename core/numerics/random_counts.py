"""Random counts."""

import numpy as np

from core.numerics.arrays import Floats


def draw_counts(random: np.random.Generator, means: Floats, excess: float) -> Floats:
    """Negative binomial counts of variance e + e² × excess; Poisson counts where excess is 0."""
    if excess > 0:
        means = means * excess * random.standard_gamma(1 / excess, means.shape)
    return random.poisson(np.minimum(means, 1e15)).astype(np.float64)
