"""Rows of counts."""

from datetime import datetime

from app.intake import values
from app.intake.fields import Batch, Fields, read_sources, region_reader
from app.intake.table import Table
from core.maps import Map
from core.streams import Count, StreamConfig


def read_counts(
    table: Table,
    stream: StreamConfig,
    map_: Map,
    now: datetime,
    *,
    source: str | None = None,
    sum_repeats: bool = False,
    zero_negatives: bool = False,
) -> Batch[Count]:
    fields = Fields(table)
    times = values.Times(stream, now)
    periods = fields.read("period", times.period, required=True)
    regions = fields.read("region", region_reader(map_), required=True)
    sources = read_sources(fields, source)
    strata = [stratum or "" for stratum in fields.read("stratum", values.text)]
    cases = fields.read("count", _signed if zero_negatives else values.count, nullable=True)
    if negatives := sum(count is not None and count < 0 for count in cases):
        fields.warnings.append(f"{negatives:,} negative counts were taken as 0")
        cases = [count and max(count, 0) for count in cases]
    columns = (
        fields.read("expected", values.amount),
        fields.read("population", values.amount),
        fields.read("reported_at", times.stamp),
    )

    cells: dict[tuple[object, ...], tuple[int, Count]] = {}
    for place, row in fields.good(periods, regions, sources, strata, cases, *columns):
        count = Count(*row)
        # Rows with different stamps are successive reports of one cell, not repeats.
        key = (*row[:4], count.reported_at)
        if count.cases and count.population == 0:
            fields.reject(place, "population", "is 0, but the row has cases")
        elif key not in cells:
            cells[key] = place, count
        elif sum_repeats:
            cells[key] = cells[key][0], _add(cells[key][1], count)
        else:
            fields.reject(
                place,
                "region",
                f"row {fields.row(cells[key][0])} has the same region, period, stratum and source; "
                "to add such rows up, use repeats=sum",
            )
    counts = [count for _, count in cells.values()]
    if missing := sum(count.cases is None for count in counts):
        fields.warnings.append(f"{missing:,} rows have no count, and mark their cells as missing")
    return fields.batch(counts)


def _signed(value: object) -> int:
    return -1 if values.number(value) < 0 else values.count(value)


def _add(first: Count, second: Count) -> Count:
    """Repeated rows are parts of one cell, such as age groups, so all their figures add."""
    sums = (
        None if a is None and b is None else (a or 0) + (b or 0)
        for a, b in zip(first[4:7], second[4:7], strict=True)
    )
    return Count._make((*first[:4], *sums, first.reported_at))
