"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def _file(help_: str) -> Any:
    return typer.Option(help=help_, exists=True, dir_okay=False)


Data = Annotated[Path | None, typer.Option(help="The data folder.", show_default="epivigia-data")]
Counts = Annotated[Path | None, _file("Rows of region, period, count.")]
Events = Annotated[Path | None, _file("Rows of id, time and a place.")]
Regions = Annotated[Path | None, _file("The map: rows of id and lat, lon or x, y.")]
Adjacency = Annotated[Path | None, _file("Rows of a, b: regions that share a border.")]
Population = Annotated[Path | None, _file("Rows of region, period, population.")]
PeriodOption = Annotated[
    Literal["day", "week", "epiweek", "month", "year"] | None,
    typer.Option(help="The length of a step.", show_default="as the counts are labelled"),
]
CoordinatesOption = Annotated[
    Literal["geographic", "planar"] | None,
    typer.Option(help="Which pair to use where a file has both.", show_default="geographic"),
]
Timezone = Annotated[str, typer.Option(help="Where days begin and end.")]
Absent = Annotated[
    Literal["zero", "missing"], typer.Option(help="What a region with no row in a period means.")
]
Negatives = Annotated[Literal["refuse", "zero"], typer.Option(help="For negative counts.")]
Repeats = Annotated[Literal["refuse", "sum"], typer.Option(help="For two rows of one cell.")]


def _layout(help_: str, **options: Any) -> Any:
    return typer.Option(help=help_, rich_help_panel="Reading files", **options)


Distant = Annotated[Literal["refuse", "keep"], _layout("For dates decades from all the rest.")]
Column = Annotated[
    list[str] | None, _layout("A field's column, as in time=onset.", metavar="FIELD=NAME")
]
Preset = Annotated[Literal["sinan"] | None, _layout("The columns of a known export.")]
DateFormat = Annotated[
    str | None, _layout("day_first, month_first, spreadsheet, or a pattern such as %d/%m/%y.")
]
Decimal = Annotated[Literal["point", "comma"] | None, _layout("What marks decimals.")]
Encoding = Annotated[str | None, _layout("If not UTF-8, UTF-16 or Windows-1252.")]
Sheet = Annotated[str | None, _layout("Of a workbook with several tables.")]
Format = Annotated[Literal["auto", "satscan"], _layout("For SaTScan's files under other names.")]
Html = Annotated[
    Path | None, typer.Option(help="Also write a report with maps and charts.", dir_okay=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
