"""A doubtful file's questions, in `run` and `analyse`."""

import io
import itertools
import shlex

import pytest
import typer

from app.cli import options
from app.cli.failure import CommandError
from app.cli.input import asking, files

COUNTS = """disease,region,date,cases
flu,a,01/02/2024,3
flu,b,02/02/2024,4
hay fever,a,01/02/2024,20
"""


@pytest.fixture
def load(tmp_path):
    """The counts that a command reads under some flags."""
    (regions := tmp_path / "regions.csv").write_text("id,x,y\na,0,0\nb,1,1\n")
    app, found = typer.Typer(), []

    @app.command()
    @options.grouped
    def command(given: options.Files) -> None:
        found[:] = [count.cases for count in files.load(given)[1].counts(0)]

    def read(flags="", text=COUNTS):
        (counts := tmp_path / "counts.csv").write_text(text)
        arguments = ["--regions", str(regions), "--counts", str(counts), *shlex.split(flags)]
        app(arguments, standalone_mode=False)
        return found

    return read


def test_with_no_terminal_each_answer_is_listed_with_its_total_and_flags_that_work(load):
    with pytest.raises(CommandError, match="2 questions") as caught:
        load()
    lines = [line.strip() for line in str(caught.value).splitlines()]
    flags = dict(itertools.pairwise(lines))
    order = flags["The day is first: 7 cases"]
    assert load(f"{order} {flags['Only hay fever: 20 cases']}") == [20]
    assert load(f"{order} {flags['Only flu: 7 cases']}") == [3, 4]
    assert "--split" not in str(caught.value)


def test_in_a_terminal_they_are_asked_until_a_number_is_given(load, monkeypatch, capsys):
    monkeypatch.setattr(asking, "has_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("\n9\n1\n2\n"))
    assert load() == [20]
    assert "--date-format day_first --where 'disease=hay fever'" in capsys.readouterr().err
    with pytest.raises(CommandError, match="1 question"):  # at the end of its input
        load()


def test_a_bad_row_is_named_and_left_out_only_when_that_is_asked(load, capsys):
    text = "region,period,count\na,2024-01-01,3\nb,2024-01-01,many\n"
    with pytest.raises(CommandError, match="--partial"):
        load(text=text)
    assert load("--partial", text) == [3]
    assert capsys.readouterr().err.count("row 3, count: must be a number") == 2
