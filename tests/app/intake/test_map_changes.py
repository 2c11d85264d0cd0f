"""Reading maps whose regions have dates or no place, and maps that are unlikely."""

import json
from datetime import date

import pytest

from app.intake.problems import InputError
from app.intake.rows.maps import read_map
from core.geography.maps import Life
from tests.support.readers import counts, events, map_of, read_adjacency, refusal

HEADER = "id,lat,lon,begins,ends,succeeds\n"
SPLIT = map_of(
    f"{HEADER}01,40,-74,,2026-01-30,\nn,40.1,-74,2026-01-31,,01\ns,39.9,-74,2026-01-31,,01\nu,,,,,\n"
)
TOWN = [(-19.9 + n % 3 / 10, -43.9 + n // 3 / 10) for n in range(9)]


def day(text):
    return date.fromisoformat(text).toordinal()


def table(places, header="id,lat,lon"):
    return "\n".join([header, *(f"r{n},{a},{b}" for n, (a, b) in enumerate(places))]).encode()


@pytest.mark.parametrize("older", ["01;02", "1|2", "01 02", '"02, 01"'])
def test_dates_and_predecessors_as_people_write_them(older):
    rows = f"01,40,-74,1990,12/2025,\n02,41,-74,,2025,NA\n03,40,-74,1 Jan 2026,9999-12-31,{older}\n"
    assert map_of(HEADER + rows).lives == (
        Life(day("1990-01-01"), day("2025-12-31")),
        Life(None, day("2025-12-31")),
        Life(day("2026-01-01"), None, ("01", "02")),
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,1,1,2026,2025,", "ends: is before `begins`"),
        ("b,1,1,2026,,c", "`c` is not a region"),
        ("b,1,1,2026,,b", "itself"),
        ("b,1,1,,,a", "give this region `begins`, or `a` `ends`"),
        ("b,1,1,1990,1995,a", "it is the successor"),
        ("b,1,,,,", "lon: is required where `lat` is given"),
        ("b,7797000,611000,,,", "coordinates=planar"),
    ],
)
def test_what_cannot_be_meant_is_refused(row, cause):
    with pytest.raises(InputError, match=cause):
        map_of(f"{HEADER}a,2,1,2000,,\n{row}\n")


def test_cases_outside_a_region_s_dates_are_refused_and_zeros_are_not():
    rows = "region,period,count\n01,2026-01-30,3\n01,2026-01-31,0\nn,2026-01-30,0\n"
    assert len(counts(rows, SPLIT).rows) == 3
    assert "ended on 2026-01-30, but has cases on this date; use `n`, `s`" in refusal(
        counts, rows + "01,2026-02-01,1\n", SPLIT
    )
    assert "begins on 2026-01-31" in refusal(events, "id,time,region\n1,2026-01-30,n\n", SPLIT)
    both = "region,period,count\n01,2026-W05,3\nn,2026-W05,1\n"
    assert len(counts(both, SPLIT, stream={"period": "week"}).rows) == 2


def test_a_running_total_may_stand_still_after_its_region_has_ended():
    rows = "region,period,count\n01,2026-01-29,3\n01,2026-01-30,5\n01,2026-01-31,5\n"
    running = {"mapping": {"cumulative": True}}
    assert counts(rows, SPLIT, **running).column("count") == [3, 2, 0]
    assert "2026-02-01: `01` ended" in refusal(counts, f"{rows}01,2026-02-01,6\n", SPLIT, **running)


def test_a_case_falls_in_a_region_of_its_day_that_has_a_place():
    rows = "1,2026-01-30T23:00,40.09,-74,\n2,2026-01-31,40.01,-74,\n3,2026-01-31,,,u\n"
    found = events(f"id,time,lat,lon,region\n{rows}", SPLIT)
    assert (found.column("region"), found.column("lat")) == (["01", "n", "u"], [40.09, 40.01, None])
    assert found.warnings == ""
    wards = map_of(json.dumps([{"id": "icu", "lat": None, "lon": None}]))
    assert events("id,time,lat,lon\n1,2026-01-30,40,-74\n", wards).column("region") == [None]


def test_a_change_that_the_map_does_not_state_is_pointed_out():
    plain = map_of("id,lat,lon\n01,40,-74\nn,40.1,-74\ns,39.9,-74\n")
    rows = "".join(f"01,2026-01-{20 + n},8\n" for n in range(11))
    rows += "".join(
        f"{r},2026-{d},4\n" for d in ["01-31", *(f"02-0{n}" for n in "1234")] for r in "ns"
    )
    warnings = counts(f"region,period,count\n{rows}", plain).warnings
    assert "in 2026-01-31 the cases of `01` stop and those of `n`, `s` start" in warnings
    assert counts(f"region,period,count\n{rows}", SPLIT).warnings == ""


def test_a_region_with_no_place_has_no_borders():
    with pytest.raises(InputError, match="`u` has no place"):
        read_adjacency(b"a,b\nn,u\n", SPLIT)


@pytest.mark.parametrize(
    ("data", "placeless"),
    [
        (table([*TOWN, (0, 0)]), ["r9"]),
        (table([(0, 0), (0.0, 0.0)]), ["r0", "r1"]),
        (table([(0, 0), (0, 0), (6e5, 78e5), (6.1e5, 78e5)], "id,x,y"), ["r0", "r1"]),
        (table([(0, 0)]), []),
        (table([(0, 0), (0, 0.1), (0.1, 0)]), []),
        (table([(0, 0), (0, 10), (10, 0)]), []),
        (table([(0, 0), (50, 50), (51, 50)], "id,x,y"), []),
    ],
)
def test_zero_zero_is_no_place_unless_the_map_lies_there(data, placeless):
    found = read_map(data, None)
    assert [region.id for region in found.regions if region.x is None] == placeless
    assert ["0, 0" in warning for warning in found.warnings] == [True] * bool(placeless)


def test_unassigned_cases_are_not_refused_for_a_population_of_zero():
    map_ = map_of("id,lat,lon,population\na,40,-74,100\nu,0,0,0\n")
    assert counts("region,period,count\nu,2026-01-05,3\n", map_).column("count") == [3]


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (table(TOWN, "id,lon,lat"), "not with latitude and longitude swapped"),
        (table([(lat - 20, lon - 80) for lat, lon in TOWN]), "is a minus sign missing"),
        (table([*TOWN, TOWN[4][::-1]]), "with latitude and longitude swapped: `r9`"),
        (table([*TOWN, (-19.8, 43.8)]), "the other sign of longitude: `r9`"),
        (table([*TOWN, (19.8, -43.8)]), "the other sign of latitude: `r9`"),
        (table([*TOWN, TOWN[0], TOWN[0]]), "3 regions lie 3 or more to a spot"),
        (table([(lat, lat) for lat, _ in TOWN[:3]]), "one column given twice"),
        (table([(lon + 0.0012, lat) for lat, lon in TOWN], "id,x,y"), "look like degrees"),
    ],
)
def test_an_unlikely_map_is_questioned(data, doubt):
    [warning] = read_map(data, None).warnings
    assert doubt in warning


def test_a_far_island_is_not():
    assert read_map(table([*TOWN, (-3.85, -32.42)]), None).warnings == []
