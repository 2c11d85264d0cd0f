"""A baseline's settings, and their defaults for each kind of period."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from core.baselines.model import BaselineModel
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.baselines.registry import MODELS
from core.config import Config
from core.streams.calendar import Period

Rate = Annotated[float, Field(gt=0, le=1000)]
if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[*MODELS]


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
        if self.rate is not None and not self.model.takes_rate:
            raise ValueError("`rate` goes only with the `population` baseline")
        return self

    @property
    def model(self) -> type[BaselineModel]:
        return MODELS[self.kind]

    @property
    def learns(self) -> bool:
        """Whether expectations come from the stream's past counts."""
        return self.model.learns and self.rate is None

    def filled(self, period: Period, kind: Kind) -> "BaselineConfig":
        usual = PERIOD_DEFAULTS[period]
        config = self.with_defaults(kind=kind, span=usual.span, guard=usual.guard)
        learning = min(config.span, usual.warm_up - usual.guard)
        hold = config.model.usual_hold(period, config.span)
        config = config.with_defaults(
            hold=hold, warm_up=config.guard + learning if config.learns else 0
        )
        least = config.guard + 1 if config.learns else 0
        return config.model_copy(update={"warm_up": max(config.warm_up, least)})
