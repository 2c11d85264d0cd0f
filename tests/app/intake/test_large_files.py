"""A file that is read in pieces, with its columns on disk, gives what it gives when read whole."""

import gzip
import random

import pytest

from app.intake.applying.observations import Target
from app.intake.formats import delimited, large
from app.intake.formats.detection import read_file, read_table
from app.intake.problems import InputError
from app.intake.proposing.proposal import propose
from app.intake.table import Deferred, Reading
from core.streams.column_mapping import ColumnMapping
from core.streams.settings import StreamConfig
from tests.support.gis_files import zipped
from tests.support.readers import NOW

OWN = Reading(bounded=False)
ODD_CELLS = ['"a, b"', '"two\nlines"', '"""so"""', '5" tall', ' "a, b"', "", '""', "x,", "São"]
ODD_LINES = ["", ",,,,", "short,row", "  "]


def extract(seed=0, odd=0.0, rows=600):
    draw, lines = random.Random(seed), ["Cases of 2024", "", "id,note,time,disease,stratum"]
    for number in range(rows):
        note = draw.choice(ODD_CELLS) if draw.random() < odd else "none"
        lines.append(f"c{number},{note},2024-01-{1 + number % 28:02},{'ab'[number % 3 > 0]},f")
        lines += [draw.choice(ODD_LINES)] * (draw.random() < odd / 9)
    return "\n".join([*lines, "last,João,2024-02-01,a,Conceição", "Source: the agency", ""])


def contents(table):
    columns = {name: column.fill_null("").to_list() for name, column in table.columns.items()}
    return columns, table.rows.to_list(), list(table.problems), table.how, sorted(table.warnings)


@pytest.fixture
def in_pieces(monkeypatch, tmp_path):
    def read(data, reading=OWN):
        (path := tmp_path / "extract").write_bytes(data)
        with monkeypatch.context() as patch:
            patch.setattr(large, "BYTES", 1000)
            patch.setattr(large, "_SAMPLE", 500)
            patch.setattr(delimited, "HEAD", 200)
            patch.setattr(delimited, "PIECE", 300)
            return read_file(path, reading, "events")

    return read


@pytest.mark.parametrize("odd", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(6))
def test_odd_rows_are_read_alike_wherever_a_piece_ends(seed, odd, in_pieces):
    data = extract(seed, odd).replace("\n", ("\n", "\r\n", "\r")[seed % 3]).encode()
    assert contents(in_pieces(data)) == contents(read_table(data))


SAVED = {
    **{n: lambda text, n=n: text.encode(n) for n in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": lambda text: gzip.compress(text.encode("cp1252")),
    "zip": lambda text: zipped({"cases.csv": text, "readme.txt": ""}),
    "trailing separators": lambda text: text.replace("\n", ",\n").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_long_file_stays_on_disk_however_it_was_saved(way, in_pieces):
    table = in_pieces(data := SAVED[way](extract()))
    assert isinstance(table.columns, Deferred)
    assert contents(table) == contents(read_table(data))
    assert table.columns["stratum"][-1] == "Conceição"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (extract().replace("c1,", "é,").encode()[:-3] + b"\xe3\n", "not all in the encoding"),
        (extract().replace("c300,", '"c300,').encode(), "quotation mark"),
        (gzip.compress(extract().encode())[:-9], "cut short"),
    ],
    ids=["two encodings", "open quotation", "cut"],
)
def test_a_fault_far_down_refuses_the_file(data, cause, in_pieces):
    with pytest.raises(InputError, match=cause):
        in_pieces(data)


@pytest.mark.parametrize(
    "options", [{}, {"where": {"disease": "a"}, "recode": {"stratum": {"f": "female"}}}]
)
def test_the_proposal_is_the_same(options, in_pieces):
    reading, data = Reading(ColumnMapping(**options), bounded=False), extract().encode()
    target = Target(StreamConfig(kind="events").filled(None), None, NOW)
    found, whole = (propose(read(data, reading), target) for read in (in_pieces, read_table))
    assert (found.plan, found.questions) == (whole.plan, whole.questions)
    assert list(found.found.rows) == list(whole.found.rows)
    assert found.found.cases == 201 or not options
