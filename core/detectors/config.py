"""What the configurations of all detectors offer."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import scipy
from pydantic import Field

from core.baselines.config import BaselineConfig
from core.config import Config, ConfigError
from core.detectors.protocol import AreaDetector, PointDetector, SeriesDetector
from core.geography.geometry import Coordinates
from core.geography.maps import Map
from core.geography.zones import Zones
from core.streams.calendar import Period

WINDOW: dict[Period, int] = {"day": 14, "week": 6, "epiweek": 6, "month": 4, "year": 5}

TEMPERING = ("tempered", "memory")
"""The settings of a tempered detector that its paper's form does not use."""
OVERWHELMING, FAR_OUT = 11.5, 30.0
"""How far above its threshold a statistic is overwhelming, as a logarithm: where it allows for how
much the stream varies, and where it does not."""


class _DetectorConfig(Config):
    kind: str

    tests_each_step: ClassVar[bool] = False
    """Whether it is a `MonteCarloTester`, so that a threshold may be a p-value."""
    has_surface: ClassVar[bool] = False
    """Whether it is a `SurfaceDetector`."""

    @property
    def has_published_formula(self) -> bool:
        """Whether `published` gives the paper's threshold, which else takes a simulation."""
        return not self.tests_each_step

    def published(self, alpha: float) -> float:
        """The threshold by the paper's own formula."""
        return -math.log(alpha)

    def overwhelming(self, threshold: float) -> float:
        """The statistic from which no budget holds a cluster back, given the threshold before any
        budget."""
        return threshold + FAR_OUT

    def published_warning(self) -> str | None:
        """Why the published threshold does not keep its promise with these settings."""
        return None

    def warning(self) -> str | None:
        """What its user should know of these settings, whatever the threshold."""
        return None

    def p_value_warning(self) -> str | None:
        """Why its Monte Carlo p-values may not keep their promise with these settings."""
        return None


class Surroundings(NamedTuple):
    """The rest of an area monitor, with its defaults filled."""

    period: Period
    map: Map | None
    baseline: BaselineConfig
    alpha: float | None
    """The p-value at which a step exceeds, where that is the threshold."""
    whole: bool
    """Whether its only zone is the whole map."""


class AreaDetectorConfig(_DetectorConfig):
    """The settings of a detector of counts on a map, and what a monitor may ask of it."""

    window: int = Field(
        14, ge=1, le=366, description="The longest cluster, in periods, the present one included."
    )

    def suiting(self, is_plain: bool) -> Self:
        """In the form that suits its monitor, which `is_plain` if it has no setting that belongs
        to a paper's form. Raises ConfigError."""
        return self

    def filled(self, period: Period) -> Self:
        """With the defaults for a stream of this period."""
        return self.with_defaults(window=WINDOW[period])

    def fitted(self, surroundings: Surroundings) -> Self:
        """With the defaults that the rest of the monitor decides. Raises ConfigError."""
        return self

    @property
    def reads_adjacency(self) -> bool:
        """Whether its results depend on the map's pairs of neighbours."""
        return False

    @property
    def fires_on_falls(self) -> bool:
        """Whether fewer cases than expected can be a cluster."""
        return False

    @property
    def models_dispersion(self) -> bool:
        """Whether the statistic's formula allows for counts that vary more than Poisson's."""
        return False

    @property
    def learns_variance(self) -> bool:
        """Whether it is `Cylinders`, which allows for the errors of its baseline. It then needs
        no simulation and no map, and by default has the baseline `seasonal` and a budget."""
        return False

    @property
    def conditions_on_totals(self) -> bool:
        """Whether cases missing in one place would count as a rise in the others."""
        return False

    @property
    def needs_expectations(self) -> bool:
        """If not, an expectation above 0 only marks a cell as present."""
        return True

    @property
    def periods(self) -> int:
        """How many it keeps."""
        return self.window

    @property
    def is_probability(self) -> bool:
        """Whether the statistic lies between 0 and 1, rather than being a logarithm."""
        return False

    def raised(self, statistic: float, by: float) -> float:
        """By so much on the scale of log odds, on which a step of 1 is about e times as rare."""
        if not (by and self.is_probability):
            return statistic + by
        return float(scipy.special.expit(scipy.special.logit(statistic) + by))

    def overwhelming(self, threshold: float) -> float:
        return self.raised(threshold, OVERWHELMING if self.learns_variance else FAR_OUT)

    def origin(self, zones: Zones) -> float:
        """The statistic where there is no evidence, if that lies far from 0."""
        return 0.0

    @abstractmethod
    def build(self, zones: Zones) -> AreaDetector: ...

    @abstractmethod
    def cost(self, zones: Zones) -> float:
        """Roughly the microseconds of one update, from sizes alone."""

    def cost_of_test(self, zones: Zones) -> float:
        """The same, of an update with a Monte Carlo test."""
        return self.cost(zones)


class Series(NamedTuple):
    """What a detector of series is built for."""

    size: int
    """The number of zones."""
    period: Period
    resolve_after: int
    """The quiet steps that end an alarm."""


class SeriesDetectorConfig(_DetectorConfig):
    """The settings of a detector that judges each zone's counts by themselves.

    It takes no baseline, and brings its own threshold.
    """

    sooner: ClassVar[str] = ""
    """How to shorten its warm-up, as the end of a sentence."""

    def filled(self, period: Period) -> Self:
        """With the defaults for a stream of this period. Raises ConfigError."""
        return self

    @property
    def threshold(self) -> float:
        """The statistic from which the method itself raises an alarm."""
        return 1.0

    def published(self, alpha: float) -> float:
        return self.threshold

    def overwhelming(self, threshold: float) -> float:
        return 5 * max(threshold, self.threshold)

    def at_level(self, alpha: float) -> Self:
        """For the threshold `published`. Raises ConfigError."""
        raise ConfigError("threshold.published", f"`{self.kind}` has no alpha")

    @property
    def case_limit(self) -> int | None:
        """The cases that raise an alarm, where it goes by their number alone and expects none."""
        return None

    @abstractmethod
    def periods(self, period: Period) -> int:
        """How many it keeps."""

    @abstractmethod
    def warm_up(self, origin: int, period: Period) -> int:
        """The steps before its first statistic, on a stream that begins in period `origin`."""

    @abstractmethod
    def build(self, series: Series) -> SeriesDetector: ...

    @abstractmethod
    def cost(self, series: Series) -> float:
        """Roughly the microseconds of one update."""


class PointDetectorConfig(_DetectorConfig):
    """The settings of a detector of single cases, and what a monitor may ask of it."""

    radius: float | None = Field(
        None,
        ge=1e-9,
        le=1e12,
        description="Events this far apart or less are near, in km or map units. Else chosen "
        "from the first events.",
    )
    lag: float | None = Field(
        None,
        ge=0,
        le=36_525,
        description="Events this many days apart or less are recent. Else chosen from the first "
        "events.",
    )
    history: int = Field(
        50_000, ge=2, le=1_000_000, description="How many events before it an event is set against."
    )

    scales: ClassVar[tuple[str, ...]] = ("radius", "lag")
    """The settings that are learnt from the first events where they are left out."""

    @property
    def permuted_events(self) -> int:
        """How many first events are permuted for the published threshold; 0 if it is a formula."""
        return 0

    @property
    def has_published_formula(self) -> bool:
        return not self.permuted_events

    @property
    def restarts(self) -> bool:
        """Whether the statistic goes back to 0 on reaching its threshold."""
        return False

    @property
    def rises_with_rate(self) -> bool:
        """Whether the statistic goes higher by chance when cases come faster than they used to."""
        return False

    @property
    def extent(self) -> float:
        """The radius of a small cluster."""
        assert self.radius is not None
        return self.radius

    @abstractmethod
    def build(self, coordinates: Coordinates) -> PointDetector:
        """The `scales` must have been filled in."""


CHOSEN_FROM_THE_PAST = (
    "the published threshold assumes zones and weights fixed in advance; chosen from the past, "
    "they give false alarms more often than it promises. Use `false_alarm_every`"
)
