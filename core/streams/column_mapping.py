"""The plan of a table: which column is which field, and which rows are cases."""

import codecs
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from core.config import Config

FieldName = Literal[
    "id",
    "time",
    "time_of_day",
    "period",
    "region",
    "postal_code",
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
    "begins",
    "ends",
    "succeeds",
    "a",
    "b",
    "distance",
]
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]

DATE_ORDERS = ("day_first", "month_first", "spreadsheet", "year_week")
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
Axis = Literal["period", "region", "stratum"]
Unknown = Literal["missing", "zero"]
Falls = Literal["revise", "zero", "restart"]
OtherRegions = Literal["refuse", "skip", "unplaced"]
Midnight = Literal["date", "instant", "nearest"]
Repeats = Literal["refuse", "sum", "drop", "last"]
Value = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Conditions = Annotated[
    dict[Text, Value | Annotated[list[Value], Field(min_length=1, max_length=100)]],
    Field(max_length=20),
]

_SEVERAL = ("id", "stratum", "period", "region", "time", "count", "reported_at")
"""The first four are joined from their columns. The others take the first that is given."""


class Withdrawal(Config):
    """The values of a column that withdraw a case."""

    column: Text
    values: list[Text] = Field(min_length=1, max_length=100)


class ColumnMapping(Config):
    """Which column is which field, and how its dates, numbers and text are written."""

    preset: Preset | None = Field(None, description="Defaults for the other settings.")
    columns: dict[FieldName, Text | Annotated[list[Text], Field(max_length=10)]] = Field(
        {}, description="Each field's column, or its parts' columns, or `[]` for none."
    )
    retracted_when: Withdrawal | None = Field(None, description="Values that withdraw a case.")
    date_format: DateFormat | None = Field(
        None, description="`day_first`, `month_first`, `spreadsheet`, `year_week` or a pattern."
    )
    decimal: DecimalMark | None = None
    encoding: Encoding | None = None
    sheet: Text | None = Field(None, description="Of a workbook with several tables.")
    where: Conditions = Field({}, description="Keep the rows with one of each column's values.")
    where_not: Conditions = Field({}, description="Leave out the rows with any of these values.")
    split: Text | None = Field(None, description="A column whose every value gets a stream.")
    other_regions: OtherRegions | None = Field(
        None, description="For rows whose region is not on the map. Only a case can be `unplaced`."
    )
    distant: Literal["refuse", "keep"] | None = Field(
        None, description="For dates decades from all the rest."
    )
    midnight_utc: Midnight | None = Field(
        None,
        description="What a time at midnight with a zone stands for. `nearest` takes any time as "
        "the date of the nearest midnight.",
    )
    replace: bool | None = Field(
        None, description="Each file is all that its source has for the dates that it spans."
    )
    across: Axis | None = Field(None, description="What the headings of a wide table name.")
    year: int | None = Field(None, ge=1800, le=8999, description="Of weeks or months with none.")
    cumulative: bool | None = Field(None, description="Whether the counts are running totals.")
    falls: Falls | None = Field(None, description="For a running total that falls.")
    repeats: Repeats | None = Field(
        None,
        description="For rows of one cell or one id: add them, drop copies, or keep the last.",
    )
    reports: Literal["add", "replace"] | None = Field(
        None, description="What a cell's row does to those with earlier report dates."
    )
    negatives: Literal["refuse", "zero"] | None = Field(None, description="For negative counts.")
    totals: Literal["skip", "keep"] | None = Field(
        None, description="For a stratum such as `total` beside its parts."
    )
    suppressed: Unknown | None = Field(None, description="What a count such as `<5` is read as.")
    dash: Unknown | None = Field(None, description="What the count `-` is read as.")
    blank: Unknown | None = Field(None, description="What a blank count is read as.")
    week_53: Literal["next", "previous"] | None = Field(
        None, description="The week that takes in a week 53 which the stream's calendar lacks."
    )
    recode: dict[Text, Annotated[dict[Value, Value], Field(max_length=1000)]] = Field(
        {}, max_length=20, description="For each column, values and what they are read as."
    )
    age_bands: list[Annotated[int, Field(ge=0, le=150)]] = Field(
        [], max_length=50, description="The ages at which the bands of a stratum begin."
    )
    lists: Literal["whole", "new"] | None = Field(
        None, description="Whether a line list with no ids repeats the cases of earlier ones."
    )
    copies: Literal["skip", "keep"] | None = Field(
        None, description="For rows that another source has sent already."
    )
    ignore: list[Text] = Field([], max_length=1000, description="Columns that decide nothing.")
    accept: list[Text] = Field(
        [], max_length=50, description="The codes of doubts that are unfounded."
    )
    seen: Conditions = Field(
        {}, description="The values so far of each column that decides who is a case."
    )

    @model_validator(mode="after")
    def _one_column_each(self) -> Self:
        for field, names in self.columns.items():
            if isinstance(names, list) and len(names) > 1 and field not in _SEVERAL:
                raise ValueError(
                    f"`{field}` takes one column; only {', '.join(_SEVERAL)} take more"
                )
        return self

    def over(self, base: "ColumnMapping | None") -> "ColumnMapping":
        """These settings, and `base`'s where none is given."""
        if base is None:
            return self
        given = {name: value for name, value in self if value not in (None, [])}
        given |= {n: getattr(base, n) | value for n, value in self if isinstance(value, dict)}
        given |= {
            n: [*dict.fromkeys(getattr(base, n) + getattr(self, n))] for n in ("ignore", "accept")
        }
        return base.model_copy(update=given)

    def names(self, field: str) -> list[str]:
        """The columns that it gives for a field."""
        found = self.columns.get(field, [])  # type: ignore[call-overload]
        return [found] if isinstance(found, str) else list(dict.fromkeys(found))

    def reading(self, field: str, *names: str) -> Self:
        """With these columns for the field."""
        return self.model_copy(update={"columns": self.columns | {field: list(names)}})

    def conditions(self) -> Iterator[tuple[str, list[str], bool]]:
        """Each column of `where` or `where_not`, its values, and whether those are wanted."""
        for conditions, is_wanted in (self.where, True), (self.where_not, False):
            for name, values in conditions.items():
                yield name, [values] if isinstance(values, str) else values, is_wanted

    def other_columns(self) -> list[str]:
        """Those that it names for anything but a field."""
        withdrawing = [self.retracted_when.column] if self.retracted_when else []
        return [
            *self.where,
            *self.where_not,
            *filter(None, [self.split]),
            *withdrawing,
            *self.ignore,
        ]

    def only_for_counts(self) -> str | None:
        """A setting that is given, and that single cases cannot have."""
        names = (
            "across",
            "year",
            "cumulative",
            "falls",
            "reports",
            "suppressed",
            "dash",
            "blank",
            "week_53",
        )
        return next((name for name in names if getattr(self, name)), None)

    @property
    def date_pattern(self) -> str | None:
        """The `date_format`, if it is one for `strptime`."""
        return None if self.date_format in DATE_ORDERS else self.date_format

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
