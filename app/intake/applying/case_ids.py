"""A case's key: from one column, from several, or from what its row holds."""

import hashlib
from contextlib import suppress

import polars as pl

from app.intake.applying import moments
from app.intake.applying.observations import Target
from app.intake.rows.fields import Fields, each_value
from app.intake.table import JOINER
from app.intake.values import dates, scalars

DERIVED = (
    "there is no id column, so each case is known by its time, place, stratum, report date and "
    "repeat number; send the whole list each time, or give ids, which also allow corrections"
)


def read(fields: Fields) -> pl.Series | None:
    """None for a line list that has none."""
    names = fields.columns("id")
    if not (names or fields.lacking("id") or (fields.table.is_json and not fields.is_mapped("id"))):
        return None
    if len(names) < 2:
        return fields.read("id", whole, required=True, at_once=_plain)

    def part(value: object) -> str:
        """The same, however a spreadsheet has saved its dates and leading zeros."""
        if (text := whole(value)).isdigit():
            return text.lstrip("0") or "0"
        day = dates.as_day(text, fields.mapping.date_format)
        return f"{day:%Y%m%d}" if day else text.replace("%", "%25").replace(JOINER, "%2F")

    def digits(column: pl.Series) -> pl.Series:
        text = column.cast(pl.String)
        return text.str.extract(r"^0*([0-9]{1,100})$")

    parts = [
        fields.convert(name, fields.use("id", name), part, required=True, at_once=digits)
        for name in names
    ]
    return pl.select(pl.concat_str(*parts, separator=JOINER)).to_series()


def _plain(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    is_plain = text.str.contains(r"^[A-Za-z0-9_/-]{1,100}$") & text.str.contains("[0-9]")
    return text if is_plain.all() else text.set(~is_plain, None)


def whole(value: object) -> str:
    if (found := scalars.identifier(value)).casefold() in scalars.NOT_AVAILABLE:
        raise ValueError("is required")
    return found


def derived(
    fields: Fields, target: Target, retracted: pl.Series, time: pl.Series, *others: pl.Series
) -> pl.Series:
    """From values as they were read, so that no id depends on how the file was saved.

    Among equal rows the withdrawals are numbered last, so that each undoes a case sent earlier. In
    a list of new cases, an id also tells its file, since another file may have an equal row.
    """
    fields.warnings += [DERIVED] * (fields.mapping.lists is None)
    if retracted.any() and (raw := moments.raw(fields)) is not None:
        times = moments.times_of(fields, target)

        def own_time(value: object) -> int | None:
            with suppress(ValueError):
                return times.time(value)
            return None

        time = time.fill_null(each_value(raw, own_time, pl.Int64))
    rows = pl.DataFrame({str(number): column for number, column in enumerate((time, *others))})
    different = rows.unique()
    salt = b""
    if fields.mapping.lists == "new":
        for column in fields.table.columns.values():
            salt = hashlib.blake2b(salt + column.to_frame("cells").write_csv().encode()).digest()
    digests = [
        hashlib.blake2b(salt + repr(row).encode(), digest_size=8).hexdigest()
        for row in different.iter_rows()
    ]
    different = different.with_columns(digest=pl.Series(digests, dtype=pl.String))
    rows = rows.join(different, rows.columns, nulls_equal=True, maintain_order="left")
    number = pl.col("retracted").cast(pl.Int8).rank("ordinal").over("digest")
    ids = rows.with_columns(retracted=retracted).select(pl.format("{}-{}", "digest", number))
    return ids.to_series()
