"""How a stream's senders lay out their tables."""

import codecs
import re
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from core.config import Config

FieldName = Literal[
    "id",
    "time",
    "period",
    "region",
    "lat",
    "lon",
    "x",
    "y",
    "count",
    "expected",
    "population",
    "stratum",
    "source",
    "reported_at",
    "retracted",
    "name",
    "a",
    "b",
]
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]

DATE_ORDERS = ("day_first", "month_first", "spreadsheet")
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}


def _date_format(pattern: str) -> str:
    if pattern not in DATE_ORDERS:
        example = datetime(2024, 11, 23, tzinfo=UTC)
        try:
            found = datetime.strptime(example.strftime(pattern), pattern).date()  # noqa: DTZ007
        except (ValueError, re.error):
            found = None
        if found != example.date():
            raise ValueError(
                f"must be {', '.join(DATE_ORDERS)}, or a pattern with a day, a month and a year, "
                "such as %d/%m/%y"
            )
    return pattern


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
        if codecs.lookup(name).name not in _NOT_CHARSETS:
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError("not an encoding such as utf-8, windows-1252 or shift_jis")


DateFormat = Annotated[Text, AfterValidator(_date_format)]
Encoding = Annotated[Text, AfterValidator(_encoding)]
DecimalMark = Literal["point", "comma"]
Preset = Literal["sinan"]


class Withdrawal(Config):
    """The values of a column that withdraw a case."""

    column: Text
    values: list[Text] = Field(min_length=1, max_length=100)


class ColumnMapping(Config):
    """Which column is which field, and how its dates, numbers and text are written."""

    preset: Preset | None = Field(None, description="Defaults for the other settings.")
    columns: dict[FieldName, Text | Annotated[list[Text], Field(max_length=10)]] = Field(
        {}, description="Each field's column: several for `id` or `stratum`, or `[]` for none."
    )
    retracted_when: Withdrawal | None = Field(None, description="Values that withdraw a case.")
    date_format: DateFormat | None = Field(
        None, description="`day_first`, `month_first`, `spreadsheet` or a `strptime` pattern."
    )
    decimal: DecimalMark | None = None
    encoding: Encoding | None = None

    @model_validator(mode="after")
    def _one_column_each(self) -> Self:
        for field, names in self.columns.items():
            if isinstance(names, list) and len(names) > 1 and field not in ("id", "stratum"):
                raise ValueError(f"`{field}` takes one column; only `id` and `stratum` take more")
        return self

    def over(self, base: "ColumnMapping | None") -> "ColumnMapping":
        """These settings, and `base`'s where none is given."""
        if base is None:
            return self
        given = {name: value for name, value in self if value}
        return base.model_copy(update=given | {"columns": base.columns | self.columns})

    def filled(self) -> "ColumnMapping":
        return self.over(PRESETS[self.preset]) if self.preset else self


PRESETS: dict[Preset, ColumnMapping] = {
    # A notification's number is unique only with its date and the municipality that notified.
    "sinan": ColumnMapping(
        columns={
            "id": ["NU_NOTIFIC", "DT_NOTIFIC", "ID_MUNICIP"],
            "time": "DT_SIN_PRI",
            "region": "ID_MN_RESI",
        },
        retracted_when=Withdrawal(column="CLASSI_FIN", values=["5"]),
        date_format="day_first",
    )
}
