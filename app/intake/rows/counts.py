"""Rows of counts."""

from array import array
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np

from app.intake.headings import WEEKS
from app.intake.packed import Packed, in_parts
from app.intake.problems import counted
from app.intake.rows.fields import Batch, Fields
from app.intake.rows.regions import read_regions, refusal_of_cases
from app.intake.rows.times import Times, distant_days, reject_distant
from app.intake.table import Table
from app.intake.values import scalars
from core.geography.maps import Map
from core.streams.observations import Count
from core.streams.settings import StreamConfig

SUMMED = "added to earlier ones, and counted as unchanged"


def read_counts(
    table: Table,
    stream: StreamConfig,
    map_: Map,
    now: datetime,
    *,
    source: str | None = None,
    sum_repeats: bool = False,
    zero_negatives: bool = False,
    extent: tuple[int, int] | None = None,
    keep_distant: bool = False,
) -> Batch[Count]:
    """`extent` bounds the times that the stream holds already."""
    fields = Fields(table)
    join_period(fields)
    times = Times(stream, now, fields.date_format("period", "reported_at"))
    periods = fields.read("period", times.period, required=True)
    if not keep_distant:
        reject_distant(
            fields,
            "period",
            periods,
            stream.time_at,
            lambda d: distant_days(d, stream, extent, now),
        )
    regions = read_regions(fields, map_, required=True)
    sources, strata = fields.sources(source), fields.strata()
    cases = fields.numbers("count", _signed if zero_negatives else scalars.count, nullable=True)
    if negatives := sum(count is not None and count < 0 for count in cases):
        fields.warnings.append(f"{counted(negatives, 'negative count')} taken as 0")
        cases = Packed(count and max(count, 0) for count in cases)
    columns = (
        fields.numbers("expected", scalars.amount),
        fields.numbers("population", scalars.amount),
        fields.read("reported_at", times.stamp),
    )

    good = fields.good(periods, regions, sources, strata, cases, *columns)
    counts = _without_repeats(
        fields, _possible(fields, good, map_), sum_repeats or table.repeats_add
    )
    if missing := sum(count.cases is None for count in counts):
        fields.warnings.append(f"{counted(missing, 'cell')} with no count, marked as missing")
    batch = fields.batch(counts)
    if summed := batch.received - batch.rejected - len(counts):
        batch.warnings.append(f"{counted(summed, 'row')} {SUMMED}")
    return batch


def _possible(
    fields: Fields, rows: Iterable[tuple[int, tuple[Any, ...]]], map_: Map
) -> Iterator[tuple[int, Count]]:
    for place, row in rows:
        count = Count(*row)
        if count.cases and count.population == 0:
            fields.reject(place, "population", "is 0, but the row has cases")
        elif (
            count.cases
            and not (count.population or count.expected)
            and (refusal := refusal_of_cases(count.region, count.stratum, map_))
        ):
            fields.reject(place, "region", refusal)
        else:
            yield place, count


def _cell(count: Count) -> tuple[object, ...]:
    """Rows with different stamps are successive reports of one cell, not repeats."""
    return *count[:4], count.reported_at


def _without_repeats(fields: Fields, rows: Iterable[tuple[int, Count]], add: bool) -> Packed[Count]:
    """Only the rows that share their hash with another are held in memory to be compared."""
    counts, places, hashes = Packed[Count](make=Count._make), array("q"), array("q")
    for part in in_parts(rows):
        counts.extend(count for _, count in part)
        places.extend(place for place, _ in part)
        hashes.extend([hash(_cell(count)) for _, count in part])
    ranked = np.sort(hashes)
    if not len(shared := ranked[1:][ranked[1:] == ranked[:-1]]):
        return counts
    suspect = np.isin(hashes, shared)
    firsts: dict[tuple[object, ...], tuple[int, Count]] = {}
    for place, count in compress(zip(places, counts, strict=True), suspect):
        first, total = firsts.setdefault(_cell(count), (place, count))
        if first != place and add:
            firsts[_cell(count)] = first, _add(total, count)
        elif first != place:
            fields.reject(
                place,
                "region",
                f"row {fields.row(first)} has the same region, period, stratum and source; "
                "to add such rows up, use repeats=sum",
            )
    totals = dict(firsts.values())
    rest = zip(places, counts, suspect, strict=True)
    kept = (totals[p] if twice else count for p, count, twice in rest if p in totals or not twice)
    return Packed(kept, Count._make)


def join_period(fields: Fields) -> None:
    """A year beside the number of a week, or of a month and a day, names one period with them."""
    name, year, month = fields.column("period"), fields.named("year"), fields.named("month")
    is_week = name is not None and name in map(fields.named, WEEKS)
    if name is None or not (is_week or name in ("day", "month")):
        return
    first = str(next(iter(fields.table.columns[name]), "")).strip().removesuffix(".0")
    if is_week and len(first) == 6 and first.isdigit():  # 202605
        weeks = (str(week).strip().removesuffix(".0") for week in fields.use("period", name))
        fields.derive("period", (f"{w[:4]}-W{w[4:]}" if w.isdigit() else w for w in weeks))
    elif year and (len(first) <= 2 or first.isalpha()):
        names = [year, month, name] if name == "day" and month else [year, name]
        rows = zip(*(fields.use("period", part) for part in names), strict=True)
        joiner = "-W" if is_week else "-"
        labels = (joiner.join(str(part).strip().removesuffix(".0") for part in row) for row in rows)
        if name != "day" or month:
            fields.derive("period", labels)


def _signed(value: object) -> int:
    return -1 if scalars.number(value) < 0 else scalars.count(value)


def _add(first: Count, second: Count) -> Count:
    """Repeated rows are parts of one cell, such as age groups, so all their figures add."""
    sums = (
        None if a is None and b is None else (a or 0) + (b or 0)
        for a, b in zip(first[4:7], second[4:7], strict=True)
    )
    return Count._make((*first[:4], *sums, first.reported_at))
