"""The scan statistic as an analysis: where and when were there more cases than chance would give?

M. Kulldorff (1997, 2001) and Kulldorff and others (2005); L. R. Scherrer (2007) for the searches.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.analyses.protocol import Analysis, Inputs
from core.analyses.study_period import Bound, check_bounds, periods_of
from core.baselines.config import BaselineConfig
from core.config import Config, ConfigError
from core.geography.maps import Map
from core.geography.neighbours import ELLIPSES, forms_of
from core.geography.network import FirstWays, Network
from core.geography.zones import Zones, ZonesConfig, build_zones, check_parts
from core.methods.scan import data_sets, models, significance, study_counts
from core.methods.scan.adjustments import Adjustments, SpatialAdjustment, Trend
from core.methods.scan.assembly import Assembly
from core.methods.scan.cylinders import Cylinders
from core.methods.scan.data_sets import DataSetFeed, DataSetsConfig
from core.methods.scan.description import Description
from core.methods.scan.findings import findings
from core.methods.scan.growth import Growth
from core.methods.scan.joint_cylinders import JointCylinders
from core.methods.scan.models import CONDITIONAL, ScanModel, Study
from core.methods.scan.result import ScanResult
from core.methods.scan.settings import ScanSettings, Search, require_adjacency
from core.numerics.arrays import Floats, Ints
from core.streams import calendar
from core.streams.settings import StreamConfig

if TYPE_CHECKING:
    from core.plans.monitor_config import MonitorConfig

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

    weekday_models: ClassVar[tuple[ScanModel, ...]] = ("permutation", "poisson")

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
    data_sets: DataSetsConfig | None = Field(
        None, description="Score strata apart, and add their scores up."
    )
    trend: Trend | None = Field(
        None,
        description="Adjust `poisson` for the whole map's course in time. `nonparametric`, which "
        "`bernoulli` takes too, holds each step's total fixed; `rescaled` only expects that total.",
    )
    trend_percent: float | None = Field(
        None, gt=-100, le=1e9, description="For `log_linear`: the rise a year. Else it is fitted."
    )
    spatial_adjustment: SpatialAdjustment | None = Field(
        None,
        description="Adjust `poisson` for each region's own level. `nonparametric` holds each "
        "region's total fixed; `rescaled` only expects that total.",
    )
    like_satscan: bool = Field(
        False,
        description="As SaTScan 10.3 does: spread each weekday's Poisson rate over the days beside "
        "it, apply a log-quadratic trend one step late, and take the first way found along a "
        "network in place of the shortest.",
    )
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
        is_joint = self.data_sets or self.trend == "nonparametric"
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
            (
                self.data_sets and self.model not in CONDITIONAL,
                "`data_sets` go only with `poisson`, `bernoulli` and `permutation`",
            ),
            (
                is_joint and (self.search != "cylinder" or self.agreement),
                "`data_sets` and the trend `nonparametric` go only with the search `cylinder`",
            ),
            (
                self.trend
                and self.model != "poisson"
                and (self.model, self.trend) != ("bernoulli", "nonparametric"),
                "`trend` goes only with `poisson`, or as `nonparametric` with `bernoulli`",
            ),
            (
                self.trend_percent is not None and self.trend != "log_linear",
                "`trend_percent` goes only with the trend `log_linear`",
            ),
            (
                self.spatial_adjustment and self.model != "poisson",
                "`spatial_adjustment` goes only with `poisson`",
            ),
            (
                self.spatial and (self.trend or self.spatial_adjustment),
                "a `spatial` scan has no `trend` or `spatial_adjustment`",
            ),
            (
                self.zones.shape == "whole" and self.trend in ("nonparametric", "rescaled"),
                f"the trend `{self.trend}` leaves the shape `whole` nothing to find",
            ),
        ]:
            if wrong:
                raise ValueError(reason)
        return self

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, "MonitorConfig"]
    ) -> Self:
        if map_ is None:
            raise ConfigError("kind", "a scan needs a stream with a `map`")
        if self.weekday and stream.unit != "day":
            raise ConfigError("weekday", f"the stream counts by {stream.unit}, not by day")
        if self.search != "cylinder" or self.agreement:
            require_adjacency(map_, "agreement" if self.search == "cylinder" else "search")
        check_bounds(self.start, self.end, stream.unit)
        zones = self.zones
        check_parts(zones, map_)
        if zones.needs_limit:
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
        assemble = self._joint_study if self.data_sets else self._study
        study = assemble(assembly, inputs, origin, span)
        if not assembly.cases:
            raise ConfigError("stream", "there are no cases in the study period")
        inputs.progress(0)

        search = self._search(self.search, assembly, study)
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
            searches = {name: self._search(name, assembly, study) for name in names}
            result["agreement"] = description.agreement(
                {name: next(findings(one, study, map_), None) for name, one in searches.items()}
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

    def _joint_study(self, whole: Assembly, inputs: Inputs, origin: int, span: range) -> Study:
        assert self.data_sets
        sets, whole.warnings = self.data_sets.of(whole.history)
        if not whole.history.cases.count.any():
            raise ConfigError("stream", "there are no cases in the study period")
        if len(sets) * whole.history.present.size > MOST_CELLS:
            raise ConfigError(
                "data_sets",
                f"{len(sets)} data sets times the periods and the regions is over the limit of "
                f"{MOST_CELLS:,}; choose a later start",
            )
        parts, studies = {}, []
        for name, strata in sets.items():
            inputs.progress(0)
            feed = DataSetFeed(inputs.feed, frozenset(strata))
            map_ = data_sets.map_of(whole.history.map, strata)
            history = study_counts.read(feed, inputs.stream, map_, span)
            parts[name] = Assembly(history, whole.edges, whole.scanned)
            try:
                studies.append(self._study(parts[name], replace(inputs, feed=feed), origin, span))
            except ConfigError as error:
                raise ConfigError(error.field, f"data set {name!r}: {error.detail}") from None
        whole.join(parts, self.model)
        return models.joint(studies, self.data_sets.purpose == "adjustment")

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

        adjust = Adjustments(
            self.weekday, self.trend, self.trend_percent, self.spatial_adjustment, self.like_satscan
        )
        match self.model:
            case "permutation":
                return assembly.permutation(self.least, self.strata, self.weekday)
            case "bernoulli":
                return assembly.bernoulli(self.least, adjust)
            case "poisson":
                if baseline and baseline.kind == "population" and baseline.rate is None:
                    given = None
                elif baseline:
                    given = forecast(baseline)[0]
                return assembly.poisson(self.least, self.strata, given, adjust)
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

    def _search(self, search: Search, assembly: Assembly, study: Study) -> Cylinders | Growth:
        longest = self._longest(search, len(assembly.edges) - 1)
        if search != "cylinder":
            return self.growth(search, assembly.history.map.graph, longest, self.prospective)
        zones = self._zones(assembly)
        ratios = zones.axis_ratios()
        penalties = (4 * ratios / (ratios + 1) ** 2) ** self.penalty if self.penalty else None
        kind = JointCylinders if study.parts else Cylinders
        return kind(zones, longest, self.min_window, self.prospective, penalties)

    def _zones(self, assembly: Assembly) -> Zones:
        """As in SaTScan, a zone's share of the population is its share of the expected cases."""
        map_ = replace(assembly.history.map, populations=assembly.at_risk)
        forms = forms_of((e.ratio, e.angles) for e in self.ellipses) if self.ellipses else ELLIPSES
        return build_zones(self.zones, map_, forms, FirstWays if self.like_satscan else Network)
