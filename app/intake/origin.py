"""What only a file's reader knows of it, and whoever stores its rows needs."""

from collections import defaultdict
from datetime import date
from typing import Annotated

from pydantic import Field, ValidationError

from app.intake.applying.observations import Observations
from app.intake.problems import Problem
from app.intake.rows.fields import Fields, shown
from app.intake.values import dates
from core.config import Config
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.column_mapping import ColumnMapping, Text, Value
from core.streams.settings import EARLIEST, NAME

_MOST_DAYS = 20_000
_Parts = Annotated[int, Field(ge=0, le=100_000)]
_Time = Annotated[
    int,
    Field(
        ge=calendar.midnight(EARLIEST) - 366 * calendar.DAY, le=calendar.midnight(date(9000, 1, 1))
    ),
]


class PartPeriod(Config):
    """A file's first or last period, of which it has only some days."""

    period: int = Field(ge=0, le=10**7)
    lacks_start: bool
    column: Text
    values: list[Value] = Field(description="Those days, as the column spells them.")


class Origin(Config):
    name: str = Field("", max_length=1000)
    digest: str | None = Field(None, max_length=64, description="SHA-256, of its bytes.")
    plan: ColumnMapping = Field(ColumnMapping(), description="That its rows were read by.")
    to_pin: ColumnMapping | None = Field(None, description="None for rows that need no plan.")
    has_new_rules: bool = Field(False, description="Whether earlier files had another `where`.")
    part_periods: list[PartPeriod] = Field([], max_length=2)


class Uploaded(Config):
    """A file that has been read by its sender, and whose rows wait in the parts of an upload."""

    origin: Origin
    parts: _Parts
    passed_over: tuple[Annotated[str, Field(pattern=NAME)], _Parts] | None = Field(
        None,
        description="The name and the parts of another upload, to the stream that the file was "
        "sent to: the cases that its plan left out.",
    )
    received: int = Field(ge=0, le=10**12)
    rejected: int = Field(ge=0, le=10**12)
    filtered: int = Field(ge=0, le=10**12)
    refused: list[Problem] = Field([], max_length=10_000, description="Its first bad rows.")
    columns: dict[Text, list[str]] = Field(description="Those that each field was read from.")
    has_own_ids: bool
    replaces: bool
    span: tuple[_Time, _Time] | None = Field(None, description="Of a file that replaces.")
    sources: list[Value] = Field([], description="That it replaces.")


def part_periods(whole: Fields, found: Observations, unit: Period) -> list[PartPeriod]:
    """A table of whole periods has one date for each, and a single one is its first or its last."""
    if found.kind != "counts" or unit == "day" or found.adds or whole.mapping.cumulative:
        return []
    if len(names := whole.columns("period")) != 1 or len(names[0]) > 200:
        return []
    days: dict[int, dict[str, int]] = defaultdict(dict)
    for text in shown(whole.table.columns[names[0]].unique().head(_MOST_DAYS)):
        if day := dates.as_day(text, whole.mapping.date_format):
            days[calendar.period_of(day, unit)][text] = day.toordinal()
    is_daily = any(len({*its.values()}) > 1 for its in days.values())
    parts = []
    for period in sorted({min(days), max(days)} if days else ()):
        (first, last), given = calendar.days_of(period, unit), days[period].values()
        is_midway = len(days) == 1 and first < min(given) < last
        lacks_start = period == min(days) and min(given) > first
        lacks_end = period == max(days) and max(given) < last
        if (is_daily or is_midway) and (lacks_start or lacks_end):
            values = [text for text in sorted(days[period]) if text.isprintable()]
            parts.append(
                PartPeriod(period=period, lacks_start=lacks_start, column=names[0], values=values)
            )
    return parts


def without_days(plan: ColumnMapping, parts: list[PartPeriod]) -> ColumnMapping:
    """Days that were left out as a part of a period must count when the whole period comes."""
    days = {(part.column, value) for part in parts for value in part.values}
    rules = {
        name: [value for value in values if (name, value) not in days]
        for name, values, is_wanted in plan.conditions()
        if not is_wanted
    }
    gone = {name for name, values in rules.items() if not values}
    return plan.model_copy(
        update={
            option: {name: values for name, values in its.items() if name not in gone}
            for option, its in (("where_not", rules), ("seen", plan.seen))
        }
    )


def storable(plan: ColumnMapping) -> ColumnMapping:
    """Without any setting that is past a mapping's limits, as a very long heading is."""
    try:
        return ColumnMapping.model_validate(stated := plan.model_dump(exclude_defaults=True))
    except ValidationError as error:
        faulty = {fault["loc"][0] for fault in error.errors()}
        return ColumnMapping.model_validate({n: v for n, v in stated.items() if n not in faulty})
