"""Rows of single cases. Only a case's key, time, place, stratum and kept fields are read."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice, pairwise

from app.intake.headings import LAST_RESORTS
from app.intake.packed import Packed, Repeated
from app.intake.problems import InputError
from app.intake.rows import case_ids, midnight, regions, source_column
from app.intake.rows.batch import Batch
from app.intake.rows.fields import Fields
from app.intake.rows.gathering import gather
from app.intake.rows.held import NOTHING, Held
from app.intake.rows.kept import read_kept
from app.intake.rows.layouts import extra_rows, selection
from app.intake.rows.places import AXES, read_places
from app.intake.rows.times import Times, distant_days, reject_after_report, reject_distant
from app.intake.table import Table
from app.intake.values import scalars
from core.geography.maps import Map
from core.streams.observations import Event
from core.streams.settings import StreamConfig

_AREA_NAMES = ("region", "district", "municipality", "municipio", "county")
"""A `location` or a postal code could be a person's address."""
_MAY_BE_COUNTS = ("n", "freq", "frequency", "total", "anzahl", "aantal", "cantidad", "quantidade")


def read_events(
    table: Table,
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    *,
    source: str | None = None,
    held: Held = NOTHING,
) -> Batch[Event]:
    assert stream.coordinates
    fields = Fields(table)
    has_points = _refuse_other_places(fields, stream)
    retracted = _withdrawals(fields)
    moments, times = read_times(fields, stream, now, held, retracted)
    # Beside coordinates, a column such as `county` need not be the map's kind of region.
    explicit = fields.named("region") or "region" in fields.mapping.columns
    content = (
        moments,
        *read_places(fields, stream.coordinates, required=False),
        regions.read_regions(fields, map_, of_cases=True)
        if map_ and (explicit or not has_points)
        else Repeated(None, len(fields)),
        fields.strata(),
    )
    areas = _areas(fields) if has_points and not map_ else None
    stamps = fields.read("reported_at", times.stamp)
    reject_after_report(fields, "time", times, moments, stamps)
    ids = case_ids.read_ids(fields, fields.how.get("date_format"))
    _refuse_counts(fields, retracted, has_ids=ids is not None)
    if ids is None:
        fields.warnings.append(case_ids.DERIVED)
        dated = _with_withdrawn(fields, times, moments, retracted)
        ids = case_ids.derived_ids(retracted, dated, *content[1:], stamps)
    kept = read_kept(fields, stream.keep)
    source_column.drop_if_not_senders(fields, held, exposures=True)
    sources = fields.sources(source)
    extra_rows.set_aside(fields, "time", "region")
    selection.warn_of_diseases(fields)
    _warn_of_counts(fields)
    return fields.batch(
        gather(
            fields,
            (sources, ids, *content[:3], areas or content[3], content[4], retracted, kept, stamps),
            stream,
            map_,
        )
    )


def read_times(
    fields: Fields, stream: StreamConfig, now: datetime, held: Held, retracted: Sequence[bool] = ()
) -> tuple[Packed[int | None], Times]:
    """Each row's time, or None for a withdrawal. And the reader of its dates."""
    _join_date_and_clock(fields)
    for field in ("time", "reported_at"):
        midnight.as_dates(fields, stream, field)
    times = Times(stream, now, fields.date_format("time", "reported_at"))
    if (raw := fields.raw("time")) is None:
        if not all(retracted) and not fields.table.is_json:
            fields.refuse_without("time")
        return fields.read("time", times.time), times
    if any(retracted):  # a wrong date may be the very reason for a withdrawal
        raw = Packed(None if r else time for r, time in zip(retracted, raw, strict=True))
    reported = None if fields.table.is_json else fields.column("reported_at")

    def read(value: object) -> int:
        try:
            return times.time(value)
        except ValueError as error:
            if not reported or any(map(str.isdigit, str(value))):
                raise
            advice = f"to date all cases by their report, give column=time={reported}"
            raise ValueError(f"{error}; {advice}") from None

    moments = fields.convert("time", raw, read, at_once=times.plain_times)
    if fields.mapping.distant != "keep":
        reject_distant(
            fields, "time", moments, int, lambda days: distant_days(days, stream, held.extent, now)
        )
    return moments, times


def _areas(fields: Fields) -> Packed[str | None] | None:
    """With no map, what the rows call a case's area only helps to say where an outbreak is. So a
    name that cannot be read costs no case, and a derived id does not depend on it."""

    def read(value: object) -> str | None:
        with suppress(ValueError):
            return scalars.identifier(value)
        return None

    if fields.column("region") == "ou":  # DHIS2's id, which tells a reader nothing
        if not fields.named("ouname"):
            return None
        fields.assign("region", "ouname")
    elif not fields.is_mapped("region"):
        if not (name := next(filter(None, map(fields.named, _AREA_NAMES)), None)):
            return None
        if name not in fields.unmapped():
            return None
        fields.assign("region", name)
    return fields.read("region", read)


def _with_withdrawn(
    fields: Fields, times: Times, moments: Packed[int | None], retracted: list[bool]
) -> Iterable[int | None]:
    """With no ids, a withdrawal can only find its case by the case's own time."""

    def time(value: object) -> int | None:
        with suppress(ValueError):
            return times.time(value)
        return None

    if not any(retracted) or (raw := fields.raw("time")) is None:
        return moments
    rows = zip(retracted, raw, moments, strict=True)
    return (time(value) if withdrawn else moment for withdrawn, value, moment in rows)


def _refuse_counts(fields: Fields, retracted: list[bool], *, has_ids: bool) -> None:
    """Beside ids, a column of counts that are all 1 does no harm."""
    others = () if fields.is_mapped("count") else map(fields.named, LAST_RESORTS["count"])
    usual = fields.column("count")
    if not (name := usual or next(filter(None, others), None)):
        return
    cells = zip(retracted, map(scalars.shown, fields.table.columns[name]), strict=True)
    if (usual and not has_ids) or any(
        not withdrawn and cell != "1" and cell.removeprefix("-").isdecimal()
        for withdrawn, cell in cells
    ):
        detail = (
            "these are counts, not single cases; send them to a stream of counts, or give "
            "column=count= if each row is one case"
        )
        raise InputError.single(detail, fields.how.get("header_row"), name)


def _warn_of_counts(fields: Fields) -> None:
    """Under these names, numbers may also be those of the rows, or a measurement."""
    if fields.is_mapped("count") or fields.table.is_json:
        return
    for name in (name for name in fields.unused() if name in _MAY_BE_COUNTS):
        cells = [scalars.shown(cell) for cell in islice(fields.table.columns[name], 1000)]
        if all(cell.isdecimal() and len(cell) < 7 for cell in cells):
            numbers = list(map(int, cells))
            if set(numbers) - {1} and any(b != a + 1 for a, b in pairwise(numbers)):
                fields.warnings.append(
                    f"each row was read as one case; if `{name}` holds numbers of cases, send the "
                    f"file to a stream of counts with column=count={name}"
                )


def _withdrawals(fields: Fields) -> list[bool]:
    flags = [bool(flag) for flag in fields.read("retracted", scalars.flag)]
    if (rule := fields.mapping.retracted_when) is None:
        return flags
    if (name := fields.named(rule.column)) is None:
        if not fields.table.is_json:
            fields.warnings.append(f"there is no column `{rule.column}` to withdraw cases by")
        return flags

    def plain(value: object) -> str:
        return scalars.identifier(value).casefold().lstrip("0")

    wanted = {value.strip().casefold().lstrip("0") for value in rule.values}
    found = fields.convert(name, fields.use("retracted", name), plain)
    return [flag or value in wanted for flag, value in zip(flags, found, strict=True)]


def _join_date_and_clock(fields: Fields) -> None:
    """Where `time` holds the time of day alone, `date` has the rest."""
    if fields.column("time") == "time" and (name := fields.named("date")):
        clocks = fields.use("time", "time")
        given = (clock.strip() for clock in clocks if isinstance(clock, str) and clock.strip())
        if ":" in next(given, ":")[:3]:
            pairs = zip(fields.use("time", name), clocks, strict=True)
            fields.derive("time", (f"{day} {clock}" if clock else day for day, clock in pairs))


def _refuse_other_places(fields: Fields, stream: StreamConfig) -> bool:
    """Every case would be stored without a place. Returns whether the rows have coordinates."""
    given = [kind for kind, axes in AXES.items() if any(fields.column(axis) for axis in axes)]
    region = fields.column("region")
    if stream.coordinates in given or (stream.map and region):
        return stream.coordinates in given
    row = fields.row(0) if len(fields) else None
    if given:
        east, north = AXES[given[0]]
        detail = f"the rows have {east} and {north}, but the stream's `coordinates` are "
        raise InputError.single(f"{detail}{stream.coordinates}", row, east)
    if region:
        raise InputError.single("the rows give regions, but the stream has no `map`", row, region)
    return False
