"""The scan statistic as an analysis: where and when were there more cases than chance would give?

M. Kulldorff (1997, 2001) and Kulldorff and others (2005); L. R. Scherrer (2007) for the searches.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.analyses.protocol import Analysis, Inputs
from core.analyses.study_period import Bound, check_bounds, periods_of
from core.baselines.config import BaselineConfig
from core.config import Config, ConfigError
from core.geography.maps import Map
from core.geography.neighbours import ELLIPSES, forms_of
from core.geography.zones import Zones, ZonesConfig, build_zones
from core.methods.scan import significance, study_counts
from core.methods.scan.assembly import Assembly
from core.methods.scan.cylinders import Cylinders
from core.methods.scan.description import Description
from core.methods.scan.findings import findings
from core.methods.scan.growth import Growth
from core.methods.scan.models import Study
from core.methods.scan.result import ScanResult
from core.methods.scan.settings import ScanSettings, Search, require_adjacency
from core.numerics.arrays import Floats, Ints
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.settings import StreamConfig

MOST_CELLS = 20_000_000
LONGEST_BY_DEFAULT = 90
LARGE_MAP = 1000
"""On more regions than this, zones of half the population would be too many."""
REGIONS_ON_A_LARGE_MAP = 100

Steps = Annotated[int, Field(ge=1, le=100_000)]


class Ellipses(Config):
    """Ellipses of one axis ratio, at several angles."""

    ratio: float = Field(gt=1, le=100, description="Of the long axis to the short.")
    angles: int = Field(ge=1, le=180, description="How many, evenly spaced from east.")


class ScanAnalysis(ScanSettings, Analysis):
    """Finds the places and spans of time with the least likely excess of cases, with p-values.

    `model` says what is expected, `zones` and `window` bound the clusters, and `replicates` data
    sets with no cluster give the p-values.
    """

    kind: Literal["scan"]
    prospective: bool = Field(
        True, description="Only clusters that reach the last period. Else any span of the past."
    )
    spatial: bool = Field(False, description="Ignore time: the whole study is one step.")
    start: Bound | None = Field(None, description="The study's first period, or a date in it.")
    end: Bound | None = Field(None, description="Its last. Else the stream's last closed period.")
    aggregate: Steps = Field(
        1,
        description="Periods in a step, counted back from the end. The first takes any left over.",
    )
    window: Steps | None = Field(
        None,
        description="The longest cluster, in steps. Else half the study and at most 90; no limit "
        "for a retrospective `dmst` or `doubly`.",
    )
    min_window: Steps = Field(1, description="The shortest cylinder, in steps.")
    zones: ZonesConfig = ZonesConfig()
    ellipses: list[Ellipses] | None = Field(
        None, min_length=1, max_length=10, description="In place of the usual forms of `ellipse`."
    )
    penalty: float = Field(
        0,
        ge=0,
        le=10,
        description="An ellipse of axis ratio s has its score multiplied by (4s/(s + 1)²) to this "
        "power. SaTScan's medium penalty is 0.5, and its strong one 1.",
    )
    baseline: BaselineConfig | None = Field(
        None,
        description="Where expectations come from. Else the rows' `expected`; failing that, "
        "populations for `poisson`, and the baseline `share` for `expectation` and `score`.",
    )
    strata: bool = Field(True, description="Adjust `poisson` and `permutation` for the strata.")
    rise: Literal["linear", "step"] = Field(
        "linear",
        description="For `score`: a risk that grows from the cluster's start, or is level.",
    )
    agreement: bool = Field(
        False, description="Also give the cells that all three searches' best clusters share."
    )
    max_clusters: int = Field(100, ge=1, le=1000, description="The most to list.")

    @model_validator(mode="after")
    def _settings_go_together(self) -> Self:
        baseline = self.baseline.kind if self.baseline else None
        for wrong, reason in [
            (
                (self.ellipses or self.penalty) and self.zones.shape != "ellipse",
                "`ellipses` and `penalty` go only with the shape `ellipse`",
            ),
            (self.spatial and self.model == "permutation", "`permutation` cannot be `spatial`"),
            (self.agreement and self.model == "score", "`agreement` does not go with `score`"),
            (
                self.spatial and (self.window or self.min_window > 1 or self.aggregate > 1),
                "a `spatial` scan has no `window`, `min_window` or `aggregate`",
            ),
            (self.min_window > (self.window or self.min_window), "`min_window` is above `window`"),
            (
                self.min_window > 1 and self.search != "cylinder",
                "`min_window` goes only with `cylinder`",
            ),
            (
                baseline and self.model in ("bernoulli", "permutation"),
                f"`{self.model}` takes no `baseline`",
            ),
        ]:
            if wrong:
                raise ValueError(reason)
        return self

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if map_ is None:
            raise ConfigError("kind", "a scan needs a stream with a `map`")
        if self.weekday and stream.unit != "day":
            raise ConfigError("weekday", f"the stream counts by {stream.unit}, not by day")
        if self.search != "cylinder" or self.agreement:
            require_adjacency(map_, "agreement" if self.search == "cylinder" else "search")
        check_bounds(self.start, self.end, stream.unit)
        zones = self.zones
        limits = zones.max_regions, zones.max_radius, zones.max_population_share
        if zones.shape in ("circle", "ellipse") and not any(limits):
            most = REGIONS_ON_A_LARGE_MAP if len(map_) > LARGE_MAP else None
            share = 0.5 if len(map_) > 1 else 1.0
            zones = zones.model_copy(update={"max_population_share": share, "max_regions": most})
        elif zones.shape == "custom":
            build_zones(zones, map_)
        baseline = self.baseline and self.baseline.filled(stream.unit, self._learnt_kind(map_))
        return self.model_copy(update={"zones": zones, "baseline": baseline})

    def run(self, inputs: Inputs) -> ScanResult:
        map_ = inputs.map
        assert map_ is not None
        origin, span = periods_of(inputs, self.start, self.end)
        if len(span) * len(map_) > MOST_CELLS:
            raise ConfigError(
                "start",
                f"{len(span):,} periods times {len(map_):,} regions is over the limit of "
                f"{MOST_CELLS:,}; choose a later start",
            )
        edges = self._edges(len(span))
        steps = len(edges) - 1
        if self.min_window > self._longest("cylinder", steps):
            raise ConfigError("min_window", "is above the window; give a longer `window` or study")
        scanned = self._longest("cylinder", steps) if self.prospective else steps
        assembly = Assembly(
            study_counts.read(inputs.feed, inputs.stream, map_, span), edges, scanned
        )
        study = self._study(assembly, inputs, origin, span)
        if not assembly.cases:
            raise ConfigError("stream", "there are no cases in the study period")
        inputs.progress(0)

        search = self._search(self.search, assembly)
        null = None
        if self.replicates:
            null = significance.simulate(
                study, search, self.replicates, [self.seed], inputs.progress
            )
        description = Description(assembly, study, null, self.prospective and not self.spatial)
        weakest = study.scoring.score(float(null.maxima[0])) if null else 0.0
        found = findings(search, study, map_, weakest, lambda: inputs.progress(1))
        listed = islice(found, self.max_clusters)
        zones = len(search.zones.sizes) if isinstance(search, Cylinders) else None
        result = description.result(listed, self._longest(self.search, steps), zones)
        if self.agreement:
            names: tuple[Search, ...] = ("cylinder", "dmst", "doubly")
            result["agreement"] = description.agreement(
                {n: next(findings(self._search(n, assembly), study, map_), None) for n in names}
            )
        return result

    def _edges(self, periods: int) -> Ints:
        length = periods if self.spatial else self.aggregate
        if periods < 2 * length and (self.model == "permutation" or length > periods):
            raise ConfigError(
                "aggregate" if length > 1 else "model",
                f"the study has {periods} periods, too few for two steps",
            )
        edges = np.arange(periods % length, periods + 1, length)
        edges[0] = 0
        return edges

    def _longest(self, search: Search, steps: int) -> int:
        if self.window or (search != "cylinder" and not self.prospective):
            return min(self.window or steps, steps)
        return max(1, min(steps // 2, LONGEST_BY_DEFAULT))

    def _learnt_kind(self, map_: Map) -> Literal["share", "forecast"]:
        return "forecast" if self.zones.shape == "whole" or len(map_) == 1 else "share"

    def _study(self, assembly: Assembly, inputs: Inputs, origin: int, span: range) -> Study:
        baseline, given = self.baseline, assembly.history.given
        if baseline and baseline.kind == "given" and given is None:
            raise ConfigError("baseline", "the rows carry no `expected`, which `given` needs")

        def forecast(config: BaselineConfig) -> tuple[Floats, Floats]:
            map_ = assembly.history.map
            kind = self._learnt_kind(map_)
            config, whole = config.filled(inputs.stream.unit, kind), kind == "forecast"
            return study_counts.forecast(
                config, inputs.feed, inputs.stream, map_, origin, span, whole
            )

        match self.model:
            case "permutation":
                return assembly.permutation(self.least, self.strata, self.weekday)
            case "bernoulli":
                return assembly.bernoulli(self.least)
            case "poisson":
                if baseline and baseline.kind == "population" and baseline.rate is None:
                    given = None
                elif baseline:
                    given = forecast(baseline)[0]
                return assembly.poisson(self.least, self.strata, given)
        if baseline is None and given is not None:
            dispersion = "estimate" if self.model == "score" else None
            baseline = BaselineConfig(kind="given", dispersion=dispersion)
        expected, excess = forecast(baseline or BaselineConfig())
        if not expected.any():
            raise ConfigError(
                "baseline",
                f"is still warming up in {calendar.label(span[-1], inputs.stream.unit)}; it needs "
                "more history, or rows with `expected`",
            )
        return assembly.against(self.model, self.least, expected, excess, self.rise)

    def _search(self, search: Search, assembly: Assembly) -> Cylinders | Growth:
        longest = self._longest(search, len(assembly.edges) - 1)
        if search != "cylinder":
            return self.growth(search, assembly.history.map.graph, longest, self.prospective)
        zones = self._zones(assembly)
        ratios = zones.axis_ratios()
        penalties = (4 * ratios / (ratios + 1) ** 2) ** self.penalty if self.penalty else None
        return Cylinders(zones, longest, self.min_window, self.prospective, penalties)

    def _zones(self, assembly: Assembly) -> Zones:
        """As in SaTScan, a zone's share of the population is its share of the expected cases."""
        map_ = replace(assembly.history.map, populations=assembly.at_risk)
        forms = forms_of((e.ratio, e.angles) for e in self.ellipses) if self.ellipses else ELLIPSES
        return build_zones(self.zones, map_, forms)
