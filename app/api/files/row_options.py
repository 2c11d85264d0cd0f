"""The options of a post of observations that a stream's mapping can also store."""

from typing import Annotated, Any, Literal

from fastapi import Depends, Query

from app.intake.options import mapping_of
from core.streams.column_mapping import (
    Axis,
    ColumnMapping,
    Falls,
    Midnight,
    OtherRegions,
    Repeats,
    Unknown,
)


def _about(name: str) -> Any:
    return Query(description=ColumnMapping.model_fields[name].description)


def _each(description: str) -> Any:
    return Query(max_length=1000, description=description)


def _given(**options: Any) -> ColumnMapping | None:
    given = {name: value for name, value in options.items() if value is not None}
    return mapping_of((), **given) if given else None


async def _of_rows(
    where: Annotated[
        list[str] | None,
        Query(
            max_length=200,
            description="`column=value` keeps rows, and `column!=value` leaves them out.",
        ),
    ] = None,
    split: Annotated[str | None, _about("split")] = None,
    replace: Annotated[bool | None, _about("replace")] = None,
    other_regions: Annotated[OtherRegions | None, _about("other_regions")] = None,
    distant: Annotated[Literal["refuse", "keep"] | None, _about("distant")] = None,
    midnight_utc: Annotated[Midnight | None, _about("midnight_utc")] = None,
    repeats: Annotated[Repeats | None, _about("repeats")] = None,
    copies: Annotated[Literal["skip", "keep"] | None, _about("copies")] = None,
    lists: Annotated[Literal["whole", "new"] | None, _about("lists")] = None,
    recode: Annotated[list[str] | None, _each("`column=old=new` reads a value as another.")] = None,
    retracted_when: Annotated[list[str] | None, _each("`column=value` withdraws a case.")] = None,
    age_bands: Annotated[
        str | None, Query(description="The ages at which the stratum's bands begin: `0,5,18,65`.")
    ] = None,
    ignore: Annotated[list[str] | None, _each("A column that decides nothing.")] = None,
    accept: Annotated[list[str] | None, _each("The code of a doubt that is unfounded.")] = None,
) -> ColumnMapping | None:
    return _given(**locals())


async def _of_counts(
    across: Annotated[Axis | None, _about("across")] = None,
    year: Annotated[int | None, _about("year")] = None,
    cumulative: Annotated[bool | None, _about("cumulative")] = None,
    falls: Annotated[Falls | None, _about("falls")] = None,
    week_53: Annotated[Literal["next", "previous"] | None, _about("week_53")] = None,
    reports: Annotated[Literal["add", "replace"] | None, _about("reports")] = None,
    negatives: Annotated[Literal["refuse", "zero"] | None, _about("negatives")] = None,
    totals: Annotated[Literal["skip", "keep"] | None, _about("totals")] = None,
    suppressed: Annotated[Unknown | None, _about("suppressed")] = None,
    dash: Annotated[Unknown | None, _about("dash")] = None,
    blank: Annotated[Unknown | None, _about("blank")] = None,
) -> ColumnMapping | None:
    return _given(**locals())


RowOptions = Annotated[ColumnMapping | None, Depends(_of_rows)]
CountOptions = Annotated[ColumnMapping | None, Depends(_of_counts)]
