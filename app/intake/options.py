"""A request's or a command's options for reading a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from app.intake.formats import satscan
from app.intake.problems import InputError, of_validation
from app.intake.table import Reading, Table
from core.streams.column_mapping import ColumnMapping


def mapping_of(
    columns: Sequence[str] = (),
    where: Sequence[str] = (),
    recode: Sequence[str] = (),
    retracted_when: Sequence[str] = (),
    age_bands: str | None = None,
    **settings: object,
) -> ColumnMapping:
    """`columns` are `field=column`. A field named again gains a column, and `field=` has none.

    `where` holds `column=value` and `column!=value`, `recode` holds `column=old=new`, and
    `retracted_when` holds `column=value`. `age_bands` are numbers with commas between them.
    """
    named: dict[str, list[str]] = {}
    for pair in columns:
        field, equals, name = pair.partition("=")
        if not equals:
            raise InputError.single("must be field=column, such as time=onset", field="column")
        named[field.strip()] = [*named.get(field.strip(), ()), name] if name else []
    conditions: dict[str, dict[str, list[str]]] = {"where": {}, "where_not": {}}
    for pair in where:
        name, equals, value = pair.partition("=")
        if not equals:
            detail = "must be column=value or column!=value, such as disease=measles"
            raise InputError.single(detail, field="where")
        kind = "where_not" if name.endswith("!") else "where"
        conditions[kind].setdefault(name.removesuffix("!").strip(), []).append(value)
    codes: dict[str, dict[str, str]] = {}
    for name, old, new in _parts(recode, "recode", "column=old=new"):
        codes.setdefault(name.strip(), {})[old] = new
    document = {"columns": named, **conditions, "recode": codes, **settings}
    if rule := _parts(retracted_when, "retracted_when", "column=value"):
        if len({name for name, _ in rule}) > 1:
            raise InputError.single("takes the values of one column", field="retracted_when")
        document["retracted_when"] = {"column": rule[0][0], "values": [value for _, value in rule]}
    if age_bands:
        document["age_bands"] = age_bands.split(",")
    try:
        return ColumnMapping.model_validate(document)
    except ValidationError as error:
        raise of_validation(error.errors(), document) from None


def _parts(texts: Sequence[str], option: str, form: str) -> list[list[str]]:
    found = [text.split("=", form.count("=")) for text in texts]
    if any(len(parts) <= form.count("=") for parts in found):
        raise InputError.single(f"must be {form}", field=option)
    return found


_REPEATED = ("column", "where", "recode", "retracted_when", "ignore", "accept")


def mapping_of_query(query: Iterable[tuple[str, str]]) -> ColumnMapping:
    """Of the options among a request's parameters. It passes over the others."""
    given: dict[str, Any] = {}
    for name, value in query:
        if name in _REPEATED:
            given.setdefault("columns" if name == "column" else name, []).append(value)
        elif name in ColumnMapping.model_fields:
            given[name] = value
    return mapping_of(**given)


def answered(reading: Reading, query: Iterable[tuple[str, str]]) -> Reading:
    """With the options of some answers, which outrank those that it has."""
    given = mapping_of_query(query).filled()
    asked, sheet = reading.asked and given.over(reading.asked), given.sheet or reading.sheet
    return replace(reading, mapping=given.over(reading.mapping), asked=asked, sheet=sheet)


def table_answered(table: Table, query: Iterable[tuple[str, str]]) -> Table:
    reading = answered(table.reading, query)
    if reading.sheet in table.sheets:
        return table.sheets[reading.sheet](reading)
    return replace(table, reading=reading)


def for_file(asked: Reading, name: str, stored: ColumnMapping | None = None) -> Reading:
    """The options that were given outrank the stream's mapping."""
    mapping = asked.mapping.filled().over(stored and stored.filled())
    return replace(
        asked,
        mapping=mapping,
        asked=asked.mapping,
        sheet=asked.sheet or mapping.sheet,
        satscan=asked.satscan or satscan.is_named(name),
    )
