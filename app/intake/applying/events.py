"""Rows of single cases. Only a case's key, time, place, stratum and kept fields are read."""

from contextlib import suppress

import numpy as np
import polars as pl

from app import limits
from app.intake.applying import case_ids, extra_rows, moments
from app.intake.applying.observations import Framed, Observations, Target, may_repeat
from app.intake.problems import ForeignSourceError, InputError, TooLargeError, counted
from app.intake.rows import lifetimes, placing, regions
from app.intake.rows.fields import Fields, each_value
from app.intake.rows.kept import read_kept
from app.intake.rows.places import AXES, read_places
from app.intake.table import JOINER
from app.intake.values import scalars
from core.geography.maps import Map
from core.streams.schemas import SCHEMAS
from core.streams.settings import StreamConfig


def read(fields: Fields, target: Target) -> Observations:
    stream, map_ = target.stream, target.map
    assert stream.coordinates
    _refuse_other_places(fields, stream)
    retracted = _withdrawals(fields)
    time = moments.read(fields, target, retracted)
    x, y = read_places(fields, stream.coordinates, required=False)
    region = regions.read_regions(fields, map_, of_cases=True) if map_ else fields.nulls(pl.String)
    stratum, stamps = fields.strata(), moments.stamps(fields, target, "time", time)
    ids = case_ids.read(fields)
    if not (has_own_ids := ids is not None):
        ids = case_ids.derived(fields, target, retracted, time, x, y, region, stratum, stamps)
    columns = {"source": sources(fields, target), "id": ids, "time": time, "x": x, "y": y}
    columns |= {"region": region.fill_null(_areas(fields, map_, x)), "stratum": stratum}
    columns |= {"retracted": retracted, "kept": read_kept(fields, stream.keep)}
    columns |= {"reported_at": stamps, "cases": _cases(fields)}
    extra_rows.set_aside(fields, "time", "region")
    frame = _placed(fields, _tidy(fields.frame(**columns), stream), map_)
    frame = _each_case(fields, frame).select(*SCHEMAS["events"])
    unplaced = (
        ~pl.col("retracted") & pl.col("x").is_null() & (pl.col("region").is_null() | (not map_))
    )
    if number := frame.select(unplaced.sum()).item():
        cases = counted(number, "case has", "cases have")
        fields.warnings.append(f"{cases} no place: kept, but never part of a cluster")
    reports = frame["source", "id", "reported_at"].filter(may_repeat(frame["id"]))
    if has_own_ids and (number := len(reports) - reports.n_unique()):
        rows = counted(number, "row repeats", "rows repeat")
        fields.warnings.append(f"{rows} the id of an earlier row; the last one holds")
    found = Observations(**vars(fields.batch(Framed(frame))), has_own_ids=has_own_ids)
    if has_own_ids and (aside := ~(fields.is_good | fields.is_bad)).any():
        found.passed_over = pl.DataFrame(columns)["source", "id", "time"].filter(aside).drop_nulls()
    return found


def keys(fields: Fields, target: Target) -> pl.DataFrame:
    """The source, id and time of the rows that have them."""
    found = {"source": sources(fields, target, checked=False), "id": case_ids.read(fields)}
    return pl.DataFrame(found | {"time": moments.read(fields, target)}).drop_nulls()


def sources(fields: Fields, target: Target, checked: bool = True) -> pl.Series:
    found, only = fields.read("source", scalars.text), target.source
    if only is None:
        return found.fill_null("")
    if checked and (found != only).any():
        raise ForeignSourceError(f"these rows may be sent only as the source {only}")
    return found.fill_null(only).set(found != only, None)


def _areas(fields: Fields, map_: Map | None, x: pl.Series) -> pl.Series:
    """On a map, the region of a case with no coordinates. With none, a name that only helps to say
    where an outbreak is. So one that cannot be read costs no case, and no id depends on it."""

    def read(value: object) -> str | None:
        with suppress(ValueError):
            return regions.matched(value, map_) if map_ else scalars.identifier(value)
        return None

    if map_ is None:
        return fields.read("region", read)
    return fields.read("postal_code", read).set(x.is_not_null() & (x != 0), None)


def _withdrawals(fields: Fields) -> pl.Series:
    flags = fields.read("retracted", scalars.flag, kind=pl.Boolean).fill_null(False)
    if (rule := fields.mapping.retracted_when) is None:
        return flags
    if (name := fields.table.named(rule.column)) is None:
        if not fields.table.is_json:
            fields.warnings.append(f"there is no column `{rule.column}` to withdraw cases by")
        return flags
    wanted = {value.strip().casefold().lstrip("0") for value in rule.values}

    def withdraws(value: object) -> bool:
        return scalars.identifier(value).casefold().lstrip("0") in wanted

    found = fields.convert(name, fields.use("retracted", name), withdraws, pl.Boolean)
    return flags | found.fill_null(False)


def _cases(fields: Fields) -> pl.Series:
    """How many each row stands for."""
    if not fields.column("count"):
        return fields.nulls(pl.Int64)
    return fields.numbers("count", scalars.count, kind=pl.Int64, required=True)


def _each_case(fields: Fields, frame: pl.DataFrame) -> pl.DataFrame:
    if not fields.column("count"):
        return frame
    if frame["cases"].sum() > limits.ROWS and fields.table.reading.bounded:
        raise TooLargeError.of_rows_or_cells()
    numbers = frame.filter(pl.col("cases") > 0).with_columns(
        n=pl.int_ranges(1, pl.col("cases") + 1)
    )
    numbered = pl.when(pl.col("n") > 1).then(pl.format("{}" + JOINER + "{}", "id", "n"))
    return numbers.explode("n").with_columns(id=numbered.otherwise("id"))


def _tidy(frame: pl.DataFrame, stream: StreamConfig) -> pl.DataFrame:
    """However much a withdrawal repeats of its case, it is the same. And 0, 0 is what geocoders
    give when they fail."""
    stands = ~pl.col("retracted")
    has_failed = (pl.col("x") == 0) & (pl.col("y") == 0) & (stream.coordinates == "geographic")
    if not frame.select((has_failed | ~stands | pl.col("time").is_null()).any()).item():
        return frame
    return frame.with_columns(
        pl.when(stands & ~has_failed).then(pl.col("x", "y")).name.keep(),
        pl.when(stands).then(pl.col("region", "kept")).name.keep(),
        stratum=pl.when(stands).then("stratum").otherwise(pl.lit("")),
    ).filter(pl.col("retracted") | pl.col("time").is_not_null())


def _placed(fields: Fields, frame: pl.DataFrame, map_: Map | None) -> pl.DataFrame:
    """One that has only a region lies at its centroid."""
    if not map_:
        return frame
    days = moments.day_numbers(frame["time"]).fill_null(1)
    if map_.lives or regions.uninhabited(map_):
        named = frame.with_columns(day=days).drop_nulls("region")
        for place, region, stratum, x, day in named[
            "place", "region", "stratum", "x", "day"
        ].iter_rows():
            why = regions.refusal_of_cases(region, stratum, map_) if x is None else None
            if why := why or (lifetimes.refusal(region, day, day, map_) if map_.lives else None):
                fields.reject(place, "region", why)
    found = placing.locate(frame.select("x", "y").to_numpy(), days.to_numpy(), map_)
    swapped = np.zeros(len(fields), np.bool_)
    swapped[frame["place"].to_numpy()[found.swapped]] = True
    fields.reject(swapped, "lat", placing.SWAPPED)
    if far := int(found.far.sum()):
        fields.warnings.append(f"{counted(far, 'case lies', 'cases lie')} {placing.FAR}")
    nearest = pl.Series([*map_.ids, None]).gather(found.regions)
    frame = frame.with_columns(pl.col("region").fill_null(nearest))
    at = each_value(frame["region"], lambda region: map_.index.get(region), pl.Int64)
    for name, axis in zip("xy", np.where(map_.has_place, map_.places.T, np.nan), strict=True):
        frame = frame.with_columns(
            pl.col(name).fill_null(pl.Series(axis, nan_to_null=True).gather(at))
        )
    return frame.filter(fields.is_good[frame["place"].to_numpy()])


def _refuse_other_places(fields: Fields, stream: StreamConfig) -> None:
    """Every case would be stored without a place."""
    given = [kind for kind, axes in AXES.items() if any(fields.column(axis) for axis in axes)]
    region = fields.column("region")
    if stream.coordinates in given or (stream.map and region):
        return
    row = fields.row(0) if len(fields) else None
    if given:
        east, north = AXES[given[0]]
        detail = f"the rows have {east} and {north}, but the stream's `coordinates` are "
        raise InputError.single(f"{detail}{stream.coordinates}", row, east)
    if region:
        raise InputError.single("the rows give regions, but the stream has no `map`", row, region)
