"""Options that several commands share."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

Data = Annotated[Path | None, typer.Option(help="The data folder.", show_default="epivigia-data")]
Html = Annotated[
    Path | None, typer.Option(help="Also write a report with maps and charts.", dir_okay=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Unknown = Literal["missing", "zero"]


def _file(help_: str) -> Any:
    return typer.Option(help=help_, exists=True, dir_okay=False)


def _layout(help_: str, **options: Any) -> Any:
    return typer.Option(help=help_, rich_help_panel="Reading files", **options)


def _counts(help_: str) -> Any:
    return typer.Option(help=help_, rich_help_panel="Reading counts")


@dataclass(frozen=True, slots=True)
class Layout:
    """How a file is read, where that cannot be told from the file."""

    column: Annotated[
        list[str] | None, _layout("A field's column, as in time=onset.", metavar="FIELD=NAME")
    ] = None
    preset: Annotated[Literal["sinan"] | None, _layout("The columns of a known export.")] = None
    date_format: Annotated[
        str | None, _layout("day_first, month_first, spreadsheet, year_week, or such as %d/%m/%y.")
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, _layout("What marks decimals.")] = None
    encoding: Annotated[str | None, _layout("If not UTF-8, UTF-16 or Windows-1252.")] = None
    sheet: Annotated[str | None, _layout("Of a file with several tables or layers.")] = None
    format: Annotated[
        Literal["auto", "satscan"], _layout("For SaTScan's files under other names.")
    ] = "auto"
    where: Annotated[
        list[str] | None,
        _layout(
            "Keep rows, as in disease=measles; or leave them out, with !=.", metavar="COLUMN=VALUE"
        ),
    ] = None
    other_regions: Annotated[
        Literal["refuse", "skip", "unplaced"] | None,
        _layout("For rows whose region is not on the map."),
    ] = None
    distant: Annotated[
        Literal["refuse", "keep"] | None, _layout("For dates decades from all the rest.")
    ] = None
    midnight_utc: Annotated[
        Literal["date", "instant", "nearest"] | None,
        _layout("What a time such as 2026-01-05T00:00Z is."),
    ] = None
    repeats: Annotated[
        Literal["refuse", "sum", "drop", "last"] | None,
        _layout("For rows of one cell or id: add them, drop exact copies, or keep the last."),
    ] = None
    recode: Annotated[
        list[str] | None,
        _layout("Read a value as another, as in sex=1=male.", metavar="COLUMN=OLD=NEW"),
    ] = None
    retracted_when: Annotated[
        list[str] | None,
        _layout("A value that withdraws a case, as in status=discarded.", metavar="COLUMN=VALUE"),
    ] = None
    age_bands: Annotated[
        str | None, _layout("The ages at which the stratum's bands begin.", metavar="0,5,18,65")
    ] = None
    lists: Annotated[
        Literal["whole", "new"] | None,
        _layout("Whether a line list with no ids repeats earlier ones, or has new cases only."),
    ] = None
    copies: Annotated[
        Literal["skip", "keep"] | None, _layout("For rows that another source has sent already.")
    ] = None
    ignore: Annotated[
        list[str] | None, _layout("A column that decides nothing.", metavar="COLUMN")
    ] = None
    accept: Annotated[
        list[str] | None, _layout("A question whose doubt is unfounded.", metavar="CODE")
    ] = None
    across: Annotated[
        Literal["period", "region", "stratum"] | None, _counts("What a wide table's headings name.")
    ] = None
    year: Annotated[int | None, _counts("Of weeks or months that have none.")] = None
    cumulative: Annotated[bool | None, _counts("Whether the counts are running totals.")] = None
    falls: Annotated[
        Literal["revise", "zero", "restart"] | None, _counts("For a running total that falls.")
    ] = None
    week_53: Annotated[
        Literal["next", "previous"] | None,
        _counts("Which week takes a week 53 that the calendar lacks."),
    ] = None
    reports: Annotated[
        Literal["add", "replace"] | None, _counts("What a later report date does to a cell.")
    ] = None
    negatives: Annotated[Literal["refuse", "zero"] | None, _counts("For negative counts.")] = None
    totals: Annotated[
        Literal["skip", "keep"] | None, _counts("For a stratum such as total beside its parts.")
    ] = None
    suppressed: Annotated[Unknown | None, _counts("What a count such as <5 is read as.")] = None
    dash: Annotated[Unknown | None, _counts("What the count - is read as.")] = None
    blank: Annotated[Unknown | None, _counts("What a blank count is read as.")] = None

    def of_maps(self, column: list[str] | None) -> "Layout":
        """All other options are those of the observations' file."""
        return Layout(column, None, self.date_format, self.decimal, self.encoding)


@dataclass(frozen=True, slots=True, kw_only=True)
class Files:
    """A map and a stream, for commands that need no server."""

    counts: Annotated[Path | None, _file("Rows of region, period, count.")] = None
    events: Annotated[Path | None, _file("Rows of id, time and a place.")] = None
    regions: Annotated[Path | None, _file("The map: outlines, or id and lat, lon or x, y.")] = None
    adjacency: Annotated[Path | None, _file("Rows of a, b: regions that share a border.")] = None
    network: Annotated[Path | None, _file("Rows of a, b, distance: a network's edges.")] = None
    neighbours: Annotated[Path | None, _file("Lines of regions, each the nearest first.")] = None
    meta_locations: Annotated[Path | None, _file("Lines of a name and its regions.")] = None
    population: Annotated[Path | None, _file("Rows of region, period, population.")] = None
    period: Annotated[
        Literal["day", "week", "epiweek", "month", "year"] | None,
        typer.Option(help="The length of a step.", show_default="as the counts are labelled"),
    ] = None
    coordinates: Annotated[
        Literal["geographic", "planar"] | None,
        typer.Option(help="Which pair to use where a file has both.", show_default="geographic"),
    ] = None
    timezone: Annotated[str, typer.Option(help="Where days begin and end.")] = "UTC"
    absent: Annotated[
        Literal["zero", "missing"],
        typer.Option(help="What a region with no row in a period means."),
    ] = "zero"
    partial: Annotated[
        bool, typer.Option("--partial", help="Leave out the observations' bad rows.")
    ] = False
    layout: Layout
    map_column: Annotated[
        list[str] | None,
        _layout("--column for the files of the map.", metavar="FIELD=NAME"),
    ] = None
    map_sheet: Annotated[str | None, _layout("--sheet for the regions.")] = None

    @property
    def map_parts(self) -> dict[str, Path]:
        """The files that add to the regions, in the order in which they must be read."""
        names = "adjacency", "network", "meta_locations", "neighbours", "population"
        return {name: path for name in names if (path := getattr(self, name))}

    @property
    def paths(self) -> list[Path]:
        named = (self.counts, self.events, self.regions, *self.map_parts.values())
        return [path for path in named if path]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of options, of which typer sees the fields."""

    def flat(target: Any) -> Iterator[inspect.Parameter]:
        for found in inspect.signature(target).parameters.values():
            if is_dataclass(found.annotation):
                yield from flat(found.annotation)
            else:
                yield found.replace(kind=found.KEYWORD_ONLY)

    def call(target: Any, given: dict[str, Any]) -> Any:
        values = {
            name: call(found.annotation, given) if is_dataclass(found.annotation) else given[name]
            for name, found in inspect.signature(target).parameters.items()
        }
        return target(**values)

    @wraps(command)
    def with_fields(**given: Any) -> None:
        call(command, given)

    signature = inspect.Signature(list(flat(command)))
    with_fields.__signature__ = signature  # type: ignore[attr-defined]
    with_fields.__annotations__ = {n: p.annotation for n, p in signature.parameters.items()}
    return with_fields
