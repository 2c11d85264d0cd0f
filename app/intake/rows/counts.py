"""Rows of counts."""

from collections.abc import Iterable
from datetime import datetime
from functools import cache
from typing import Any

from app.intake.packed import Packed
from app.intake.problems import counted
from app.intake.rows import lifetimes, midnight, source_column
from app.intake.rows.batch import Batch
from app.intake.rows.counting import (
    count_cells,
    double_counts,
    period_spacing,
    repeats,
    report_dates,
    running_totals,
    total_strata,
)
from app.intake.rows.fields import Fields
from app.intake.rows.held import NOTHING, Held
from app.intake.rows.layouts import extra_rows, period_columns, region_column, selection
from app.intake.rows.regions import read_regions, refusal_of_cases, uninhabited
from app.intake.rows.times import Times, distant_days, reject_after_report, reject_distant
from app.intake.table import Table
from app.intake.values import dates, scalars
from core.geography.maps import Map
from core.streams import calendar
from core.streams.observations import Count, as_count
from core.streams.settings import StreamConfig

SUMMED = "added to earlier ones, and counted as unchanged"


def read_counts(
    table: Table,
    stream: StreamConfig,
    map_: Map,
    now: datetime,
    *,
    source: str | None = None,
    held: Held = NOTHING,
) -> Batch[Count]:
    """Of a table with one row for each count."""
    fields = Fields(table)
    mapping = fields.mapping
    count_cells.find(fields)
    periods, times = read_periods(fields, stream, now, held)
    if {table.how.get("period"), stream.unit} == {"week", "epiweek"}:
        fields.warnings.append(
            f"the file counts by {table.how['period']} and the stream by {stream.unit}, which "
            "begin on other days; each week was kept under its number"
        )
    region_column.find(fields, map_)
    regions = read_regions(fields, map_, required=True, of_cases=True)
    if mapping.cumulative:
        source_column.drop_if_not_senders(fields, held, exposures=False)
    sources, strata = fields.sources(source), fields.strata()
    cases = count_cells.read(fields)
    figures = [fields.numbers(name, scalars.amount) for name in ("expected", "population")]
    stamps = fields.read("reported_at", times.stamp)
    extra_rows.set_aside(fields, "region", "period")
    count_cells.set_aside_empty(fields, cases)
    begins = cache(lambda at: stream.time_at(stream.period_at(at) if mapping.cumulative else at))
    stated = (None if None in row else begins(row[0]) for row in zip(periods, cases, strict=True))
    reject_after_report(fields, "period", times, stated, stamps)
    selection.warn_of_diseases(fields)
    summed = mapping.repeats == "sum" or table.repeats_add
    total_strata.set_aside(fields, (periods, regions, stamps), sources, cases, summed)
    double_counts.refuse(fields, periods, cases, summed)
    extra_rows.compare_with_totals(fields, periods, cases)
    adds = report_dates.do_add(fields, (periods, regions, sources, strata), stamps, cases)
    if not adds or mapping.negatives == "zero":  # a later report may take cases back
        cases = count_cells.settle_negatives(fields, cases)

    columns: list[Packed[Any]] = [periods, regions, sources, strata, cases, *figures, stamps]
    if not mapping.cumulative:
        lifetimes.check(fields, (periods, regions, cases), map_, stream.unit)
    if uninhabited(map_) or "population" in fields.how["columns"]:
        _reject_cases_among_nobody(fields, columns, map_)
    counts, levels = repeats.settled(fields, columns, summed), 0
    if mapping.cumulative:
        counts, levels = running_totals.differences(fields, counts, stream, held)
        lifetimes.check_differences(counts, map_, stream.unit)
    elif adds:
        counts, fields.how["reports"] = report_dates.in_order(counts), "add"
    else:
        running_totals.warn_if_likely(fields, counts)
    if any(None in part for part in cases.parts()) and (
        missing := sum(c[4] is None for c in counts)
    ):
        fields.warnings.append(f"{counted(missing, 'cell')} with no count, marked as missing")
    batch = fields.batch(counts)
    batch.adds, batch.filtered = adds, batch.filtered + levels
    if batch.merged:
        batch.warnings.append(f"{counted(batch.merged, 'row')} {SUMMED}")
    return batch


def read_periods(
    fields: Fields, stream: StreamConfig, now: datetime, held: Held
) -> tuple[Packed[int | None], Times]:
    """Each row's period; or its time, if it is a running total. And the reader of its dates."""
    period_columns.find(fields, stream.unit)
    period_columns.find_by_content(fields)
    period_columns.join(fields, stream.unit)
    for field in ("period", "reported_at"):
        midnight.as_dates(fields, stream, field)
    cumulative, date_format = fields.mapping.cumulative, fields.date_format("period", "reported_at")
    # Totals from before the start are the level that the first counts rise from.
    times = Times(
        stream.model_copy(update={"start": None}) if cumulative else stream, now, date_format
    )
    spell = period_columns.speller(fields, stream.unit)

    def read(value: object) -> int:
        period = times.period(spelt := spell(value))
        if not cumulative:
            return period
        day = dates.as_day(str(spelt), date_format)
        within = day and calendar.period_of(day, stream.unit) == period
        return calendar.midnight(day) if day and within else stream.time_at(period)

    periods = fields.read("period", read, required=True)
    if not cumulative:
        period_spacing.warn(fields, stream, held)
    if fields.mapping.distant != "keep":
        time_of = int if cumulative else stream.time_at
        reject_distant(
            fields, "period", periods, time_of, lambda d: distant_days(d, stream, held.extent, now)
        )
    return periods, times


def _reject_cases_among_nobody(fields: Fields, columns: Iterable[Packed[Any]], map_: Map) -> None:
    for place, row in fields.good(*columns):
        count = as_count(row)
        if count.cases and count.population == 0:
            fields.reject(place, "population", "is 0, but the row has cases")
        elif (
            count.cases
            and not (count.population or count.expected)
            and (refusal := refusal_of_cases(count.region, count.stratum, map_))
        ):
            fields.reject(place, "region", refusal)
