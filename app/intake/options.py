"""A request's or a command's options for reading a file."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import ValidationError

from app.intake.formats import satscan
from app.intake.problems import InputError, of_validation
from app.intake.table import Reading
from core.streams.column_mapping import ColumnMapping


def mapping_of(columns: Sequence[str], **settings: str | None) -> ColumnMapping:
    """`columns` are `field=column`. A field named again gains a column, and `field=` has none."""
    named: dict[str, list[str]] = {}
    for pair in columns:
        field, equals, name = pair.partition("=")
        if not equals:
            raise InputError.single("must be field=column, such as time=onset", field="column")
        named.setdefault(field.strip(), []).extend([name] if name else [])
    document = {"columns": named, **settings}
    try:
        return ColumnMapping.model_validate(document)
    except ValidationError as error:
        raise of_validation(error.errors(), document) from None


def for_file(asked: Reading, name: str, stored: ColumnMapping | None = None) -> Reading:
    """The options that were given outrank the stream's mapping."""
    mapping = asked.mapping.filled().over(stored and stored.filled())
    return replace(asked, mapping=mapping, satscan=asked.satscan or satscan.is_named(name))
