"""Who a file shows to be reporting, with the rows that `where` or `split` keeps from a stream."""

from collections.abc import Iterable
from contextlib import suppress

import polars as pl

from app.intake.applying import events, moments, periods
from app.intake.applying.observations import Framed, Observations, Target
from app.intake.problems import InputError
from app.intake.rows.fields import Fields
from core.streams.calendar import DAY
from core.streams.reporting_cadence import Heard, days_by_source


def heard_in_rows(found: Observations, only: str | None) -> Heard:
    """The stream gets every row, and learns their days from that. `only` is the source that they
    were sent as."""
    if only is not None or "source" not in found.how["columns"]:
        return Heard({}, only or "")
    if isinstance(found.rows, Framed):
        return Heard({}, _sole(found.frame["source"].unique()))
    return Heard({}, _sole(row.source for row in found.rows))


def heard_in_table(whole: Fields, target: Target) -> Heard:
    """Of all the rows of a table that is laid out."""
    stream, days = target.stream, {}
    sources = events.sources(whole, target, checked=False)
    with suppress(InputError):  # the other rows need not be readable
        whole.mapping = whole.mapping.model_copy(update={"cumulative": None})
        if stream.kind == "counts":
            field, dates = "period", periods.read(whole, target)
        else:
            field, dates = "time", moments.read(whole, target) // DAY * DAY
        stamps = moments.stamps(whole, target, field, whole.nulls(pl.Int64))
        rows = whole.frame(source=sources, stamp=stamps, date=dates).drop("place")
        days = days_by_source(stream, rows.drop_nulls("source").unique().iter_rows())
    return Heard(days, target.source or _sole(sources.unique()))


def _sole(sources: Iterable[str]) -> str | None:
    different = set(sources)
    return different.pop() if len(different) == 1 else None
