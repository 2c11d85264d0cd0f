"""Faults of real feeds that show in the rows. Those that take a monitor are in `acceptance`."""

import gzip
from dataclasses import replace
from datetime import date

import pytest

from app.intake.applying.observations import Held
from core.geography.maps import Census
from core.streams import calendar
from tests.support.readers import TOWNS, counts, events, map_of, refusal
from tests.support.shared_data import shared


def cell(region="01001", period="2024-01-05", count=1):
    return f"region,period,count\n{region},{period},{count}\n"


def regions(*ids):
    return map_of("id,x,y\n" + "".join(f"{region},{n},0\n" for n, region in enumerate(ids)))


@pytest.mark.parametrize(
    ("sent", "region"),
    [
        *((code, "01001") for code in ("1001", "1001.0", "001001", "'01001", "AUTAUGA")),
        ("01001-1234", "01001"),
        ("SAO JOAO", "São João"),
    ],
)
def test_a_mangled_code_is_matched_with_a_warning(sent, region):
    for found in (counts(cell(sent)), events(f"id,time,region\n1,2024-01-05,{sent}", TOWNS)):
        assert found.column("region") == [region]
        assert "only region that fits" in found.warnings


def test_a_code_is_matched_only_where_one_region_fits():
    assert counts(cell("01001"), regions("1001")).column("region") == ["1001"]
    assert counts(cell("3106200"), regions("310620")).column("region") == ["310620"]
    assert counts('{"region": 1001.0, "period": "2024-01-05", "count": 1}').column("region") == [
        "01001"
    ]
    exact = counts(cell("1001"), regions("1001", "01001"))
    assert (exact.column("region"), exact.warnings) == (["1001"], "")
    assert "several regions" in refusal(counts, cell("1001.0"), regions("1001", "01001"))
    assert "several regions" in refusal(counts, cell("310620"), regions("3106200", "3106201"))
    for code in ("100", "10010", "1001.5", "10.01"):
        assert "not a region" in refusal(counts, cell(code))
    assert "same region" in refusal(counts, cell() + "1001,2024-01-05,2\n")


def test_every_municipality_is_found_without_its_check_digit():
    brazil = map_of(shared("data/br_municipalities/regions.csv").read_bytes())
    rows = "".join(f"{region[:6]},2024-01-05,1\n" for region in brazil.ids)
    assert counts(f"region,period,count\n{rows}", brazil).column("region") == list(brazil.ids)


@pytest.mark.parametrize(
    ("day", "epiweek", "week"),
    [
        ("2026-01-03", "2025-W53", "2026-W01"),
        ("2026-01-04", "2026-W01", "2026-W01"),
        ("2021-01-03", "2021-W01", "2020-W53"),
        ("2024-12-29", "2025-W01", "2024-W52"),
    ],
)
def test_weeks_around_new_year(day, epiweek, week):
    for period, label in (("epiweek", epiweek), ("week", week)):
        for sent in (day, label):
            assert counts(cell(period=sent), stream={"period": period}).column("period") == [label]


@pytest.mark.parametrize(
    ("period", "sent", "cause"),
    [
        ("week", "2025-W53", "2025 has no week 53"),
        ("epiweek", "2024-W53", "2024 has no epiweek 53"),
        ("week", "2024-W00", "no week"),
        ("month", "2024-13", "no month 13"),
        ("day", "2023-02-29", "exists"),
        ("day", "2024-W05", "counts by day"),
    ],
)
def test_a_period_that_does_not_exist_is_refused(period, sent, cause):
    assert cause in refusal(counts, cell(period=sent), stream={"period": period})


@pytest.mark.parametrize(
    ("zone", "sent", "kept"),
    [
        ("America/Sao_Paulo", "2018-11-04", "2018-11-04T00:00:00"),  # a day with no midnight
        ("America/Sao_Paulo", "2019-02-16 23:30", "2019-02-16T23:30:00"),  # an hour that repeats
        ("America/New_York", "2024-03-10 02:30", "2024-03-10T02:30:00"),
        ("America/New_York", "2024-11-03 23:59", "2024-11-03T23:59:00"),
        ("America/New_York", "2024-11-04T04:30Z", "2024-11-03T23:30:00"),
        ("Pacific/Kiritimati", "2024-01-05", "2024-01-05T00:00:00"),
    ],
)
def test_a_time_stays_on_its_day_in_the_streams_zone(zone, sent, kept):
    stream = {"timezone": zone}
    assert events(f"id,time\n1,{sent}", stream=stream).column("time") == [kept]
    assert counts(cell(period=sent), stream=stream).column("period") == [kept[:10]]


@pytest.mark.parametrize(
    ("day", "stream", "cause"),
    [
        ("2026-06-17", {}, "future"),
        ("2204-01-05", {}, "future"),
        ("2023-12-31", {"start": "2024-01-01"}, "before the stream's start"),
        ("1924-01-05", {}, "1924-01-05 is over 20 years"),
        ("1970-01-01", {"clock": "wall"}, "distant=keep"),
        ("1899-12-30", {}, "over 20 years"),
        ("0024-01-05", {}, "year 24"),
    ],
)
def test_a_stray_date_is_refused_by_name(day, stream, cause):
    rows = "".join(f"01001,{d},1\n" for d in ("2024-01-05", day, "2024-01-06"))
    for found in (
        counts(f"region,period,count\n{rows}", stream=stream),
        events(f"id,time,other\n{rows}", stream=stream),
    ):
        [problem] = found.problems
        assert (problem.row, len(found.good)) == (3, 2)
        assert cause in problem.detail


def test_distance_is_also_from_what_the_stream_holds():
    held = tuple(calendar.midnight(date(year, 1, 1)) for year in (1950, 1995))
    for year in (1931, 1972, 2014):
        assert counts(cell(period=f"{year}-01-01"), held=Held(held)).rows
    for year in (1925, 2024):
        assert "20 years" in refusal(counts, cell(period=f"{year}-01-01"), held=Held(held))
    assert counts(cell(), held=Held(held), mapping={"distant": "keep"}).rows
    assert counts(cell(), held=Held(held), stream={"clock": "wall"}).rows


def test_a_case_with_a_stray_date_can_be_withdrawn():
    found = events("id,time,retracted\n1,2204-01-01,yes\n2,2024-01-01,no\n")
    assert found.column("retracted") == [True, None]


@pytest.mark.parametrize("place", ["0,0", "0.0,-0.0", ",", "NA,NA"])
@pytest.mark.parametrize("map_", [None, TOWNS], ids=["no map", "map"])
def test_a_case_without_a_place_is_kept_unlocated(place, map_):
    found = events(f"id,time,lat,lon\n1,2024-01-05,{place}", map_)
    assert found.rows == [{"id": "1", "time": "2024-01-05T00:00:00"}]
    assert "1 case has no place" in found.warnings


def test_places_beside_the_faulty_ones():
    header = "id,time,lat,lon,region\n1,2024-01-05,"
    assert events(header + "0,0,01003", TOWNS).column("lat") == [30.7]
    assert events("id,time,lat,lon\n1,2024-01-05,0,32.5").column("lon") == [32.5]
    assert "required where `lat`" in refusal(events, header + "31,,", TOWNS)
    visitor = events(header + "48.8,2.3,", TOWNS)
    assert "1 case lies far" in visitor.warnings
    assert visitor.column("lat") == [48.8]


@pytest.mark.parametrize(
    ("folder", "lat", "lon"),
    [
        ("nyc_fever", 40.7, -73.9),
        ("br_municipalities", -19.9, -43.9),
        ("us_counties", 32.5, -86.6),
        ("nm_brain", 35.1, -106.6),
    ],
)
def test_swapped_coordinates_are_refused_where_the_map_shows_it(folder, lat, lon):
    map_ = map_of(shared(f"data/{folder}/regions.csv").read_bytes())
    found = events(f"id,time,lat,lon\n1,2024-01-05,{lat},{lon}\n2,2024-01-05,{lon},{lat}", map_)
    assert [row["id"] for row in found.good] == ["1"]
    assert [(p.row, "swapped" in p.detail) for p in found.problems] == [(3, True)]


def test_negative_counts_in_a_real_feed():
    counties = map_of(shared("data/us_counties/regions.csv").read_bytes())
    lines = gzip.decompress(shared("data/us_counties/covid_daily.csv.gz").read_bytes()).splitlines()
    data = b"\n".join([lines[0], *lines[-12_000:]])
    negative = data.count(b",-")
    assert negative
    message = refusal(counts, data, counties)
    assert counts(data, counties).batch.rejected == negative
    assert "negatives=zero" in message
    found = counts(data, counties, mapping={"negatives": "zero"})
    assert f"{negative:,} negative counts" in found.warnings
    assert (len(found.rows), found.column("count").count(0)) == (12_000, negative)


def test_other_impossible_counts():
    assert "negatives=zero" in refusal(counts, cell(count="\u22123"))
    assert "whole" in refusal(counts, cell(count=2.5))
    assert "negative" in refusal(counts, "region,period,count,expected\n01001,2024-01-05,1,-1")


def test_cases_where_nobody_lives_are_refused_by_name():
    assert "population: is 0" in refusal(counts, "region,period,count,pop\n01001,2024-01-05,1,0")
    assert "`park` has cases, but its population" in refusal(counts, cell("park"))
    assert "`park` has cases" in refusal(events, "id,time,region\n1,2024-01-05,park", TOWNS)
    assert counts(cell("park", count=0)).rows
    assert counts("region,period,count,pop\npark,2024-01-05,1,0.5").rows
    census = replace(TOWNS, census=(Census("01001", "old", 1, 0), Census("01001", "young", 1, 9)))
    header = "region,period,count,stratum\n01001,2024-01-05,1,"
    assert "population" in refusal(counts, header + "old", census)
    assert counts(header + "young", census).rows


def test_a_blank_in_a_column_that_is_not_needed():
    header = "region,period,count,expected,population,stratum,source,reported_at,note\n"
    assert counts(header + "01001,2024-01-05,4,,, ,,,\n").rows == counts(cell(count=4)).rows
    assert len(events("id,time,lat,lon,retracted,age\n1,2024-01-05,1,2,,\n").rows) == 1


def test_repeated_cells_are_refused_unless_summed():
    twice = cell(count=2) + "01001,2024-01-05,3\n"
    assert "repeats=sum" in refusal(counts, twice)
    summed = counts(twice, mapping={"repeats": "sum"})
    assert (summed.column("count"), "1 row added" in summed.warnings) == ([5], True)
