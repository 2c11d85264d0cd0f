"""A request's or a command's options for reading a file."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import ValidationError

from app.intake.formats import satscan
from app.intake.problems import InputError, of_validation
from app.intake.table import Reading
from core.streams.column_mapping import ColumnMapping


def mapping_of(
    columns: Sequence[str], where: Sequence[str] = (), **settings: object
) -> ColumnMapping:
    """`columns` are `field=column`. A field named again gains a column, and `field=` has none.

    `where` holds `column=value` and `column!=value`.
    """
    named: dict[str, list[str]] = {}
    for pair in columns:
        field, equals, name = pair.partition("=")
        if not equals:
            raise InputError.single("must be field=column, such as time=onset", field="column")
        named.setdefault(field.strip(), []).extend([name] if name else [])
    conditions: dict[str, dict[str, list[str]]] = {"where": {}, "where_not": {}}
    for pair in where:
        name, equals, value = pair.partition("=")
        if not equals:
            detail = "must be column=value or column!=value, such as disease=measles"
            raise InputError.single(detail, field="where")
        kind = "where_not" if name.endswith("!") else "where"
        conditions[kind].setdefault(name.removesuffix("!").strip(), []).append(value)
    document = {"columns": named, **conditions, **settings}
    try:
        return ColumnMapping.model_validate(document)
    except ValidationError as error:
        raise of_validation(error.errors(), document) from None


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
