"""The short cuts for long lists give what a row gives by itself."""

import json

import pytest

from app.intake.formats import json_rows
from tests.support.readers import events, refusal

PLAIN = {"id": "c1", "time": "2024-01-05T10:30:00", "lat": "32.512", "lon": "-86.6"}
ODD = {
    "id": ["007", "a-1/2", "7.0", " 7", "NA", "", "1E+05", "1\n2", "9" * 201, "٣", 7],
    "time": [
        *(
            "2024-01-05",
            "2024-01-05 10:30",
            "1969-12-31T23:59:59",
            "2023-02-29",
            "2024-01-05T24:00",
        ),
        *("2024-01-05T10:30:60", "2024-01-05T10:30Z", "2026-06-17", "0024-01-05", "", None),
    ],
    "lat": ["1", "1.000", "-90", "90.1", "1,5", "1e1", "1\n2", "9" * 400, "", 31, True],
}


@pytest.mark.parametrize(
    ("field", "value"),
    [(field, value) for field, values in ODD.items() for value in values],
    ids=lambda value: ascii(value)[:24],
)
def test_a_value_reads_the_same_among_many(field, value):
    def read(rows):
        return events(json.dumps([PLAIN | {field: value}, *rows]), mapping={"distant": "keep"})

    alone, among = read([]), read([PLAIN] * 150)
    assert among.problems == alone.problems
    assert among.good == alone.good + events(json.dumps(PLAIN)).rows * 150


@pytest.mark.parametrize("name", ["plain", '"}, {"', "},{", {"a": [{"b": 1}, {"c": 2}]}], ids=ascii)
@pytest.mark.parametrize("indent", [None, 1])
def test_a_long_array_read_in_slices_gives_what_it_gives_whole(name, indent, monkeypatch):
    rows = [PLAIN | {"id": f"c{n}", "name": name} for n in range(300)]
    text = json.dumps([*rows[:150], 7, *rows[150:]], indent=indent)
    whole, fault = events(text), refusal(events, text[:-30] + "}" + text[-30:-1])
    monkeypatch.setattr(json_rows, "_CHUNK", 700)
    sliced = events(text)
    assert (sliced.good, sliced.problems) == (whole.good, whole.problems)
    assert (len(sliced.good), sliced.problems[0].row) == (300, 151)
    assert refusal(events, text[:-30] + "}" + text[-30:-1]) == fault
