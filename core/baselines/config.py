"""A baseline's settings, and their defaults for each kind of period."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from core.config import Config
from core.streams.calendar import Period

Rate = Annotated[float, Field(gt=0, le=1000)]
Kind = Literal["share", "seasonal", "forecast", "population", "given"]


class PeriodDefaults(NamedTuple):
    span: int
    guard: int
    warm_up: int
    cycle: int
    """Periods in which the weekdays repeat."""
    recent: int
    """Periods whose totals predict the next one."""


PERIOD_DEFAULTS: dict[Period, PeriodDefaults] = {
    "day": PeriodDefaults(span=56, guard=7, warm_up=21, cycle=7, recent=7),
    "week": PeriodDefaults(span=26, guard=2, warm_up=6, cycle=1, recent=3),
    "epiweek": PeriodDefaults(span=26, guard=2, warm_up=6, cycle=1, recent=3),
    "month": PeriodDefaults(span=24, guard=1, warm_up=6, cycle=1, recent=3),
    "year": PeriodDefaults(span=10, guard=1, warm_up=4, cycle=1, recent=3),
}
SEASONAL_HOLD: dict[Period, int] = {"day": 112, "week": 26, "epiweek": 26, "month": 6, "year": 2}


class BaselineConfig(Config):
    """Settings left out take the defaults for the stream's period."""

    kind: Kind = "share"
    dispersion: Annotated[float, Field(ge=1e-3, le=1e9)] | Literal["estimate"] | None = Field(
        "estimate", description="The negative binomial size; null for Poisson counts."
    )
    span: int = Field(56, ge=1, le=730, description="Periods of the past to learn from.")
    guard: int = Field(7, ge=0, le=90, description="The newest periods, left out of the span.")
    warm_up: int = Field(21, ge=0, le=1000, description="Periods before the first statistic.")
    hold: int = Field(
        112, ge=0, le=3650, description="Most periods for which an alarm's cases are not learnt."
    )
    rate: Rate | Annotated[dict[str, Rate], Field(min_length=1, max_length=200)] | None = Field(
        None, description="For `population`: cases per person and period, overall or by stratum."
    )

    @model_validator(mode="after")
    def _rate_goes_with_population(self) -> Self:
        if self.rate is not None and self.kind != "population":
            raise ValueError("`rate` goes only with the `population` baseline")
        return self

    @property
    def learns(self) -> bool:
        """Whether expectations come from the stream's past counts."""
        return self.kind != "given" and self.rate is None

    def filled(self, period: Period, kind: Kind) -> "BaselineConfig":
        habits = PERIOD_DEFAULTS[period]
        config = self.with_defaults(kind=kind, span=habits.span, guard=habits.guard)
        learning = min(config.span, habits.warm_up - habits.guard)
        hold = SEASONAL_HOLD[period] if config.kind == "seasonal" else 2 * config.span
        config = config.with_defaults(
            hold=hold, warm_up=config.guard + learning if config.learns else 0
        )
        least = config.guard + 1 if config.learns else 0
        return config.model_copy(update={"warm_up": max(config.warm_up, least)})
