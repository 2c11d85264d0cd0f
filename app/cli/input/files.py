"""Files named on the command line, read as a map and a stream."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

from pydantic import BaseModel, ValidationError

from app.cli.failure import CommandError, printable
from app.cli.input import asking
from app.cli.options import Files, Layout
from app.intake.applying import periods as period_columns
from app.intake.applying import steps
from app.intake.applying.observations import Observations, Target
from app.intake.formats import json_rows
from app.intake.formats.detection import plain, read_file
from app.intake.options import for_file, mapping_of, table_answered
from app.intake.problems import InputError, Problem, Problems, counted, of_validation
from app.intake.proposing import dates, sheets
from app.intake.proposing import layout as layouts
from app.intake.proposing.draft import Draft
from app.intake.proposing.proposal import propose
from app.intake.rows.batch import Batch
from app.intake.rows.fields import Fields
from app.intake.rows.maps import adjacency_batch, census_batch, read_map
from app.intake.rows.networks import meta_batch, neighbours_batch, network_batch
from app.intake.rows.places import coordinates_of
from app.intake.table import Reading, Table
from app.intake.values import periods, scalars
from core.config import ConfigError
from core.geography.maps import Map
from core.streams import report_history
from core.streams.calendar import Period
from core.streams.column_mapping import ColumnMapping
from core.streams.feed import MemoryFeed
from core.streams.settings import StreamConfig

Model = TypeVar("Model", bound=BaseModel)
Row = TypeVar("Row")

PROBLEMS_READ = 10_000
REASONS_SHOWN = 10
_ROWS_SHOWN = 4
"""For each reason."""
_MAP_PARTS: dict[str, Callable[[bytes, Map, Reading], Batch[Any]]] = {
    "adjacency": adjacency_batch,
    "network": network_batch,
    "meta_locations": meta_batch,
    "neighbours": neighbours_batch,
}


@contextmanager
def naming(origin: object, document: object = None) -> Iterator[None]:
    """Turn refusals into a message that says which file or option they are about."""
    try:
        yield
    except ValidationError as error:
        raise CommandError(f"{origin}: {of_validation(error.errors(), document)}") from None
    except ConfigError as error:
        raise CommandError(f"{origin}: {error}") from None
    except OSError as error:
        raise CommandError(f"{origin}: {error.strerror}") from None
    except InputError as error:
        raise CommandError(listing(origin, error.problems)) from None


def listing(origin: object, problems: list[Problem] | Problems, total: int = 0) -> str:
    """Each reason once, with its first rows. `total` counts also those that are not given."""
    reasons: dict[tuple[str | None, str], list[int | None]] = defaultdict(list)
    for row, field, detail in islice(problems, PROBLEMS_READ):
        reasons[field, detail].append(row)
    lines = []
    for (field, detail), (row, *others) in islice(reasons.items(), REASONS_SHOWN):
        where = ", ".join(filter(None, [str(origin), f"row {row}" if row else None, field]))
        also = ", ".join(map(str, others[: _ROWS_SHOWN - 1]))
        also += " and more" * (len(others) >= _ROWS_SHOWN)
        lines.append(f"{where}: {detail}" + f" (also row {also})" * bool(also))
    named = sum(min(len(rows), _ROWS_SHOWN) for rows in islice(reasons.values(), REASONS_SHOWN))
    if (total := max(total, len(problems))) > named:
        lines.append(f"{total:,} problems in all")
    return "\n".join(map(printable, lines))


def read_config(model: type[Model], value: str, option: str) -> Model:
    with naming(option):
        inline = value.lstrip().startswith("{")
        document = json_rows.load(plain(os.fsencode(value) if inline else Path(value).read_bytes()))
    with naming(option, document):
        return model.model_validate(document)


def reading(
    layout: Layout, path: Path, stored: ColumnMapping | None = None, **more: object
) -> Reading:
    """`more` holds further settings of a mapping."""
    given: dict[str, Any] = asdict(layout) | more
    settings = {name: value for name, value in given.items() if value is not None}
    columns, format_ = settings.pop("column", ()), settings.pop("format")
    with naming("options"):
        mapping = mapping_of(columns, **settings)
    asked = Reading(mapping, layout.sheet, format_ == "satscan", bounded=False)
    return for_file(asked, path.name, stored)


def load(given: Files) -> tuple[Map | None, MemoryFeed]:
    path = given.counts or given.events
    if path is None or (given.counts and given.events):
        raise CommandError("give either --counts or --events")
    kind: Literal["counts", "events"] = "counts" if given.counts else "events"
    map_, now = _load_map(given), datetime.now(UTC)
    with naming(path):
        table = read_file(path, reading(given.layout, path), kind)
        period = given.period or (_period_of(table, map_, now) if given.counts else None)
    with naming("options"):
        stream = StreamConfig(
            kind=kind,
            map="regions" if map_ else None,
            period=period,
            coordinates=given.coordinates or coordinates_of(Fields(table)),
            timezone=given.timezone,
            clock="data",
            absent=given.absent,
        ).filled(map_)
    with naming(path):
        found = _observations(table, Target(stream, map_, now), path, given.partial)
    rows: Iterable[Any] = report_history.so_far(found.rows) if found.adds else found.rows
    return map_, MemoryFeed(stream, **{kind: rows})


def _observations(table: Table, target: Target, path: Path, partial: bool) -> Observations:
    table = sheets.likeliest(table, target)
    while (proposal := propose(table, target, partial=partial)).questions:
        if any(question.code == "bad_rows" for question in proposal.questions):
            print(listing(path, proposal.found.problems), file=sys.stderr)
        for question in proposal.questions:  # there are no streams to make
            question.answers = [one for one in question.answers if "split" not in dict(one.query)]
        chosen = asking.answers(path, [question.view() for question in proposal.questions])
        table = table_answered(table, chosen)
        partial = partial or ("partial", "true") in chosen
    found = proposal.found
    if not (partial and len(found.rows)):
        found.whole()
    elif found.problems:
        found.warn(f"left out {counted(found.rejected, 'bad row')}")
        print(listing(path, found.problems), file=sys.stderr)
    warn(path, found.warnings)
    return found


def warn(path: Path, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {path.name}: {printable(warning)}", file=sys.stderr)


def _rows(batch: Batch[Row], path: Path) -> Iterable[Row]:
    rows = batch.whole()
    warn(path, batch.warnings)
    return rows


@contextmanager
def _of_map(path: Path) -> Iterator[None]:
    """The readers' advice names `column`, which for these files is another option."""
    try:
        with naming(path):
            yield
    except CommandError as error:
        advice = str(error).replace("with column=", "with --map-column ")
        raise CommandError(advice.replace("with `sheet`", "with --map-sheet")) from None


def _load_map(given: Files) -> Map | None:
    if given.regions is None:
        if given.counts or given.map_parts:
            raise CommandError("--counts and the other files of a map need --regions")
        return None
    layout = given.layout.of_maps(given.map_column)
    with _of_map(path := given.regions):
        asked = reading(replace(layout, sheet=given.map_sheet), path)
        found = read_map(path.read_bytes(), given.coordinates, asked)
    warn(path, found.warnings)
    map_ = Map.of(found.regions, found.coordinates, adjacency=found.adjacency or ())
    for option, path in given.map_parts.items():
        with _of_map(path):
            map_ = with_part(map_, option, path, reading(layout, path))
    return map_


def with_part(map_: Map, option: str, path: Path, asked: Reading) -> Map:
    """The map with the file of one of `Files.map_parts`."""
    if option == "population":
        figures = read_file(path, asked, "population")
        return replace(map_, census=tuple(_rows(census_batch(figures, map_), path)))
    rows: Any = tuple(_rows(_MAP_PARTS[option](path.read_bytes(), map_, asked), path))
    return replace(map_, **{option: rows})


def _period_of(table: Table, map_: Map | None, now: datetime) -> Period:
    """As the first labels show it, in the columns that a stream of days would read."""
    if stated := table.how.get("period"):
        return cast(Period, stated)
    target = Target(
        StreamConfig(kind="counts", map="regions", clock="data").filled(map_), map_, now
    )
    draft = Draft(table, target, table.reading.mapping)
    layouts.wide(draft)
    dates.period(draft)
    fields = Fields(*steps.laid_out(table, draft.plan, target))
    labels, spell = period_columns.labels(fields, None), period_columns.speller(fields, None)
    given = (scalars.shown(spell(value)) for value in (() if labels is None else labels.head(5)))
    first = next((text for text in given if re.search(r"\d", text)), "")
    with suppress(ValueError):  # the row will be refused, with this cause
        first = periods.label(first, "epiweek")
    if re.fullmatch(r"\d{4}-W\d+", first):
        raise CommandError("give --period week (ISO, from Monday) or epiweek (from Sunday)")
    if re.fullmatch(r"\d{4}", first):
        return "year"
    return "month" if re.fullmatch(r"\d{4}[/-]\d\d?", first) else "day"
