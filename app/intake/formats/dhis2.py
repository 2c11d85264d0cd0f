"""DHIS2's answers in JSON: analytics, with `headers` and `rows`, and sets of `dataValues`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from app.intake.formats import grid, json_rows
from app.intake.headings import heading
from app.intake.problems import InputError, code
from app.intake.table import Reading, Table, column_of
from core.streams.column_mapping import ColumnMapping

NAMES = ("dhis2",)

_OBJECT = re.compile(rb"\s*\{")
_KEY = re.compile(rb'"(headers"\s*:\s*\[\s*\{|dataValues"\s*:\s*\[)')
_VALUE_KEYS = {"dataElement": "dx", "period": "pe", "orgUnit": "ou", "categoryOptionCombo": "co"}
_COLUMNS = {
    "region": ("ou",),
    "period": ("pe",),
    "count": ("value",),
    "stratum": ("co",),
    "id": ("psi", "event"),
    "time": ("eventdate", "occurreddate"),
}
_PERIODS = {
    "week": re.compile(r"(\d{4})W(\d\d?)"),
    "epiweek": re.compile(r"(\d{4})SunW(\d\d?)"),
    "month": re.compile(r"(\d{4})(\d\d)"),
}
_OTHER_PERIOD = re.compile(r"\d{4}(\d\dB|[A-Z][A-Za-z]{0,8}\d{0,2})")


def recognises(data: bytes) -> bool:
    return bool(_OBJECT.match(data) and _KEY.search(data)) and not json_rows.has_lines(data)


def read(data: bytes, reading: Reading) -> Table:
    document = json_rows.load(data, reading.bounded)
    if isinstance(values := document.get("dataValues"), list):
        names, rows = _of_values(document, values)
    elif isinstance(document.get("headers"), list) and isinstance(document.get("rows"), list):
        names = [str(_object(header).get("name", "")) for header in document["headers"]]
        rows = (row if isinstance(row, list) else [row] for row in document["rows"])
    else:
        return json_rows.read(data, reading)
    table = grid.fill(Table(reading, how={"format": "dhis2"}), names, enumerate(rows, 1))
    about = _object(document.get("metaData"))
    _add_filters(table, _object(about.get("dimensions")))
    _add_names(table, about)
    if "pe" in table.columns:
        table.columns["pe"] = _labelled(table)
    pager = _object(about.get("pager") or document.get("pager"))
    pages = pager.get("pageCount")
    if pager.get("isLastPage") is False or (isinstance(pages, int) and pages > 1):
        table.doubts["one_page"] = (
            "this is one page of several, so rows are lacking; ask DHIS2 with paging=false"
        )
    usual: dict[str, Any] = {
        field: name
        for field, names_ in _COLUMNS.items()
        for name in names_
        if name in table.columns
    }
    mapping = reading.mapping.over(ColumnMapping(columns=usual, decimal="point"))
    table.reading = replace(reading, mapping=mapping)
    return table


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _of_values(
    document: dict[str, Any], values: list[Any]
) -> tuple[list[str], Iterator[list[Any]]]:
    """Under the names of analytics. A set may state one period and unit for all its values.

    One that was deleted is 0, and so replaces what was sent before.
    """
    rows = (
        [value.get(key, document.get(key)) for key in _VALUE_KEYS]
        + ["0" if value.get("deleted") else value.get("value")]
        for value in map(_object, values)
    )
    return [*_VALUE_KEYS.values(), "value"], rows


def _add_filters(table: Table, dimensions: dict[str, Any]) -> None:
    """A dimension that was asked for as a filter is in no row: each is a sum over its items."""
    for name in ("pe", "ou") if "value" in table.columns else ():
        if name not in table.columns and isinstance(items := dimensions.get(name), list) and items:
            if len(items) > 1:
                raise InputError.single(
                    f"DHIS2 has added up {len(items)} items of `{name}`; ask for it with "
                    f"dimension={name}:… and not as a filter"
                )
            table.columns[name] = column_of(items * len(table.rows))


def _add_names(table: Table, about: dict[str, Any]) -> None:
    """Units come as their UIDs, and a map may know them by their codes or their names."""
    items = {uid: {"name": name} for uid, name in _object(about.get("names")).items()}
    items |= {uid: _object(item) for uid, item in _object(about.get("items")).items()}
    mapping = table.reading.mapping
    asked = {heading(name) for field in mapping.columns for name in mapping.names(field)}
    for key in ("name", "code") if "ou" in table.columns else ():
        if f"ou{key}" in asked - table.columns.keys():
            units = table.columns["ou"]
            table.columns[f"ou{key}"] = column_of(items.get(str(u), {}).get(key, "") for u in units)


def _labelled(table: Table) -> pl.Series:
    """In the calendar's spelling. Days and years need no change."""
    labels: dict[str, str] = {}
    for row, text in zip(table.rows, map(str, table.columns["pe"]), strict=True):
        if text in labels:
            continue
        labels[text] = text
        for unit, pattern in _PERIODS.items():
            if found := pattern.fullmatch(text):
                labels[text] = f"{found[1]}-{'W' * (unit != 'month')}{found[2]:0>2}"
                if table.how.setdefault("period", unit) != unit:
                    detail = "the periods are of several kinds, and so overlap; ask for one kind"
                    raise InputError.single(detail, row, "pe")
        if labels[text] == text and _OTHER_PERIOD.fullmatch(text):
            raise InputError.single(
                f"no stream counts by periods such as {code(text)}; ask DHIS2 for days, weeks from "
                "Monday or Sunday, months or years",
                row,
                "pe",
            )
    return column_of(labels[str(text)] for text in table.columns["pe"])
