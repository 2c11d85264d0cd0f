"""Which regions of a map carry an outbreak."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.accounts import course, places
from core.accounts.ledger import Ledger
from core.geography.borders import borders_for
from core.geography.maps import Map
from core.geography.zones import Zones, ZonesConfig
from core.numerics.arrays import Flags, Floats, Ints
from core.plans.area_plan import shared_zones
from core.results.episodes import Episode

NAMED, BESIDE = 0.2, 0.03
"""The least prior of a region that the alarm has lately named, and of one that borders on it."""
SURER = 0.45
"""A total never shrinks. So a region with as many ordinary cases as all of the outbreak's needs so
much more than a probability of a half to join it."""
WHOLE = 0.85
"""An outbreak in so much of the map, by regions and by expected cases, is across all of it."""


class Survey(NamedTuple):
    """An outbreak's regions, by position."""

    regions: Ints
    probabilities: Floats


class Others(NamedTuple):
    """The other open outbreaks, as one of them sees them."""

    within: Flags
    """The regions of far smaller ones."""
    around: Ints | None = None
    """Those of a far wider one that it lies in or borders on."""

    def risk_around(self, sums: Floats, own: Ints) -> float:
        """That of the wider one without these regions, from all regions' cases and expectation."""
        if self.around is None:
            return 1.0
        cases, mean = sums[:, np.setdiff1d(self.around, own)].sum(axis=1)
        return float((cases + 1) / (mean + 1))


class Surveyor:
    """Of one map, and the zones in which a monitor looks for outbreaks."""

    def __init__(self, map_: Map, zones: ZonesConfig, is_relative: bool) -> None:
        """A monitor `is_relative` if it sets a part of the map against the rest."""
        self._map, self._config, self._is_relative = map_, zones, is_relative

    @cached_property
    def _zones(self) -> Zones:
        """The monitor's own, unless these could not tell a part of the map from the whole."""
        is_blind = self._config.shape == "whole" and len(self._map.placed) == len(self._map)
        return shared_zones(
            ZonesConfig(shape="multiscale") if is_blind else self._config, self._map
        )

    def survey(
        self, episode: Episode, named: set[str], ledger: Ledger, start: int, others: Others
    ) -> Survey:
        """From period `start` on. `named` are its regions and those of its latest clusters."""
        size, told, is_other = len(self._map), episode.overall, others.within
        sums = ledger.since(start)[:, :size]
        observed, expected = sums
        scale = 1.0
        if self._is_relative and "whole_map" not in episode.peak:
            # A steep rise of the rest that is no other alarm's may be this outbreak's.
            peak = sums[:, self._positions(episode.peak["regions"])].sum(axis=1)
            rest = float(course.elsewhere(peak, sums.sum(axis=1)))
            scale = min(max(rest, 1 / course.SLIGHTEST), course.SLIGHTEST)
        if others.around is not None:
            scale = max(others.risk_around(sums, self._positions(told["regions"])), scale)
        expected = expected * scale
        noise, zones = ledger.excess / (ledger.period - start + 1), self._zones
        is_wide = len(episode.footprint.regions) == size
        priors, is_named = self._priors(named, is_wide)
        layout = zones.chains, zones.members, zones.sizes
        shares = places.by_zones(observed, expected, noise, *layout, is_named, is_other, is_wide)
        np.maximum(priors, shares, out=priors)
        priors[is_other[:size] & (shares < 0.5)] = 0
        is_told = np.zeros(size, np.bool_)
        is_told[self._positions(told["regions"])] = bool(told["places"])  # else it is new
        near = np.flatnonzero(priors + is_told)
        observed, expected, is_told = observed[near], expected[near], is_told[near]
        found = places.by_regions(observed, expected, noise, priors[near])

        weight = np.minimum(expected / (found @ expected + 1e-9), 1)
        is_in = (found >= 0.5 + SURER * weight * ~is_told) | (found == found.max())
        if len(near) == size and min(is_in.mean(), expected @ is_in / expected.sum()) >= WHOLE:
            is_in[:] = True
        # Regions leave only as the others' new cases make up for theirs.
        if is_told.any() and (lacking := told["observed"] - observed @ is_in - 0.5) > 0:
            leaving = np.flatnonzero(is_told & ~is_in)
            leaving = leaving[np.argsort(-found[leaving], kind="stable")]
            is_in[leaving[: np.searchsorted(np.cumsum(observed[leaving]), lacking) + 1]] = True
        return Survey(near[is_in], found[is_in])

    def _priors(self, named: set[str], is_wide: bool) -> tuple[Floats, Flags]:
        """Whatever its zones say; and which regions are `named`."""
        map_ = self._map
        priors = np.full(len(map_), min(1 / len(map_), BESIDE) * is_wide)
        is_named = np.zeros(len(map_), np.bool_)
        is_named[self._positions(named)] = True
        if len(named) < len(map_):
            priors[self.around(named)] = BESIDE
            priors[is_named] = NAMED
        return priors, is_named

    def around(self, named: set[str]) -> Ints:
        """These regions, and those that border on them."""
        map_ = self._map
        if len(named) < len(map_) and (borders := borders_for(self._config.shape, map_)):
            named = set().union(*(borders[map_.index[name]] for name in named))
        return self._positions(named)

    def _positions(self, names: Collection[str]) -> Ints:
        if len(names) == len(self._map):
            return np.arange(len(names))
        return np.fromiter(map(self._map.index.__getitem__, names), np.int64, len(names))
