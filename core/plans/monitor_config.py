"""A monitor's settings, and the defaults that suit its stream."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from core.baselines.config import BaselineConfig, Kind
from core.config import Config, ConfigError
from core.detectors.area.multiscale import MultiscaleConfig
from core.detectors.area.scan import ScanConfig
from core.detectors.area.shiryaev_roberts import ShiryaevRobertsConfig
from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.detectors.registry import AreaDetectorConfig, DetectorConfig, PointDetectorConfig
from core.geography.maps import Map
from core.geography.zones import ZonesConfig
from core.plans import scan_defaults
from core.streams.calendar import DAYS_IN, Period
from core.streams.settings import StreamConfig

Duration = Annotated[
    str, Field(pattern=r"^[1-9][0-9]{0,4}[dwy]$", description="Days, weeks or years: `365d`.")
]

RESOLVE_AFTER: dict[Period, int] = {"day": 5, "week": 2, "epiweek": 2, "month": 2, "year": 2}
FALSE_ALARM_EVERY: dict[Period, int] = {
    "day": 365,
    "week": 52,
    "epiweek": 52,
    "month": 20,
    "year": 20,
}
FALSE_ALARM_EVERY_EVENTS = 1000
ALARMS_PER_YEAR = 6.0
"""The default budget of monitors on the baseline `seasonal`, and of `multiscale`."""
RESOLVE_AFTER_EVENTS = 20
"""For a point detector without a lag."""
MOST_REGIONS = 10
MOST_CYLINDERS = 10_000_000


def days(duration: str) -> float:
    return int(duration[:-1]) * {"d": 1, "w": 7, "y": 365.25}[duration[-1]]


def periods(length: float | str, period: Period) -> float:
    """A number of steps or a duration, in steps."""
    return days(length) / DAYS_IN[period] if isinstance(length, str) else length


class ThresholdConfig(Config):
    """Give one of these, or `false_alarm_every` and `alarms_per_year` together."""

    false_alarm_every: Annotated[int, Field(ge=2, le=1_000_000)] | Duration | None = Field(
        None, description="The mean number of quiet steps per false alarm, found by simulation."
    )
    alarms_per_year: float | None = Field(
        None,
        ge=0.1,
        le=365,
        description="About this many alarms a year, of any cause, going by the stream's own past.",
    )
    published: float | None = Field(
        None, ge=1e-12, lt=1, description="The alpha of the paper's own formula."
    )
    recurrence: Annotated[int, Field(ge=2, le=100_000)] | Duration | None = Field(
        None,
        description="For `scan`: a step exceeds when its Monte Carlo p is at most 1 over this.",
    )
    value: float | None = Field(None, description="The threshold itself.")

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        given = {name for name, value in self if value is not None}
        if len(given) > 1 and given != {"false_alarm_every", "alarms_per_year"}:
            raise ValueError(
                "give only one of `false_alarm_every`, `published`, `recurrence` and `value`; "
                "`alarms_per_year` goes alone or with `false_alarm_every`"
            )
        return self

    @model_serializer(mode="wrap")
    def _only_the_one(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # With a return annotation, pydantic would replace this model's schema in the API's pages.
        return {name: value for name, value in serialize(self).items() if value is not None}

    def alpha(self, period: Period) -> float | None:
        """The p-value at which a step of a scan exceeds."""
        return 1 / periods(self.recurrence, period) if self.recurrence else self.published

    def promise(self, period: Period | None = None) -> int | str | None:
        """The run length that is simulated.

        A budget alone has one too, for as long as the past is short or quiet: chance alone may
        then pass the threshold twice as often as the budget allows.
        """
        if self.false_alarm_every or not self.alarms_per_year:
            return self.false_alarm_every
        days_apart = DAYS_IN["year"] / self.alarms_per_year / 2
        return (
            max(round(days_apart / DAYS_IN[period]), 4) if period else f"{math.ceil(days_apart)}d"
        )

    def filled(self, false_alarm_every: int, budget: float | None = None) -> "ThresholdConfig":
        if self.model_dump():
            return self
        return ThresholdConfig(false_alarm_every=false_alarm_every, alarms_per_year=budget)


class MonitorConfig(Config):
    """`{}` gives the recommended monitor for the stream."""

    detector: DetectorConfig | None = None
    zones: ZonesConfig | None = Field(None, description="For area detectors.")
    baseline: BaselineConfig | None = Field(None, description="For area detectors.")
    threshold: ThresholdConfig = ThresholdConfig()
    resolve_after: Annotated[int, Field(ge=1, le=1_000_000)] | Duration | None = Field(
        None,
        description="Quiet steps, or a quiet time, after which an alarm resolves. For point "
        "detectors null means twice the lag.",
    )

    def filled(
        self,
        stream: StreamConfig,
        map_: Map | None,
        *,
        prefer_areas: bool = False,
        replacing: "MonitorConfig | None" = None,
    ) -> "MonitorConfig":
        """With every default that the stream and its map decide.

        Only a new monitor becomes `multiscale` unasked, so that the body which made a stored one
        keeps its meaning.
        """
        detector = self.detector
        if detector is None:
            is_new = replacing is None or isinstance(replacing.detector, MultiscaleConfig)
            if stream.kind == "counts" and is_new and not (self.zones or self.baseline):
                detector = MultiscaleConfig()
            elif prefer_areas or stream.kind == "counts" or self.zones or self.baseline:
                detector = ShiryaevRobertsConfig()
            else:
                detector = KnoxCusumConfig()
        if self.threshold.recurrence and not isinstance(detector, ScanConfig):
            raise ConfigError("threshold.recurrence", "goes only with the detector `scan`")
        if isinstance(detector, AreaDetectorConfig):
            if map_ is None:
                self._refuse_without_map(detector)
            parts = self._area_parts(detector, stream.unit, map_)
        else:
            if stream.kind != "events":
                raise ConfigError("detector", f"`{detector.kind}` needs a stream of events")
            for name in ("zones", "baseline"):
                if getattr(self, name) is not None:
                    raise ConfigError(name, f"`{detector.kind}` works on points and takes none")
            parts = {
                "detector": detector,
                "threshold": self.threshold.filled(FALSE_ALARM_EVERY_EVENTS),
            }
            if detector.lag is None and "lag" not in detector.scales:
                parts["resolve_after"] = self.resolve_after or RESOLVE_AFTER_EVENTS
        return self.model_copy(update=parts)

    def _refuse_without_map(self, detector: AreaDetectorConfig) -> None:
        """`multiscale` makes its own regions, with the zones and the baseline that suit them."""
        if not isinstance(detector, MultiscaleConfig):
            raise ConfigError("detector", f"`{detector.kind}` needs a stream with a `map`")
        if self.zones and self.zones.shape != "multiscale":
            raise ConfigError("zones", "only the shape `multiscale` works without a `map`")
        if self.baseline and self.baseline.with_defaults(kind="seasonal").kind != "seasonal":
            raise ConfigError("baseline", "only the baseline `seasonal` works without a `map`")

    def _area_parts(
        self, detector: AreaDetectorConfig, period: Period, map_: Map | None
    ) -> dict[str, Any]:
        multiscale = isinstance(detector, MultiscaleConfig)
        zones = self.zones or ZonesConfig(shape="multiscale" if multiscale else "circle")
        regions = len(map_) if map_ else 1
        limits = (zones.max_regions, zones.max_radius, zones.max_population_share)
        if zones.shape in ("circle", "ellipse") and not any(limits):
            # Beyond a third of the map, a zone stands against too little else.
            most = min(MOST_REGIONS, math.ceil(regions / 3))
            zones = zones.model_copy(update={"max_regions": most})
        # Sharing out the total cannot show a rise in the map as one.
        whole = zones.shape == "whole" or regions == 1
        kind: Kind = "seasonal" if multiscale else "forecast" if whole else "share"
        baseline = (self.baseline or BaselineConfig()).filled(period, kind)
        budget = ALARMS_PER_YEAR if multiscale or baseline.kind == "seasonal" else None
        threshold = self.threshold.filled(FALSE_ALARM_EVERY[period], budget)
        for name in ("false_alarm_every", "recurrence"):
            if (length := getattr(threshold, name)) and periods(length, period) < 1.99:
                raise ConfigError(f"threshold.{name}", "must be at least two periods")
        detector = detector.filled(period)
        if isinstance(detector, ScanConfig):
            assert map_ is not None
            if whole and not detector.needs_expectations:
                raise ConfigError("zones", "`permutation` cannot see a rise in the map as one")
            detector = scan_defaults.filled(
                detector, baseline, threshold.alpha(period), period, map_
            )
        return {
            "detector": detector,
            "zones": zones,
            "baseline": baseline,
            "threshold": threshold,
            "resolve_after": self.resolve_after or RESOLVE_AFTER[period],
        }

    def fixed_threshold(self) -> float | None:
        """The threshold, unless it has to be simulated."""
        assert self.detector is not None
        permuted = isinstance(self.detector, PointDetectorConfig) and self.detector.permuted_events
        if permuted or isinstance(self.detector, ScanConfig):
            return self.threshold.value
        if self.threshold.published is not None:
            return self.detector.published(self.threshold.published)
        return self.threshold.value

    def warnings(self) -> list[str]:
        assert self.detector is not None
        warning = self.detector.published_warning() if self.threshold.published else None
        tested = self.threshold.recurrence or self.threshold.published
        if tested and isinstance(self.detector, ScanConfig) and self.detector.conditions_on_totals:
            warning = (
                "these p-values allow for no more variation than chance alone gives; with "
                "overdispersed counts false alarms come sooner. `false_alarm_every` allows for it"
            )
        return [warning] if warning else []
