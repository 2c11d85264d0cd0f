"""The span of a stream that an analysis looks at."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field

from core.analyses.protocol import Inputs
from core.config import ConfigError
from core.reporting.beginning import after_strays, first_period
from core.streams import calendar
from core.streams.settings import EARLIEST

Bound = Annotated[
    str,
    Field(max_length=10),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
]
"""A period's label, or a date in it. A year may be a number."""


def period_named(bound: str, unit: calendar.Period, field: str) -> int:
    try:
        period = calendar.read_label(bound, unit)
    except ValueError as error:
        raise ConfigError(field, str(error)) from None
    try:
        period = calendar.period_of(date.fromisoformat(bound), unit) if period is None else period
        if EARLIEST <= calendar.first_day(period, unit) < date(9000, 1, 1):
            return period
    except ValueError:
        pass
    raise ConfigError(field, "is neither a date such as 2026-01-31 nor a period's label")


def check_bounds(start: str | None, end: str | None, unit: calendar.Period) -> None:
    first = None if start is None else period_named(start, unit, "start")
    last = None if end is None else period_named(end, unit, "end")
    if first is not None and last is not None and last < first:
        raise ConfigError("end", "is before `start`")


def periods_of(inputs: Inputs, start: str | None, end: str | None) -> tuple[int, range]:
    """The stream's first period, and the study's. A period that is still open is left out, since
    the first places to report would look like clusters."""
    stream, unit, extent = inputs.stream, inputs.stream.unit, inputs.feed.extent()
    if extent is None:
        raise ConfigError("stream", "it has no observations")
    origin = first_period(inputs.feed, stream, after_strays(inputs.feed, stream, inputs.map))
    assert origin is not None
    last = stream.period_at(extent[1])
    if stream.clock == "wall":
        last = calendar.period_of(inputs.today, unit) - 1
    if end is not None:
        wanted = period_named(end, unit, "end")
        if stream.clock == "wall" and wanted > last:
            raise ConfigError("end", f"the last closed period is {calendar.label(last, unit)}")
        last = wanted
    first = origin if start is None else period_named(start, unit, "start")
    if last < first:
        ends = (calendar.label(period, unit) for period in (first, last))
        raise ConfigError("stream", "no closed period lies from {} to {}".format(*ends))
    return origin, range(first, last + 1)
