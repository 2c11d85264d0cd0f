"""A monitor's threshold, and lengths of time given as steps or as durations."""

import math
from typing import Annotated, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from core.config import Config
from core.streams.calendar import DAYS_IN, Period

Duration = Annotated[
    str, Field(pattern=r"^[1-9][0-9]{0,4}[dwy]$", description="Days, weeks or years: `365d`.")
]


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

    def promised_days(self, period: Period) -> float | None:
        """To a false alarm."""
        promise = self.promise(period) or self.recurrence
        return periods(promise, period) * DAYS_IN[period] if promise else None

    def shared_by(self, parts: int, period: Period) -> Self:
        """For each of so many parts that must keep its simulated promise together."""
        if parts == 1 or (promise := self.promise(period)) is None:
            return self
        every = math.ceil(parts * periods(promise, period))
        return self.model_copy(update={"false_alarm_every": every})

    def filled(self, false_alarm_every: int, budget: float | None = None) -> "ThresholdConfig":
        if self.model_dump():
            return self
        return ThresholdConfig(false_alarm_every=false_alarm_every, alarms_per_year=budget)
