"""Rows of counts."""

import numpy as np
import polars as pl

from app.intake.applying import events, extra_rows, moments, periods, running_totals
from app.intake.applying.observations import Framed, Observations, Target
from app.intake.problems import InputError, RemediableError, counted
from app.intake.rows import lifetimes
from app.intake.rows.fields import Fields, each_value, shown
from app.intake.rows.regions import read_regions, refusal_of_cases, uninhabited
from app.intake.values import marks, scalars
from core.streams import calendar
from core.streams.column_mapping import Unknown
from core.streams.schemas import KEYS, SCHEMAS

SUMMED = "added to earlier ones, and counted as unchanged"
REPORT = (*KEYS["counts"], "reported_at")
"""Rows with different stamps are successive reports of one cell, not repeats."""
_FIGURES = ("cases", "expected", "population")


def read(fields: Fields, target: Target) -> Observations:
    plan, stream, map_ = fields.mapping, target.stream, target.map
    assert map_
    frame, levels = cells(fields, target), 0
    if plan.reports == "add" and plan.cumulative:
        detail = "running totals cannot also be new cases; leave out cumulative=true or reports=add"
        raise InputError.single(detail, field="reports")
    if plan.reports == "add" and not (fields.column("reported_at") or fields.table.is_json):
        fields.refuse_without("reported_at")
    frame = _without_repeats(fields, frame)
    if plan.cumulative:
        frame, levels = running_totals.differences(fields, frame, stream, target.held)
        lifetimes.check_differences(Framed(frame), map_, stream.unit)
    elif plan.reports == "add":
        frame = _in_order(frame)
    if missing := frame["cases"].null_count():
        fields.warnings.append(f"{counted(missing, 'cell')} with no count, marked as missing")
    found = Observations(**vars(fields.batch(Framed(frame))), kind="counts")
    found.adds, found.filtered = plan.reports == "add", found.filtered + levels
    if found.merged:
        found.warnings.append(f"{counted(found.merged, 'row')} {SUMMED}")
    return found


def cells(fields: Fields, target: Target) -> pl.DataFrame:
    """The good rows, each with its `place`, before any are combined."""
    plan, stream, map_ = fields.mapping, target.stream, target.map
    assert map_
    at = periods.read(fields, target)
    if {fields.how.get("period"), stream.unit} == {"week", "epiweek"}:
        fields.warnings.append(
            f"the file counts by {fields.how['period']} and the stream by {stream.unit}, which "
            "begin on other days; each week was kept under its number"
        )
    regions = read_regions(fields, map_, required=True, of_cases=True)
    sources, strata, cases = events.sources(fields, target), fields.strata(), _cases(fields)
    expected, population = (fields.numbers(name, scalars.amount) for name in _FIGURES[1:])
    begins = each_value(
        at,
        lambda at: (
            None if at is None else stream.time_at(stream.period_at(at) if plan.cumulative else at)
        ),
        pl.Int64,
    )
    stated = pl.select(pl.when(cases.is_not_null()).then(begins)).to_series()
    extra_rows.set_aside(fields, "region", "period")
    _set_aside_empty(fields, cases)
    stamps = moments.stamps(fields, target, "period", stated)
    summed = plan.repeats == "sum" or fields.table.repeats_add
    extra_rows.set_aside_total_strata(fields, (at, regions, stamps), sources, cases, summed)
    extra_rows.compare_with_totals(fields, at, cases)
    if (negative := cases < 0).any() and plan.negatives == "zero":
        fields.warnings.append(f"{counted(int(negative.sum()), 'negative count')} taken as 0")
        cases = cases.clip(0)
    elif plan.reports != "add":  # where a later report may take cases back
        fields.reject(negative, "count", scalars.NEGATIVE, "negatives")
    typed = at, regions, sources, strata, cases, expected, population, stamps
    columns = dict(zip(SCHEMAS["counts"], typed, strict=True))
    fields.reject((cases > 0) & (population == 0), "population", "is 0, but the row has cases")
    if uninhabited(map_) or (map_.lives and not plan.cumulative):
        for place, period, region, _, stratum, _, *given, _ in (
            fields.frame(**columns).filter(pl.col("cases") > 0).iter_rows()
        ):
            why = None if any(given) else refusal_of_cases(region, stratum, map_)
            if map_.lives and not plan.cumulative:
                why = lifetimes.refusal(region, *calendar.days_of(period, stream.unit), map_) or why
            if why:
                fields.reject(place, "region", why)
    return fields.frame(**columns)


def _cases(fields: Fields) -> pl.Series:
    """Null for a cell that is missing, or bad."""
    plan, is_wide = fields.mapping, "across" in fields.how
    if plan.columns.get("count") == []:  # each row is one case
        return fields.nulls(pl.Int64).fill_null(1)
    if (raw := fields.raw("count")) is None:
        return fields.read("count", int, kind=pl.Int64, required=True)
    dash = plan.dash or ("zero" if is_wide and not plan.cumulative else plan.suppressed)
    seen: dict[str, Unknown] = {}

    def check(value: object) -> int:
        if plan.suppressed and marks.is_suppressed(scalars.shown(value).removesuffix(".0")):
            raise ValueError("must be a number")  # such as -999
        if (number := scalars.number(value)) < 0:
            return -scalars.count(-number)
        return scalars.count(value)

    def mark(text: str, error: ValueError) -> int | None:
        if marks.is_dash(text):
            option, choice = "dash", dash
        elif marks.is_suppressed(text) and text.strip().casefold() not in scalars.NOT_AVAILABLE:
            option, choice = "suppressed", plan.suppressed
        else:
            raise error
        if choice is None:
            what = "a dash" if option == "dash" else "a mark for a count that is not given"
            advice = f"give {option}=missing or {option}=zero"
            raise RemediableError(f"must be a number, but is {what}; {advice}", option)
        seen[option] = choice
        return 0 if choice == "zero" else None

    cases = fields.numbers("count", check, kind=pl.Int64, otherwise=mark)
    if fields.table.is_json:
        fields.reject(raw.is_null(), "count", "is required")
    if plan.blank == "zero" and (blank := shown(raw) == "").any():
        cases, seen["blank"] = cases.set(blank, 0), "zero"
    fields.how |= seen
    for option, choice in seen.items():
        if option != "suppressed" and getattr(fields.table.reading.mapping, option) is None:
            other = "missing" if choice == "zero" else "zero"
            fields.warnings.append(f"each {option} was read as {choice}; see {option}={other}")
    return cases


def _set_aside_empty(fields: Fields, cases: pl.Series) -> None:
    """A wide table has its week 53, its weeks to come and its unknown region even when empty."""
    if "across" in fields.how and fields.is_bad.any():
        raw = shown(fields.table.columns[fields.columns("count")[0]])
        empty = fields.is_bad & (cases.eq_missing(0) | (raw == "")).to_numpy()
        if not empty.all():
            fields.set_aside(empty, "with no cases, in periods or regions that the stream lacks")


def _summed(frame: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    """Repeated rows are parts of one cell, such as age groups, so all their figures add."""
    sums = {n: pl.when(pl.col(n).is_not_null().any()).then(pl.sum(n)) for n in _FIGURES}
    return frame.group_by(key, maintain_order=True).agg(**sums).select(*SCHEMAS["counts"])


def _without_repeats(fields: Fields, frame: pl.DataFrame) -> pl.DataFrame:
    plan = fields.mapping
    if plan.repeats == "drop":
        fields.set_aside(fields.table.copies(), "that copy an earlier row")
        frame = frame.filter(fields.is_good[frame["place"].to_numpy()])
    if frame.select(REPORT).is_duplicated().any():
        if plan.repeats == "sum" or fields.table.repeats_add:
            return _summed(frame, REPORT)
        if plan.repeats == "last":
            return frame.unique(REPORT, keep="last", maintain_order=True).drop("place")
        frame = frame.with_columns(first=pl.first("place").over(REPORT))
        again = frame.filter(pl.col("first") != pl.col("place"))
        said = fields.nulls(pl.String).scatter(
            again["place"],
            "row " + fields.table.rows.gather(again["first"]).cast(pl.String)
            + " has the same region, period, stratum and source",
        )  # fmt: skip
        fields.reject_each("region", said, pl.Series(np.full(len(said), "repeats")))
        frame = frame.filter(pl.col("first") == pl.col("place"))
    return frame.select(*SCHEMAS["counts"])


def _in_order(frame: pl.DataFrame) -> pl.DataFrame:
    """Each cell's reports together, oldest first. Cases with no date join its first report."""
    stamp = pl.col("reported_at")
    dated = frame.with_columns(stamp.fill_null(stamp.min().over(KEYS["counts"])))
    return _summed(dated, REPORT).sort(REPORT)
