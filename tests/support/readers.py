"""The readers as functions of bytes, and files as people save them."""

import io
from datetime import UTC, datetime
from itertools import islice

import pytest
import xlsxwriter

from app.intake.applying.observations import Target
from app.intake.formats.detection import read_table
from app.intake.problems import InputError
from app.intake.proposing import sheets
from app.intake.proposing.proposal import propose
from app.intake.questions import QuestionsError
from app.intake.rows.export import row_of
from app.intake.rows.maps import adjacency_batch, census_batch, read_map
from app.intake.table import Reading
from core.geography.maps import Map
from core.streams.column_mapping import ColumnMapping
from core.streams.settings import StreamConfig

NOW = datetime(2026, 6, 15, 12, tzinfo=UTC)


def as_bytes(data):
    return data.encode() if isinstance(data, str) else data


def map_of(data, coordinates=None):
    found = read_map(as_bytes(data), coordinates)
    return Map.of(found.regions, found.coordinates)


TOWNS = map_of(
    "id,name,lat,lon,population\n"
    "01001,Autauga,32.5,-86.6,55869\n"
    "01003,Baldwin,30.7,-87.7,223234\n"
    "São João,,31.5,-86.0,900\n"
    "park,,31.0,-86.9,0\n"
)


def read(kind, data, map_=None, *, stream=None, mapping=None, sheet=None, pinned=(), **options):
    """A batch, with its good rows as JSON in `.json`."""
    config = StreamConfig(kind=kind, map=map_ and "m", **({"clock": "data"} | (stream or {})))
    config = config.filled(map_)
    table = read_table(
        as_bytes(data), Reading(ColumnMapping(**mapping or {}).filled(), sheet), kind
    )
    target = Target(config, map_, NOW, **options)
    return Read(propose(sheets.likeliest(table, target, pinned), target, pinned), config)


class Read:
    def __init__(self, proposal, config):
        self.proposal, self.questions = proposal, {q.code: q for q in proposal.questions}
        batch = self.batch = proposal.found
        self.warnings = " ".join(batch.warnings)
        self.good = [row_of(row, config) for row in batch.rows]
        self.problems = list(proposal.problems)

    @property
    def rows(self):
        assert not self.problems and not self.questions, (self.problems[:3], self.questions)
        return self.good

    @property
    def cases(self):
        assert not self.problems and not self.questions, (self.problems[:3], self.questions)
        return self.batch.cases

    def answers(self, code):
        """The cases under each, by its query."""
        return {a.view()["query"]: a.cases for a in self.questions[code].answers}

    @property
    def cells(self):
        return {(row["region"], row["period"]): row["count"] for row in self.rows}

    def column(self, name):
        return [row.get(name) for row in self.rows]


def counts(data, map_=TOWNS, **options):
    return read("counts", data, map_, **options)


def events(data, map_=None, **options):
    return read("events", data, map_, **options)


def read_adjacency(data, map_):
    return list(adjacency_batch(data, map_, Reading()).whole())


def read_census(data, map_):
    return list(census_batch(read_table(data, subject="population"), map_).whole())


def refusal(reader, *arguments, **options):
    """The message, whether it is about the file or about a row."""
    with pytest.raises(InputError) as caught:
        found = reader(*arguments, **options)
        if found.questions:
            raise QuestionsError(found.proposal.questions, found.proposal.problems)
        found.batch.whole()
    return " ".join([str(caught.value), *(p.detail for p in islice(caught.value.problems, 1))])


def workbook(**sheets):
    """Each sheet is a list of rows, or cells by their address."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yy", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for start, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(*([start] if isinstance(start, str) else [start, 0]), row)
    return file.getvalue()
