"""The columns of a case's time, and of any row's report date."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta

import polars as pl

from app.intake.applying.observations import Target
from app.intake.rows.fields import Fields, each_value, is_blank, shown
from app.intake.rows.times import Times, distant_days, too_distant
from app.intake.values import dates
from core.streams import calendar
from core.streams.calendar import DAY

MIDNIGHT = re.compile(
    r"\s*(\S+)[T ]00:00(?::00(?:[.,]0+)?)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)\s*"
)


def times_of(fields: Fields, target: Target) -> Times:
    stream = target.stream
    if fields.mapping.cumulative:  # totals from before the start are the level to rise from
        stream = stream.model_copy(update={"start": None})
    return Times(stream, target.now, fields.mapping.date_format)


def as_planned(fields: Fields, column: pl.Series) -> pl.Series:
    """With the times that stand for plain dates as those dates."""
    choice, plan = fields.mapping.midnight_utc, fields.mapping

    def date(value: object) -> object:
        if not isinstance(value, str) or ":" not in value:
            return value
        if choice == "nearest" and (day := dates.as_day(value, plan.date_format)):
            moment: datetime = dates.moment(value, plan.date_format)
            return (day + timedelta(moment.hour >= 12)).isoformat()
        found = MIDNIGHT.fullmatch(value)
        is_iso = found and re.fullmatch(r"\d{4}-\d\d-\d\d", found[1])
        return found[1] if found and (is_iso or not plan.date_pattern) else value

    is_text = column.dtype == pl.String
    return each_value(column, date) if is_text and choice in ("date", "nearest") else column


def raw(fields: Fields) -> pl.Series | None:
    if (column := fields.raw("time")) is None:
        return None
    if (clock := fields.raw("time_of_day")) is not None:
        column = (shown(column) + " " + shown(clock)).str.strip_chars()
    return as_planned(fields, column)


def read(fields: Fields, target: Target, retracted: pl.Series | None = None) -> pl.Series:
    """Null for a withdrawal, whose very reason may be a wrong date."""
    if (column := raw(fields)) is None:
        if retracted is None or not (retracted.all() or fields.table.is_json):
            fields.refuse_without("time")
        return fields.nulls(pl.Int64)
    if retracted is not None and retracted.any():
        column = pl.select(pl.when(~retracted).then(column)).to_series()
    times = times_of(fields, target)
    found = fields.convert("time", column, times.time, pl.Int64, at_once=times.plain_times)
    if retracted is not None and found.has_nulls():
        fields.reject(is_blank(column) & ~retracted, "time", "is required", "undated")
    reject_distant(fields, target, "time", found, int)
    return found


def stamps(fields: Fields, target: Target, field: str, beginnings: pl.Series) -> pl.Series:
    """A row that states nothing, such as a withdrawal, has null for its beginning."""
    times = times_of(fields, target)
    if (column := fields.raw("reported_at")) is None:
        return fields.read("reported_at", times.stamp, kind=pl.Int64)
    column = as_planned(fields, column)
    found = fields.convert("reported_at", column, times.stamp, pl.Int64, at_once=times.plain_stamps)
    if not (early := (beginnings - found >= DAY // 3) & pl.Series(fields.is_good)).any():
        return found
    pairs = pl.select(pl.when(early).then(pl.concat_str(beginnings, found, separator=" ")))
    said = each_value(
        pairs.to_series(), lambda pair: pair and times.refusal_of_report(*map(int, pair.split()))
    )
    fields.reject_each(field, said, pl.repeat("after_report", len(said), eager=True))
    return found


def reject_distant(
    fields: Fields, target: Target, field: str, column: pl.Series, time_of: Callable[[int], int]
) -> None:
    if fields.mapping.distant == "keep":
        return
    days = column // DAY
    if time_of is not int:
        days = each_value(column, lambda at: None if at is None else time_of(at) // DAY, pl.Int64)
    rows = Counter(dict(days.drop_nulls().rename("day").value_counts().iter_rows()))
    if refused := distant_days(rows, target.stream, target.held.extent, target.now):
        said = each_value(days, lambda day: too_distant(day) if day in refused else None)
        fields.reject_each(field, said, pl.repeat("distant", len(said), eager=True))


def day_numbers(times: pl.Series) -> pl.Series:
    """As ordinals."""
    return times // DAY + calendar.day_of(0).toordinal()
