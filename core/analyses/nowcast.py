"""The stream's recent periods, corrected for the reports that are still to come."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field

from core.analyses.protocol import Analysis, Inputs
from core.config import ConfigError
from core.delays.recent_reports import Corrected, RecentReports
from core.geography.maps import Map
from core.plans.monitor_config import MonitorConfig
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.feed import Feed, periods_of
from core.streams.settings import StreamConfig

PERIODS: dict[Period, int] = {"day": 28, "week": 8, "epiweek": 8, "month": 4, "year": 2}
Level = Annotated[float, Field(ge=0.001, le=0.999)]


class NowcastPeriod(TypedDict):
    """One period's cases so far, and the total that they will reach."""

    period: str
    reported: int
    completeness: Annotated[float, about("The share of dated cases that is known at its age.")]
    mean: float
    median: int
    low: Annotated[int, about("Of the central `interval`.")]
    high: int
    quantiles: Annotated[list[int], about("At the levels that were asked for.")]


class RegionNowcast(TypedDict):
    """The recent periods of one region."""

    region: str
    periods: list[NowcastPeriod]


class NowcastResult(TypedDict):
    """The recent periods, oldest first."""

    as_of: Annotated[str, about("The day up to which reports have had time to come.")]
    periods: list[NowcastPeriod]
    regions: Annotated[list[RegionNowcast], about("With `by_region`.")]


class Nowcast(Analysis):
    """Estimates the totals of the last `periods` from the delays of earlier reports."""

    kind: Literal["nowcast"]
    periods: int = Field(28, ge=1, le=84, description="How many of the newest to give.")
    region: str | None = Field(None, max_length=1000, description="Else all.")
    stratum: str | None = Field(None, max_length=1000, description="Else all.")
    source: str | None = Field(None, max_length=1000, description="Else all.")
    by_region: bool = Field(False, description="Also give each region of the map.")
    interval: float = Field(0.9, ge=0.1, le=0.998, description="The chance of `low` to `high`.")
    quantiles: list[Level] = Field([], max_length=99, description="Further levels to give.")

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if self.region is not None and not (map_ and self.region in map_.index):
            raise ConfigError("region", "is not on the stream's map")
        if self.by_region and (map_ is None or self.region is not None):
            raise ConfigError("by_region", "needs a stream with a `map`, and no `region`")
        return self.with_defaults(periods=PERIODS[stream.unit])

    def run(self, inputs: Inputs) -> NowcastResult:
        stream, map_ = inputs.stream, inputs.map
        periods = periods_of(inputs.feed, stream, inputs.today)
        reports = RecentReports(inputs.feed, stream, periods, inputs.today)
        if lack := reports.lack:
            raise ConfigError("stream", lack)
        span = periods[-self.periods :]
        reported = self._reported(inputs.feed, stream, span)
        levels = [0.5, (1 - self.interval) / 2, (1 + self.interval) / 2, *self.quantiles]

        def of(region: str | None) -> list[NowcastPeriod]:
            found = reports.corrected(span, levels, region, self.stratum, self.source)
            rest = {corrected.period: corrected for corrected in found}
            return [
                _period(rest.get(p) or Corrected(p, 1, 0, [0] * len(levels)), stream, cases)
                for p in span
                for cases in [reported.get((p, region), 0)]
            ]

        regions: list[RegionNowcast] = []
        for region in map_.ids if map_ and self.by_region else ():
            regions.append({"region": region, "periods": of(region)})
            inputs.progress(len(regions) / len(map_ or ()))
        as_of = date.fromordinal(reports.until).isoformat()
        return {"as_of": as_of, "periods": of(self.region), "regions": regions}

    def _reported(
        self, feed: Feed, stream: StreamConfig, span: range
    ) -> dict[tuple[int, str | None], int]:
        """By period and region, and under None for all regions."""
        cells: Iterable[tuple[int, str | None, str, str, int | None]]
        if stream.kind == "counts":
            cells = (count[:5] for count in feed.counts(span.start))
        else:
            events = feed.events(stream.time_at(span.start))
            cells = (
                (stream.period_at(e.time or 0), e.region, e.source, e.stratum, 1) for e in events
            )
        sums = Counter[tuple[int, str | None]]()
        for period, region, source, stratum, cases in cells:
            if self.source in (None, source) and self.stratum in (None, stratum):
                sums.update({(period, region): cases or 0, (period, None): cases or 0})
        return sums


def _period(rest: Corrected, stream: StreamConfig, reported: int) -> NowcastPeriod:
    median, low, high, *quantiles = (reported + cases for cases in rest.quantiles)
    return {
        "period": calendar.label(rest.period, stream.unit),
        "reported": reported,
        "completeness": round(rest.completeness, 4),
        "mean": round(reported + rest.mean, 2),
        "median": median,
        "low": low,
        "high": high,
        "quantiles": quantiles,
    }
