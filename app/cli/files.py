"""Files named on the command line, read as a map and a stream."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from app.cli.failure import CommandError
from app.intake import json_rows
from app.intake.counts import read_counts
from app.intake.events import read_events
from app.intake.fields import Batch, Fields
from app.intake.formats import plain, read_table
from app.intake.maps import read_adjacency, read_census, read_map
from app.intake.places import coordinates_of
from app.intake.problems import InputError, of_validation
from app.intake.table import Table
from core.calendar import Period
from core.config import ConfigError
from core.geometry import Coordinates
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


class Reading(NamedTuple):
    period: Period | None
    coordinates: Coordinates | None
    timezone: str
    absent: Literal["zero", "missing"]
    negatives: Literal["refuse", "zero"]
    repeats: Literal["refuse", "sum"]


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
        lines = [
            ", ".join(filter(None, [str(origin), f"row {row}" if row else None, field]))
            + f": {detail}"
            for row, field, detail in error.problems[:PROBLEMS_SHOWN]
        ]
        if len(error.problems) > PROBLEMS_SHOWN:
            lines.append(f"and {len(error.problems) - PROBLEMS_SHOWN:,} more")
        raise CommandError("\n".join(lines)) from None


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
    map_ = _load_map(paths, reading.coordinates)
    with naming(path):
        table = read_table(path.read_bytes())
    with naming("options"):
        stream = StreamConfig(
            kind="counts" if paths.counts else "events",
            map="regions" if map_ else None,
            period=reading.period or (_period_of(table) if paths.counts else None),
            coordinates=reading.coordinates or coordinates_of(Fields(table)),
            timezone=reading.timezone,
            clock="data",
            absent=reading.absent,
        ).filled(map_)
    now = datetime.now(UTC)
    with naming(path):
        if paths.events:
            return map_, MemoryFeed(stream, events=_rows(read_events(table, stream, map_, now)))
        assert map_ is not None
        batch = read_counts(
            table,
            stream,
            map_,
            now,
            sum_repeats=reading.repeats == "sum",
            zero_negatives=reading.negatives == "zero",
        )
        return map_, MemoryFeed(stream, counts=_rows(batch))


def _rows(batch: Batch[Row]) -> list[Row]:
    rows = batch.whole()
    for warning in batch.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return rows


def _load_map(paths: Paths, coordinates: Coordinates | None) -> Map | None:
    if paths.regions is None:
        if paths.counts or paths.adjacency or paths.population:
            raise CommandError("--counts, --adjacency and --population need --regions")
        return None
    with naming(paths.regions):
        found = read_map(paths.regions.read_bytes(), coordinates)
    map_ = Map.of(found.regions, found.coordinates)
    if paths.adjacency:
        with naming(paths.adjacency):
            read_adjacency(paths.adjacency.read_bytes(), map_)
    if paths.population:
        with naming(paths.population):
            census = read_census(paths.population.read_bytes(), map_)
        map_ = Map.of(found.regions, found.coordinates, census)
    return map_


def _period_of(table: Table) -> Period:
    column = Fields(table).column("period")
    first = str(table.columns[column][0]).strip() if column and table.rows else ""
    if re.fullmatch(r"\d{4}-?W\d+", first, re.IGNORECASE):
        raise CommandError("give --period week (ISO, from Monday) or epiweek (from Sunday)")
    if re.fullmatch(r"\d{4}", first):
        return "year"
    return "month" if re.fullmatch(r"\d{4}-\d\d?", first) else "day"
