"""The prospective scan statistic.

M. Kulldorff (2001), Prospective time periodic geographical disease surveillance using a scan
statistic; Lima (2011), section 2.3. The statistic is the best score of a cluster that reaches the
present. `core.methods.scan` has the models and the searches.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(name, x * x, 0) for x, name in enumerate("abcd")], "planar")
>>> zones = build_zones(ZonesConfig(max_regions=2), street)
>>> detector = ScanConfig(window=3).build(zones)
>>> usual = Expectation(np.full(4, 2.0))
>>> for counts in ([2, 1, 2, 3], [2, 2, 6, 5], [1, 2, 7, 6]):
...     result = detector.update(np.array(counts, float), usual, math.inf)
>>> [(sorted(c.regions(zones).tolist()), c.length, round(c.statistic, 2)) for c in result.clusters]
[([2, 3], 2, 10.37)]
"""

import math
from itertools import islice
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.config import ConfigError
from core.detectors.config import AreaDetectorConfig, Surroundings
from core.detectors.kernels.ranking import MOST_CLUSTERS, rank
from core.detectors.protocol import AreaResult, Cylinder
from core.geography.zones import Zones
from core.methods.scan import models, significance
from core.methods.scan.cylinders import Cylinders
from core.methods.scan.growth import Growth
from core.methods.scan.models import CONDITIONAL, ScanModel, Study
from core.methods.scan.settings import ScanSettings, require_adjacency
from core.numerics.arrays import Floats, Indices, Ints, State
from core.numerics.simd import WIDTH, padded
from core.numerics.window import Window
from core.reporting.model import Expectation

REPLICATES = 999, 9999, 99_999
LONGEST_SPAN = 1100
WINDOWS_IN_SPAN = 3
WEEKDAY_SPAN = 28
"""With fewer days, an outbreak is a large part of its own weekday's expectation."""


class ScanConfig(ScanSettings, AreaDetectorConfig):
    """The score of the best cluster that reaches the present, as a nightly SaTScan run finds it.

    `model` says what is expected, and `search` which shapes are tried. With the threshold
    `recurrence`, each step draws `replicates` data sets for its p-value.
    """

    kind: Literal["scan"] = "scan"
    model: ScanModel = Field(
        "expectation", description=ScanSettings.model_fields["model"].description
    )
    span: int | None = Field(
        None,
        ge=2,
        le=LONGEST_SPAN,
        description="For `poisson`, `bernoulli` and `permutation`: the last periods whose totals "
        "are taken as fixed. Else the baseline's span, and at least three windows.",
    )
    rate: float | None = Field(
        None,
        gt=0,
        le=1,
        description="For `bernoulli`: the baseline's `rate`, which is copied here.",
    )

    tests_each_step: ClassVar[bool] = True

    @model_validator(mode="after")
    def _span_suits_the_model(self) -> Self:
        if self.span and not self.conditions_on_totals:
            raise ValueError(f"`span` does not go with the model `{self.model}`")
        return self

    def fitted(self, surroundings: Surroundings) -> Self:
        scan, (period, map_, baseline, alpha, whole) = self, surroundings
        assert map_ is not None
        if whole and not scan.needs_expectations:
            raise ConfigError("zones", "`permutation` cannot see a rise in the map as one")
        if scan.reads_adjacency:
            require_adjacency(map_, "detector.search")
        if scan.weekday and period != "day":
            raise ConfigError("detector.weekday", f"the stream counts by {period}, not by day")
        if scan.conditions_on_totals and scan.span is None:
            span = min(max(baseline.span, scan.periods), LONGEST_SPAN)
            scan = scan.model_copy(update={"span": span})
        if scan.periods < scan.window:
            raise ConfigError("detector.span", f"is shorter than the window, {scan.window}")
        if scan.model == "bernoulli":
            if not isinstance(baseline.rate, float) or baseline.rate > 1:
                raise ConfigError(
                    "baseline",
                    '`bernoulli` needs {"kind": "population", "rate": ...}, with the usual share '
                    "of a cell's population that are cases",
                )
            scan = scan.model_copy(update={"rate": baseline.rate})
        elif scan.rate is not None:
            raise ConfigError("detector.rate", "goes only with the model `bernoulli`")
        return scan if alpha is None else scan._with_replicates_for(alpha)

    def _with_replicates_for(self, alpha: float) -> Self:
        needed = math.ceil(1 / alpha - 1e-9) - 1
        scan = self.with_defaults(
            replicates=next((n for n in REPLICATES if n >= needed), REPLICATES[-1])
        )
        if scan.replicates < needed:
            raise ConfigError(
                "threshold",
                f"needs {needed:,} replicates, and the detector has {scan.replicates:,}",
            )
        return scan

    def p_value_warning(self) -> str | None:
        if not self.conditions_on_totals:
            return None
        return (
            "these p-values allow for no more variation than chance alone gives; with "
            "overdispersed counts false alarms come sooner. `false_alarm_every` allows for it"
        )

    @property
    def reads_adjacency(self) -> bool:
        return self.search != "cylinder"

    @property
    def conditions_on_totals(self) -> bool:
        return self.model in CONDITIONAL

    @property
    def needs_expectations(self) -> bool:
        return self.model != "permutation"

    @property
    def models_dispersion(self) -> bool:
        return self.model == "score"

    @property
    def periods(self) -> int:
        if not self.conditions_on_totals:
            return self.window
        return self.span or max(WINDOWS_IN_SPAN * self.window, WEEKDAY_SPAN * self.weekday)

    def build(self, zones: Zones) -> "Scan":
        return Scan(self, zones)

    def cost_of_test(self, zones: Zones) -> float:
        return self.cost(zones) * (1 + self.replicates / WIDTH)

    def cost(self, zones: Zones) -> float:
        cells = 0.01 * zones.region_count * self.periods
        if self.search == "cylinder":
            return 120 + cells + 0.003 * len(zones.members) * padded(self.window)
        return (
            150
            + cells
            + (1 if self.search == "dmst" else 0.4) * zones.region_count * self.max_cells
        )


class Scan:
    """The last periods' cells, searched afresh at every step."""

    def __init__(self, config: ScanConfig, zones: Zones) -> None:
        if config.model == "bernoulli" and config.rate is None:
            raise ValueError("`rate` must be known before the detector is built")
        self._config, self._zones = config, zones
        self._window = Window(config.periods, zones.region_count)
        self._excesses = np.zeros(config.periods)
        self._search: Cylinders | Growth = Cylinders(zones, config.window)
        if config.search != "cylinder":
            self._search = config.growth(config.search, zones.graph, config.window, True)

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        return self._result(self._take(observed, told), threshold)

    def test(self, observed: Floats, told: Expectation, alpha: float) -> tuple[AreaResult, float]:
        study, config = self._take(observed, told), self._config
        seed = config.seed, self._window.steps
        null = significance.simulate(study, self._search, config.replicates, seed)
        threshold = null.critical(alpha)
        assert threshold is not None
        result = self._result(study, threshold)
        tested = (c._replace(p_value=null.p_value(c.statistic)) for c in result.clusters)
        return AreaResult(result.statistic, tuple(tested)), threshold

    def _take(self, observed: Floats, told: Expectation) -> Study:
        window, config = self._window, self._config
        window.push(observed, told.expected)
        self._excesses[window.slot] = 1 / told.dispersion
        slots = np.arange(max(0, window.steps - window.periods), window.steps) % window.periods
        cases, means = (t[slots, : window.regions] for t in (window.observed, window.expected))
        match config.model:
            case "poisson":
                return models.poisson(cases, means, config.window, config.least)
            case "bernoulli":
                people = np.maximum(np.round(means / (config.rate or 1)), cases)
                return models.bernoulli(cases, people, config.window, config.least)
            case "permutation":
                margins = _by_weekday(cases) if config.weekday else None
                return models.permutation(cases, means > 0, config.window, config.least, margins)
            case "expectation":
                return models.expectation(cases, means, self._excesses[slots, None], config.least)
            case "score":
                return models.score(cases, means, self._excesses[slots, None])

    def _result(self, study: Study, threshold: float) -> AreaResult:
        scoring = study.scoring
        if isinstance(self._search, Growth):
            grown = islice(self._search.clusters(study, scoring.score(threshold)), MOST_CLUSTERS)
            clusters = tuple(_grown(study, score, cells) for score, cells in grown)
            return AreaResult(clusters[0].statistic, clusters)
        best = self._search.best(study, scoring.score(threshold))
        return rank(
            self._zones,
            _Totals(study),
            best.scores,
            lambda largest, summed: scoring.statistic(largest),
            best.lengths.take,
            threshold,
        )

    @property
    def nbytes(self) -> int:
        return self._window.nbytes

    def state(self) -> State:
        return self._window.state() | {"excesses": self._excesses}

    def restore(self, state: State) -> None:
        self._excesses[:] = state["excesses"]
        for _ in self._window.replay(state):
            pass


class _Totals:
    def __init__(self, study: Study) -> None:
        self._tables = study.observed, study.expected

    def totals(self, regions: Indices, length: int) -> tuple[float, float]:
        observed, expected = (float(table[-length:, regions].sum()) for table in self._tables)
        return observed, expected


def _by_weekday(cases: Floats) -> tuple[Floats, Floats]:
    days = np.arange(len(cases)) % 7 == np.arange(7)[:, None]
    return days * cases.sum(axis=1), np.array([cases[day::7].sum(axis=0) for day in range(7)])


def _grown(study: Study, score: float, cells: Ints) -> Cylinder:
    periods, regions = np.divmod(cells, study.observed.shape[1])
    ages = len(study.observed) - 1 - periods
    observed, expected = (
        float(t[periods, regions].sum()) for t in (study.observed, study.expected)
    )
    listed = tuple(zip(ages.tolist(), regions.tolist(), strict=True))
    return Cylinder(-1, int(ages.max()) + 1, observed, expected, score, cells=listed)
