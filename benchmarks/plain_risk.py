"""A risk map's sampler as one would write it in NumPy: Gibbs steps and tuned random walks.

Regions that are not neighbours are updated together. Determinants come from the eigenvalues of a
fixed graph, and from a dense Cholesky factor of a sampled one.
"""

from itertools import combinations

import numpy as np
import scipy

from core.methods.risk_map.chains import HUB_MOVES
from core.methods.risk_map.moves import Layer
from core.numerics.arrays import Flags, Floats, Ints

SHAPE = RATE = 0.01
VAGUE = 0.01


class Sampler:
    """With `hubs`, which must be linked to each other, their edges join those of `adjacency`."""

    def __init__(
        self, observed: Floats, expected: Floats, adjacency: Floats, hubs: Layer | None, seed: int
    ) -> None:
        self.observed, self.expected, self.adjacency, self.hubs = (
            observed,
            expected,
            adjacency,
            hubs,
        )
        self.random, size = np.random.default_rng(seed), len(observed)
        crude = np.log((observed + 0.5) / (expected + 0.5))
        self.risk, self.mean = crude, float(crude.mean())
        self.theta = self.random.uniform(0.1, 0.9) * (crude - self.mean)
        self.local, self.spatial, self.rho = 1.0, 1.0, self.random.uniform(0.05, 0.95)
        self.steps, self.flags = 1 / np.sqrt(observed + 1), np.zeros(size, np.bool_)
        self.colours = np.full(size, -1)
        for region, row in enumerate(adjacency):
            self.colours[region] = min(set(range(size)) - set(self.colours[row > 0].tolist()))
        self._adopt(adjacency)
        self.spectrum = np.linalg.eigvalsh(
            adjacency / np.sqrt(np.outer(self.degrees, self.degrees))
        )

    def run(self, warm_up: int, sweeps: int) -> Floats:
        """Every tenth sweep's log risks, μ, τφ, τθ and ρ."""
        kept = []
        for number in range(-warm_up, sweeps):
            self._risks(tuning=0.05 if number < 0 else 0)
            self._parameters()
            if self.hubs:
                self._hubs(self.hubs)
            if number >= 0 and number % 10 == 0:
                kept.append([*self.risk, self.mean, self.local, self.spatial, self.rho])
        return np.array(kept)

    def _adopt(self, joined: Floats) -> None:
        self.joined, self.degrees = joined, np.maximum(joined.sum(axis=1), 1)
        self.product = joined if self.hubs else scipy.sparse.csr_array(joined)
        colours = np.where(self.flags, -1, self.colours)
        self.groups: list[Ints] = [np.flatnonzero(colours == c) for c in range(colours.max() + 1)]
        self.groups += list(np.flatnonzero(self.flags)[:, None])

    def _risks(self, tuning: float) -> None:
        random, old, centre = self.random, self.risk, self.mean + self.theta
        new = old + self.steps * random.standard_normal(len(old))
        gain = self.observed * (new - old) - self.expected * (np.exp(new) - np.exp(old))
        gain -= self.local * ((new - centre) ** 2 - (old - centre) ** 2) / 2
        accepted = np.log(random.random(len(old))) < gain
        self.risk = np.where(accepted, new, old)
        self.steps *= np.exp(tuning * (accepted - 0.44))
        for group in self.groups:
            precision = self.local + self.spatial * self.degrees[group]
            pull = self.spatial * self.rho * (self.product @ self.theta)[group]
            pull += self.local * (self.risk[group] - self.mean)
            self.theta[group] = random.normal(pull / precision, precision**-0.5)

    def _parameters(self) -> None:
        random, size, theta = self.random, len(self.risk), self.theta
        precision = VAGUE + size * self.local
        self.mean = random.normal(
            self.local * (self.risk - theta).sum() / precision, precision**-0.5
        )
        phi = self.risk - self.mean - theta
        own, shared = self.degrees @ theta**2, theta @ (self.product @ theta)
        self.local = random.gamma(SHAPE + size / 2, 1 / (RATE + phi @ phi / 2))
        self.spatial = random.gamma(SHAPE + size / 2, 1 / (RATE + (own - self.rho * shared) / 2))
        old, new = self.rho, scipy.special.expit(scipy.special.logit(self.rho) + random.normal())
        if self.hubs:
            gain = self._density(self.joined, new) - self._density(self.joined, old)
        else:
            gain = np.log((1 - new * self.spectrum) / (1 - old * self.spectrum)).sum() / 2
            gain += self.spatial * (new - old) * shared / 2
        if np.log(random.random()) < gain + np.log(new * (1 - new) / (old * (1 - old))):
            self.rho = new

    def _density(self, joined: Floats, rho: float) -> float:
        precision = np.diag(np.maximum(joined.sum(axis=1), 1)) - rho * joined
        half = np.log(np.linalg.cholesky(precision).diagonal()).sum()
        return float(half - self.spatial * (self.theta @ precision @ self.theta) / 2)

    def _hubs(self, layer: Layer) -> None:
        def score(flags: Flags, joined: Floats) -> float:
            prior = layer.by_count[flags.sum()] + layer.by_region[flags].sum()
            return float(prior + self._density(joined, self.rho))

        current = score(self.flags, self.joined)
        for region in self.random.integers(len(self.flags), size=HUB_MOVES):
            flags, joined = self.flags.copy(), self.adjacency.copy()
            flags[region] ^= True
            for a, b in combinations(np.flatnonzero(flags), 2):
                joined[a, b] = joined[b, a] = 1
            trial = score(flags, joined)
            if np.log(self.random.random()) < trial - current:
                self.flags, current = flags, trial
                self._adopt(joined)
