"""Rows that have been read, as CSV with the API's own names, which reads back as the same rows."""

from typing import Any

import polars as pl

from app.intake.rows.fields import each_value
from app.intake.rows.kept import PREFIX
from app.intake.rows.places import AXES
from core.streams import calendar
from core.streams.settings import StreamConfig

_MOMENT = "%Y-%m-%dT%H:%M:%S%.f"


def body(rows: pl.DataFrame, stream: StreamConfig, adds: bool) -> tuple[bytes, dict[str, Any]]:
    """With the options that keep what was decided for the file from being decided again."""
    options: dict[str, Any] = {"encoding": "utf-8", "decimal": "point", "repeats": "last"}
    options |= {"mapping": "none", "distant": "keep", "midnight_utc": "instant"}
    if stream.kind == "events":
        columns = _of_cases(rows, stream)
    else:
        labels = each_value(rows["period"], lambda period: calendar.label(period, stream.unit))
        columns = {"region": rows["region"], "period": labels, "count": rows["cases"]}
        columns |= _given(expected=rows["expected"], population=rows["population"])
        options |= {
            "cumulative": "false",
            "reports": "add" if adds else "replace",
            "blank": "missing",
            "totals": "keep",
        }
    for name in {"stratum", "source"}.intersection(rows.columns):
        columns |= {name: rows[name].replace("", None)} if (rows[name] != "").any() else {}
    if "reported_at" in rows.columns and (adds or rows["reported_at"].count()):
        columns["reported_at"] = _written(rows["reported_at"], f"{_MOMENT}Z")
    options["column"] = [f"{name}={name}" for name in columns if not name.startswith(PREFIX)]
    return pl.DataFrame(columns).write_csv(float_scientific=False).encode(), options


def _of_cases(rows: pl.DataFrame, stream: StreamConfig) -> dict[str, pl.Series]:
    has_clock = (rows["time"] % calendar.DAY != 0).any()
    columns = {"id": rows["id"], "time": _written(rows["time"], _MOMENT if has_clock else "%F")}
    if "retracted" not in rows.columns:  # only the keys of cases
        return columns
    east, north = AXES[stream.coordinates or "geographic"]
    if rows["x"].count() or not stream.map:
        columns |= {east: rows["x"], north: rows["y"]}
    columns |= _given(
        region=rows["region"], retracted=rows["retracted"].set(~rows["retracted"], None)
    )
    if rows["kept"].count():
        kept = rows["kept"].str.json_decode(pl.Struct(dict.fromkeys(stream.keep, pl.String)))
        columns |= {PREFIX + name: kept.struct.field(name) for name in stream.keep}
    return columns


def _given(**columns: pl.Series) -> dict[str, pl.Series]:
    return {name: column for name, column in columns.items() if column.count()}


def _written(times: pl.Series, pattern: str) -> pl.Series:
    different = times.unique().drop_nulls()
    texts = different.cast(pl.Datetime("us")).dt.to_string(pattern)
    return times.replace_strict(different, texts, default=None, return_dtype=pl.String)
