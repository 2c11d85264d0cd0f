from collections import Counter
from datetime import date

import pytest

from app.intake.formats import satscan
from app.intake.problems import InputError
from app.intake.rows.maps import census_batch, read_map
from app.intake.table import Reading
from tests.support.readers import TOWNS, counts, map_of, read_census
from tests.support.shared_data import shared


def data(name):
    return shared(f"data/{name}").read_bytes()


def cells(rows, *keys):
    totals = Counter()
    for row in rows:
        totals[tuple(row[key] for key in keys)] += row["count"]
    return +totals


def test_new_york_equals_its_tables():
    map_ = map_of(data("nyc_fever/satscan/NYCfever.geo"))
    clean = map_of(data("nyc_fever/regions.csv"))
    assert (map_.ids, map_.places.tolist()) == (clean.ids, clean.places.tolist())
    found = counts(data("nyc_fever/satscan/NYCfever.cas"), map_)
    assert "SaTScan" in found.warnings
    assert (found.batch.received, len(found.rows)) == (194, 167)
    wanted = counts(data("nyc_fever/counts.csv"), map_).rows
    assert cells(found.rows, "region", "period") == cells(wanted, "region", "period")


def test_new_mexico_equals_its_tables():
    map_ = map_of(data("nm_brain/satscan/nm_cartesian.geo"), "planar")
    assert map_.places.tolist() == map_of(data("nm_brain/regions.csv"), "planar").places.tolist()
    found = counts(data("nm_brain/satscan/nm.cas"), map_, stream={"period": "year"}).rows
    wanted = counts(data("nm_brain/counts.csv"), map_, stream={"period": "year"}).rows
    assert cells(found, "region", "period") == cells(wanted, "region", "period")
    census = read_census(data("nm_brain/satscan/nm.pop"), map_)
    assert {date.fromordinal(f.day) for f in census} == {date(y, 7, 1) for y in (1973, 1982, 1991)}
    assert {row["stratum"] for row in found} <= {figure.stratum for figure in census}
    first = [f.population for f in census if (f.region, f.day) == ("Bernalillo", census[0].day)]
    assert (len(first), sum(first)) == (36, 353_813)


def test_cartesian_coordinates_need_saying():
    with pytest.raises(InputError, match="coordinates=planar"):
        read_map(data("nm_brain/satscan/nm_cartesian.geo"), None)


@pytest.mark.parametrize(
    ("sent", "label"),
    [
        ("2001", "2001"),
        ("2001/3", "2001-03"),
        ("2001/3/4", "2001-03-04"),
        ("3/2001", "2001-03"),
        ("3/4/2001", "2001-03-04"),
        ("01-03-04", "2001-03-04"),
        ("98", "1998"),
    ],
)
def test_dates(sent, label):
    table = satscan.table(f"a 1 {sent}".encode(), "counts", near_year=2000)
    assert list(table.columns["period"]) == [label]


def test_bad_rows_are_named():
    table = satscan.table(b"a 1 2001/1/1 f\n\na 1 13/4/2001 f\na 1\na 1 2001/1/1\n", "counts")
    assert [(p.row, p.detail[:12]) for p in table.problems] == [
        (3, "must be a da"),
        (4, "has 2 values"),
        (5, "has 0 covari"),
    ]


def test_repeated_rows_add_and_a_month_is_its_fifteenth():
    table = satscan.table(b"01001 2001/3 10\n01001\t3/2001  5.5\n", "population")
    assert list(census_batch(table, TOWNS).whole()) == [
        ("01001", "", date(2001, 3, 15).toordinal(), 15.5)
    ]
    assert len(read_map(b"a 1 2\na 1 2\n", None, Reading(satscan=True)).regions) == 1
    with pytest.raises(InputError, match="same id"):
        read_map(b"a 1 2\na 1 3\n", None, Reading(satscan=True))


def test_cases_without_times():
    table = satscan.table(b"a 3 f\n", "counts", only_period="2001")
    assert [list(column) for column in table.columns.values()] == [["a"], ["3"], ["2001"], ["f"]]
