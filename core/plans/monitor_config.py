"""A monitor's settings, and the defaults that suit its stream."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from core.baselines.config import BaselineConfig
from core.config import Config, ConfigError
from core.detectors import registry
from core.detectors.config import Surroundings
from core.detectors.registry import AreaDetectorConfig, DetectorConfig, SeriesDetectorConfig
from core.geography.maps import Map
from core.geography.zones import ZonesConfig
from core.plans.threshold_config import Duration, ThresholdConfig, periods
from core.streams.calendar import Period
from core.streams.settings import StreamConfig

RESOLVE_AFTER: dict[Period, int] = {"day": 5, "week": 2, "epiweek": 2, "month": 2, "year": 2}
FALSE_ALARM_EVERY: dict[Period, int] = {
    "day": 365,
    "week": 52,
    "epiweek": 52,
    "month": 20,
    "year": 20,
}
FALSE_ALARM_EVERY_EVENTS = 1000
ALARMS_PER_YEAR = 5.0
"""The default budget of monitors that learn their variance or have the baseline `seasonal`."""
RESOLVE_AFTER_EVENTS = 20
"""For a point detector without a lag."""
MOST_REGIONS = 10
MOST_CYLINDERS = 10_000_000
MOST_STRATA = 32

Strata = Annotated[
    list[Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]],
    Field(min_length=1, max_length=MOST_STRATA),
]


class MonitorConfig(Config):
    """`{}` gives the recommended monitor for the stream."""

    detector: DetectorConfig | None = None
    zones: ZonesConfig | None = Field(None, description="For all but point detectors.")
    baseline: BaselineConfig | None = Field(None, description="For area detectors.")
    threshold: ThresholdConfig = ThresholdConfig()
    resolve_after: Annotated[int, Field(ge=1, le=1_000_000)] | Duration | None = Field(
        None,
        description="Quiet steps, or a quiet time, after which an alarm resolves. For point "
        "detectors null means twice the lag.",
    )
    strata: Strata | Literal["each"] | None = Field(
        None,
        description="These strata, or all of them: together, and each alone, under one threshold.",
    )
    late_reports: bool = Field(
        True,
        description="For area detectors: expect only the cases that should have been reported by "
        "now, going by `reported_at`.",
    )

    @field_validator("strata")
    @classmethod
    def _each_once(cls, strata: list[str] | str | None) -> list[str] | str | None:
        return [*dict.fromkeys(strata)] if isinstance(strata, list) else strata

    def filled(self, stream: StreamConfig, map_: Map | None) -> "MonitorConfig":
        """With every default that the stream and its map decide."""
        detector = self.detector or registry.RECOMMENDED
        if self.threshold.recurrence and not detector.tests_each_step:
            raise ConfigError("threshold.recurrence", "goes only with the detector `scan`")
        has_baseline = isinstance(detector, AreaDetectorConfig)
        if self.late_reports and "late_reports" in self.model_fields_set and not has_baseline:
            raise ConfigError("late_reports", f"`{detector.kind}` has no baseline to correct")
        if isinstance(detector, AreaDetectorConfig):
            parts = self._area_parts(detector, stream.unit, map_)
        elif isinstance(detector, SeriesDetectorConfig):
            parts = self._series_parts(detector, stream.unit, map_)
        else:
            if stream.kind != "events":
                raise ConfigError("detector", f"`{detector.kind}` needs a stream of events")
            for name in ("zones", "baseline", "strata"):
                if getattr(self, name) is not None:
                    raise ConfigError(name, f"`{detector.kind}` works on points and takes none")
            parts = {
                "detector": detector,
                "threshold": self.threshold.filled(FALSE_ALARM_EVERY_EVENTS),
            }
            if detector.lag is None and "lag" not in detector.scales:
                parts["resolve_after"] = self.resolve_after or RESOLVE_AFTER_EVENTS
        return self.model_copy(update=parts | {"late_reports": self.late_reports and has_baseline})

    def _refuse_without_map(self, detector: AreaDetectorConfig) -> None:
        """A detector that needs none makes its own regions, which suit only its usual parts."""
        if not detector.learns_variance:
            raise ConfigError("detector", f"`{detector.kind}` needs a stream with a `map`")
        if self.strata:
            raise ConfigError("strata", f"with `{detector.kind}` they need a stream with a `map`")
        if self.zones and self.zones.shape != "multiscale":
            raise ConfigError("zones", "only the shape `multiscale` works without a `map`")
        if self.baseline and self.baseline.with_defaults(kind="seasonal").kind != "seasonal":
            raise ConfigError("baseline", "only the baseline `seasonal` works without a `map`")

    def _area_parts(
        self, detector: AreaDetectorConfig, period: Period, map_: Map | None
    ) -> dict[str, Any]:
        given = self.baseline or BaselineConfig()
        detector = detector.suiting(
            given.with_defaults(kind="seasonal").kind == "seasonal"
            and given.dispersion == "estimate"
            and self.threshold.published is None
            and self.threshold.value is None
        )
        if map_ is None:
            self._refuse_without_map(detector)
        regions, learns = len(map_) if map_ else 1, detector.learns_variance
        zones = _limited(
            self.zones or ZonesConfig(shape="multiscale" if learns else "circle"), regions
        )
        # Sharing out the total cannot show a rise in the map as one.
        whole = zones.shape == "whole" or regions == 1
        baseline = given.filled(period, "seasonal" if learns else "forecast" if whole else "share")
        if self.strata and isinstance(baseline.rate, float):
            raise ConfigError("baseline.rate", "with `strata`, give a rate for each stratum")
        budget = ALARMS_PER_YEAR if learns or baseline.kind == "seasonal" else None
        threshold = self.threshold.filled(FALSE_ALARM_EVERY[period], budget)
        for name in ("false_alarm_every", "recurrence"):
            if (length := getattr(threshold, name)) and periods(length, period) < 1.99:
                raise ConfigError(f"threshold.{name}", "must be at least two periods")
        surroundings = Surroundings(period, map_, baseline, threshold.alpha(period), whole)
        return {
            "detector": detector.filled(period).fitted(surroundings),
            "zones": zones,
            "baseline": baseline,
            "threshold": threshold,
            "resolve_after": self.resolve_after or RESOLVE_AFTER[period],
        }

    def _series_parts(
        self, detector: SeriesDetectorConfig, period: Period, map_: Map | None
    ) -> dict[str, Any]:
        """The threshold stays empty, so that it follows the detector's settings."""
        name, threshold = f"`{detector.kind}`", self.threshold
        zones = self.zones or ZonesConfig(shape="single" if map_ else "whole")
        if map_ is None and zones.shape != "whole":
            raise ConfigError("zones", "only the shape `whole` works without a `map`")
        if self.baseline:
            raise ConfigError("baseline", f"{name} judges each zone by itself and takes none")
        if threshold.false_alarm_every:
            raise ConfigError(
                "threshold.false_alarm_every",
                f"{name} has its own threshold, which is not simulated; leave this out, or set a "
                "budget with `alarms_per_year` alone",
            )
        if threshold.value is not None and detector.case_limit:
            raise ConfigError("threshold.value", f"the threshold of {name} is its `cases`")
        if threshold.published:
            detector = detector.at_level(threshold.published)
        return {
            "detector": detector.filled(period),
            "zones": _limited(zones, len(map_) if map_ else 1),
            "resolve_after": self.resolve_after or RESOLVE_AFTER[period],
        }

    def of_strata(self, strata: Collection[str] | None, parts: int, period: Period) -> Self:
        """For the part that watches these strata together, with 1/`parts` of the false alarms."""
        changes: dict[str, Any] = {"strata": None}
        if (baseline := self.baseline) is not None:
            changes["threshold"] = self.threshold.shared_by(parts, period)
            if strata and isinstance(baseline.rate, dict):
                rate = {name: baseline.rate[name] for name in strata if name in baseline.rate}
                changes["baseline"] = baseline.model_copy(update={"rate": rate})
        return self.model_copy(update=changes)

    @property
    def has_expectations(self) -> bool:
        """Whether it expects a count of its regions or zones in each period."""
        if isinstance(self.detector, SeriesDetectorConfig):
            return not self.detector.case_limit
        return self.baseline is not None

    def quiet_steps(self, period: Period) -> int:
        """`resolve_after`, in periods."""
        assert self.resolve_after
        return math.ceil(periods(self.resolve_after, period) - 0.05) or 1

    def fixed_threshold(self) -> float | None:
        """The threshold, unless it has to be simulated."""
        assert self.detector is not None
        if self.threshold.published is not None and self.detector.has_published_formula:
            return self.detector.published(self.threshold.published)
        if self.threshold.value is None and isinstance(self.detector, SeriesDetectorConfig):
            return self.detector.threshold
        return self.threshold.value

    def warnings(self) -> list[str]:
        assert self.detector is not None
        warning = self.detector.published_warning() if self.threshold.published else None
        if self.threshold.recurrence or self.threshold.published:
            warning = self.detector.p_value_warning() or warning
        return [said for said in (self.detector.warning(), warning) if said]


def _limited(zones: ZonesConfig, regions: int) -> ZonesConfig:
    if not zones.needs_limit:
        return zones
    # Beyond a third of the map, a zone stands against too little else.
    return zones.model_copy(update={"max_regions": min(MOST_REGIONS, math.ceil(regions / 3))})
