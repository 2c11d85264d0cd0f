"""Counts that hold cases twice: as reports, as totals beside parts, or as running totals."""

import re
from itertools import combinations

import polars as pl

from app.intake.applying import counts
from app.intake.applying.melting import HEADINGS
from app.intake.applying.observations import Observations
from app.intake.applying.running_totals import LEAST_RISES
from app.intake.problems import column_name, some
from app.intake.proposing.columns import can_be_named
from app.intake.proposing.draft import Draft
from app.intake.questions import answer
from app.intake.rows.fields import shown
from app.intake.values import groups
from core.streams import calendar
from core.streams.schemas import KEYS

_RUNNING = re.compile(r"[ck]umul|(^|_)a?[ck]um(_|$)|ytd|year_to_date|running_total")
_MOST_COLUMNS, _MOST_GROUPS = 10, 120
_LEAST_PERIODS, _LEAST_CASES = 3, 30
"""Either is enough. In less, one count is often the sum of two others by chance."""
_UNPLACED = 0.03
"""The share of a total that may be in none of its parts."""
_STEADY_PERIODS, _STEADY_SHARE = 5, 0.8
"""A region reports steadily if it has cases in this many periods, and in this share of its own."""


def _steps(frame: pl.DataFrame, series: tuple[str, ...], order: str) -> tuple[int, int]:
    """How often the counts of a series rise, and fall."""
    frame = frame.drop_nulls("cases").sort(order, maintain_order=True)
    change = frame.select(pl.col("cases").diff().over(series)).to_series()
    return int((change > 0).sum()), int((change < 0).sum())


def reports(draft: Draft, found: Observations) -> None:
    """Several report dates of one cell."""
    plan, frame, cell = draft.plan, found.frame, KEYS["counts"]
    if plan.reports or plan.cumulative or not frame.select(cell).is_duplicated().any():
        return
    _, falls = _steps(frame, cell, "reported_at")
    adds = answer("Each row is new cases", "reports=add")
    replaces = answer("Each row is the count so far", "reports=replace")
    if draft.given.repeats == "sum" and (
        falls or not found.merged or "negatives" in found.remedies
    ):
        draft.settle(reports="add")
    elif falls or plan.repeats == "sum":
        answers = (
            (adds, replaces) if 4 * falls > len(frame) - frame.n_unique(cell) else (replaces, adds)
        )
        draft.ask("reports", "some cells have rows for several report dates", *answers)


def doubled(draft: Draft, found: Observations) -> None:
    """Although no row is called a total. In summed rows, any column can break a cell down."""
    if draft.plan.totals == "keep" or len(found.rows) + found.merged < 2:
        return None
    fields = draft.chosen()
    used, summed = found.how["columns"], draft.plan.repeats == "sum" or draft.table.repeats_add
    few = [n for n in draft.free() if summed and 1 < draft.sample(n).n_unique() <= _MOST_GROUPS]
    strata = [
        *used.get("stratum", ()),
        *(n for n in few[:_MOST_COLUMNS] if n in fields.table.columns),
    ]
    rows = counts.cells(fields, draft.target).filter(pl.col("cases") > 0)
    for name in (*used.get("region", ())[:1], *used.get("source", ()), *strata):
        labelled = rows.with_columns(label=shown(fields.table.columns[name]).gather(rows["place"]))
        sums = labelled.group_by("label", "period").agg(pl.sum("cases"))
        if (total := _total_among(sums)) is not None:
            finding = f"{_quoted(total)} has as many cases as all the others together"
        elif name in strata and (pair := _overlapping(sums)):
            finding = f"the groups {_quoted(pair[1])} and {_quoted(total := pair[0])} overlap"
        else:
            continue
        where = "the headings" if name == HEADINGS else column_name(name)
        others = [
            v
            for rule, values, wanted in draft.plan.conditions()
            if rule == name and not wanted
            for v in values
        ]
        without = answer("Leave it out", *(f"where={name}!={value}" for value in (*others, total)))
        return draft.ask(
            "counted_twice",
            f"in {where}, {finding}, so cases seem to be counted twice",
            *[without] * can_be_named(total),
            answer("They are different cases", "totals=keep"),
        )
    return None


def _quoted(label: str) -> str:
    """It names a region or a group, in a table with no single cases."""
    return (
        f"`{label}`"
        if label and can_be_named(label)
        else "one value"
        if label
        else "the blank value"
    )


def _total_among(sums: pl.DataFrame) -> str | None:
    """The value whose cases equal those of all the others, period after period."""
    whole = sums.group_by("label").agg(pl.sum("cases")).sort("cases", "label", descending=True)
    if len(whole) < 3:
        return None
    (largest, most), (_, second) = whole.head(2).iter_rows()
    if abs(2 * most - whole["cases"].sum()) > _UNPLACED * most:
        return None
    is_it = pl.col("label") == largest
    sides = sums.group_by("period").agg(
        own=pl.col("cases").filter(is_it).sum(), others=pl.col("cases").filter(~is_it).sum()
    )
    is_long, spare = len(sides) >= _LEAST_PERIODS, sides["own"] - sides["others"]
    # Men are always about as many as women and the unknown together.
    slack = _UNPLACED if is_long and second < 0.8 * most else 0
    agree = ((spare >= 0) & (spare <= slack * sides["own"])).sum()
    return largest if agree >= 0.8 * len(sides) and (is_long or most >= _LEAST_CASES) else None


def _overlapping(sums: pl.DataFrame) -> tuple[str, str] | None:
    """Two groups that share people and have cases in one period, the wider first."""
    if sums["label"].n_unique() > _MOST_GROUPS:
        return None
    seen = {
        label: set(periods)
        for label, periods in sums.group_by("label").agg("period").sort("label").iter_rows()
    }
    spans = {label: span for label in seen if (span := groups.ages(label))}
    widest_first = sorted(spans, key=lambda label: spans[label][0] - min(spans[label][1], 100))
    # `0-5` and `5-10` only meet.
    pairs = [
        (a, b)
        for a, b in combinations(widest_first, 2)
        if max(spans[a][0], spans[b][0]) < min(spans[a][1], spans[b][1])
    ]
    pairs += [(sex, age) for sex in filter(groups.is_sex, seen) for age in spans]
    return next(((a, b) for a, b in pairs if seen[a] & seen[b]), None)


def running_totals(draft: Draft, found: Observations) -> None:
    """The start of an epidemic also does nothing but rise, so only the sender can say."""
    if draft.plan.cumulative is not None or found.adds:
        return
    frame = found.frame.unique(KEYS["counts"], keep="last")
    series = KEYS["counts"][1:]
    rises, falls = _steps(frame.filter(pl.len().over(series) > 2), series, "period")
    if _RUNNING.search(name := next(iter(found.how["columns"].get("count", ())), "")):
        sign = f"the counts in {column_name(name)}"
    elif rises >= LEAST_RISES and rises >= 8 * falls:
        sign = f"the counts {'hardly ever' if falls else 'never'} fall, so they"
    else:
        if falls >= LEAST_RISES:  # so that no later file is doubted for an outbreak's sake
            draft.is_of_new_cases = True
        return
    draft.ask(
        "running_totals",
        f"{sign} look like running totals",
        answer("They are running totals", "cumulative=true"),
        answer("They are new cases", "cumulative=false"),
    )


def changed_regions(draft: Draft, found: Observations) -> None:
    """Regions whose steady cases stop just as others' start, with no dates on the map."""
    map_, period = draft.target.map, pl.col("period")
    assert map_
    regions = found.frame.filter(pl.col("cases") > 0).group_by("region")
    spans = regions.agg(first=period.min(), last=period.max(), periods=period.n_unique())
    steady = {
        region: (first, last)
        for region, first, last, periods in spans.iter_rows()
        if periods >= max(_STEADY_PERIODS, _STEADY_SHARE * (last - first + 1))
        and not (map_.lives and any(map_.lives[map_.index[region]]))
    }
    start, end = spans["first"].min(), spans["last"].max()
    stops = {last + 1 for first, last in steady.values() if first == start}
    for at in sorted(stops & {first for first, last in steady.values() if last == end})[:1]:
        old = sorted(region for region, span in steady.items() if span == (start, at - 1))
        new = sorted(region for region, span in steady.items() if span == (at, end))
        draft.warnings.append(
            f"in {calendar.label(at, draft.target.stream.unit)} the cases of {some(old)} stop and "
            f"those of {some(new)} start; if the regions changed then, give the map `ends`, "
            "`begins` and `succeeds`, or the new ones will look like an outbreak"
        )
