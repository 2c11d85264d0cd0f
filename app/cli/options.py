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
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
