"""SaTScan's case, population and coordinate files: values between spaces, with no header."""

import io
import re
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime
from functools import lru_cache, partial

from app import limits
from app.intake.formats import grid
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.table import DEFAULT, JOINER, GridRow, Reading, Subject, Table

_COLUMNS: dict[Subject | None, tuple[str, ...]] = {
    "counts": ("region", "count", "period", "stratum"),
    "population": ("region", "period", "population", "stratum"),
    "regions": ("id", "lat", "lon"),
}
_NUMBER = rb"[+-]?[\d.]+"
_FIRST_LINE: dict[Subject | None, bytes] = {
    "counts": rb"\d+[ \t]+(\d\d?[/-]){0,2}\d{4}([/-]\d\d?){0,2}([ \t]+\S+)*",
    "population": rb"(\d\d|(\d\d?[/-]){0,2}\d{4}([/-]\d\d?){0,2})[ \t]+[\d.]+([ \t]+\S+)*",
    "regions": _NUMBER + rb"[ \t]+" + _NUMBER,
}
_DATE = re.compile(r"(\d{1,4})(?:[/.*-](\d{1,4})(?:[/.*-](\d{1,4}))?)?", re.ASCII)


def is_named(file_name: str) -> bool:
    suffixes = ".cas", ".pop", ".geo", ".nwk", ".nbr", ".met"
    return file_name.lower().removesuffix(".gz").endswith(suffixes)


def resembles(utf8: bytes, subject: Subject | None) -> bool:
    pattern = _FIRST_LINE.get(subject)
    return bool(
        pattern and re.match(rb"\s*\S+[ \t]+" + pattern + rb"[ \t]*([\r\n]|$)", utf8[:1000])
    )


def table(
    utf8: bytes,
    subject: Subject | None,
    reading: Reading = DEFAULT,
    *,
    near_year: int | None = None,
    only_period: str | None = None,
) -> Table:
    """The file as the table that the usual readers take. Covariates make the stratum.

    A year of two digits is the one nearest to `near_year`, such as the middle of a study period.
    `only_period` is the label for all cases of a file that has no column of times.
    """
    if subject not in _COLUMNS:
        raise InputError.single("SaTScan's files are read as counts, populations or regions alone")
    if reading.bounded and max(utf8.count(b"\n"), utf8.count(b"\r")) > limits.ROWS:
        raise TooLargeError.of_rows_or_cells()
    names = _COLUMNS[subject]
    found = Table(reading, repeats_add=True)
    found.how["format"] = "satscan"
    short_years: set[int] = set()
    near = near_year or datetime.now(UTC).year - 40
    label = lru_cache(20_000)(partial(_label, near, subject == "population", short_years.add))
    grid.fill(found, names, _rows(utf8, found, names, label, only_period))
    if "stratum" in names and not found.columns["stratum"].count():
        del found.columns["stratum"]
    if short_years and near_year is None:
        span = f"{min(short_years)} to {max(short_years)}"
        found.warnings.append(f"years of two digits were read as {span}")
    return found


def _rows(
    utf8: bytes,
    found: Table,
    names: tuple[str, ...],
    label: Callable[[str], str],
    only_period: str | None,
) -> Iterator[GridRow]:
    width = 0
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(utf8), "utf-8"), 1):
        if not (cells := line.strip("\x1a").split(maxsplit=limits.COLUMNS)):
            continue
        row = [*cells[:2], only_period, *cells[2:]] if only_period else list(cells)
        field = None
        try:
            if len(row) < 3 or (len(row) > 3 and "stratum" not in names):
                needed = ", ".join(names[:3])
                raise ValueError(f"has {counted(len(cells), 'value')}, but needs {needed}")
            if len(row) != (width := width or len(row)):
                raise ValueError(f"has {len(row) - 3} covariates, but the first row {width - 3}")
            if "period" in names and not only_period:
                field, place = "period", names.index("period")
                row[place] = label(row[place])
        except ValueError as error:
            found.problems.add([number], field, str(error))
            found.unsplit[number] = list(cells)
        else:
            yield number, [*row[:3], JOINER.join(row[3:])][: len(names)]


def _label(near: int, is_census: bool, note_short: Callable[[int], None], text: str) -> str:
    """The year comes first, unless it has four digits and comes last. The day never does."""
    wanted = "must be a date as Y, Y/M, Y/M/D, M/Y or M/D/Y; SaTScan never puts the day first"
    if not (found := _DATE.fullmatch(text)):
        raise ValueError(wanted)
    parts = [part for part in found.groups() if part]
    if len(parts[-1]) == 4:
        parts.insert(0, parts.pop())
    year, *rest = map(int, parts)
    if len(parts[0]) == 2:
        year += round((near - year) / 100) * 100
        note_short(year)
    elif len(parts[0]) != 4:
        raise ValueError(wanted)
    if is_census and len(rest) == 1:
        rest.append(15)
    try:
        day = date(year, *[*rest, 1, 1][:2])
    except ValueError:
        raise ValueError(wanted) from None
    return day.isoformat()[: 4 + 3 * len(rest)]
