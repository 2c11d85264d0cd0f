"""Files named on the command line, read as a map and a stream."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from app.cli.failure import CommandError
from app.intake import dates, json_rows, satscan, table
from app.intake.counts import join_period, read_counts
from app.intake.events import read_events
from app.intake.fields import Batch, Fields
from app.intake.formats import plain, read_table
from app.intake.maps import adjacency_batch, census_batch, read_map
from app.intake.options import mapping_of
from app.intake.places import coordinates_of
from app.intake.problems import InputError, Problem, Problems, of_validation
from core.calendar import Period
from core.config import ConfigError
from core.geometry import Coordinates
from core.mapping import Mapping
from core.maps import Map
from core.monitors.once import MemoryFeed
from core.streams import StreamConfig

Model = TypeVar("Model", bound=BaseModel)
Row = TypeVar("Row")

PROBLEMS_SHOWN = 10


class Paths(NamedTuple):
    counts: Path | None
    events: Path | None
    regions: Path | None
    adjacency: Path | None
    population: Path | None


class Layout(NamedTuple):
    """How a file is laid out, where it cannot be told from the file."""

    column: Sequence[str] | None = None
    preset: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    format: str = "auto"

    def reading(self, path: Path, stored: Mapping | None = None) -> table.Reading:
        with naming("options"):
            mapping = mapping_of(
                self.column or (),
                preset=self.preset,
                date_format=self.date_format,
                decimal=self.decimal,
                encoding=self.encoding,
            )
        mapping = mapping.filled().over(stored and stored.filled())
        is_satscan = self.format == "satscan" or satscan.is_named(path.name)
        return table.Reading(mapping, self.sheet, is_satscan, bounded=False)


class Reading(NamedTuple):
    period: Period | None
    coordinates: Coordinates | None
    timezone: str
    absent: Literal["zero", "missing"]
    negatives: Literal["refuse", "zero"]
    repeats: Literal["refuse", "sum"]
    distant: Literal["refuse", "keep"] = "refuse"
    layout: Layout = Layout()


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


def listing(origin: object, problems: list[Problem] | Problems) -> str:
    lines = [
        ", ".join(filter(None, [str(origin), f"row {row}" if row else None, field])) + f": {detail}"
        for row, field, detail in islice(problems, PROBLEMS_SHOWN)
    ]
    if len(problems) > PROBLEMS_SHOWN:
        lines.append(f"and {len(problems) - PROBLEMS_SHOWN:,} more")
    return "\n".join(map(printable, lines))


def read_config(model: type[Model], value: str, option: str) -> Model:
    with naming(option):
        inline = value.lstrip().startswith("{")
        document = json_rows.load(plain(os.fsencode(value) if inline else Path(value).read_bytes()))
    with naming(option, document):
        return model.model_validate(document)


def load(paths: Paths, reading: Reading) -> tuple[Map | None, MemoryFeed]:
    path = paths.counts or paths.events
    if path is None or (paths.counts and paths.events):
        raise CommandError("give either --counts or --events")
    kind: Literal["counts", "events"] = "counts" if paths.counts else "events"
    map_ = _load_map(paths, reading)
    with naming(path):
        rows = read_table(path.read_bytes(), reading.layout.reading(path), kind)
        period = reading.period or (_period_of(rows) if paths.counts else None)
    with naming("options"):
        stream = StreamConfig(
            kind=kind,
            map="regions" if map_ else None,
            period=period,
            coordinates=reading.coordinates or coordinates_of(Fields(rows)),
            timezone=reading.timezone,
            clock="data",
            absent=reading.absent,
        ).filled(map_)
    now, keep_distant = datetime.now(UTC), reading.distant == "keep"
    with naming(path):
        if paths.events:
            events = read_events(rows, stream, map_, now, keep_distant=keep_distant)
            return map_, MemoryFeed(stream, events=_rows(events, path))
        assert map_ is not None
        counts = read_counts(
            rows,
            stream,
            map_,
            now,
            sum_repeats=reading.repeats == "sum",
            zero_negatives=reading.negatives == "zero",
            keep_distant=keep_distant,
        )
        return map_, MemoryFeed(stream, counts=_rows(counts, path))


def warn(path: Path, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {path.name}: {printable(warning)}", file=sys.stderr)


def printable(text: str) -> str:
    """A file's text gives a terminal no commands."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _rows(batch: Batch[Row], path: Path) -> Iterable[Row]:
    rows = batch.whole()
    warn(path, batch.warnings)
    return rows


def _load_map(paths: Paths, reading: Reading) -> Map | None:
    if paths.regions is None:
        if paths.counts or paths.adjacency or paths.population:
            raise CommandError("--counts, --adjacency and --population need --regions")
        return None
    # Columns, a preset and a sheet are those of the observations' file.
    layout = reading.layout._replace(column=None, preset=None, sheet=None, format="auto")
    with naming(path := paths.regions):
        found = read_map(path.read_bytes(), reading.coordinates, layout.reading(path))
    warn(path, found.warnings)
    map_ = Map.of(found.regions, found.coordinates, adjacency=found.adjacency or ())
    if paths.adjacency:
        with naming(path := paths.adjacency):
            pairs = adjacency_batch(path.read_bytes(), map_, layout.reading(path))
            map_ = replace(map_, adjacency=tuple(_rows(pairs, path)))
    if paths.population:
        with naming(path := paths.population):
            figures = read_table(path.read_bytes(), layout.reading(path), "population")
            map_ = replace(map_, census=tuple(_rows(census_batch(figures, map_), path)))
    return map_


def _period_of(rows: table.Table) -> Period:
    join_period(fields := Fields(rows))
    first = dates.label(str(next(iter(fields.raw("period") or ()), "")).strip())
    if re.fullmatch(r"\d{4}-W\d+", first):
        raise CommandError("give --period week (ISO, from Monday) or epiweek (from Sunday)")
    if re.fullmatch(r"\d{4}", first):
        return "year"
    return "month" if re.fullmatch(r"\d{4}-\d\d?", first) else "day"
