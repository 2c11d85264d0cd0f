"""Tables with dates, regions or ages across, as Johns Hopkins, TabNet and SurvStat give them."""

import io
import json
import zipfile
from datetime import date, timedelta

import pytest

from app import limits
from tests.support.readers import TOWNS, counts, events, map_of, refusal, workbook

CITIES = map_of("id,name,lat,lon\n3106200,Belo Horizonte,-19.9,-43.9\n3118601,Contagem,-19.9,-44\n")
WEEKLY = {"period": "week"}
DAYS = {("01001", "2024-01-12"): 1, ("01001", "2024-01-13"): 0}
DAYS |= {("01003", "2024-01-12"): 4, ("01003", "2024-01-13"): 2}


@pytest.mark.parametrize(
    "headings",
    [
        "1/12/24,1/13/24",
        "12/01/2024,13/01/2024",
        "2024-01-12,2024-01-13",
        "X1.12.24,X1.13.24",
        "12-Jan-24,13-Jan-24",
        "20240112,20240113",
    ],
)
def test_dates_across(headings):
    found = counts(
        f"UID,FIPS,Admin2,Lat,Long_,{headings}\n"
        "84001001,1001.0,Autauga,32.5,-86.6,1,0\n84001003,1003.0,Baldwin,30.7,-87.7,4,2\n"
    )
    assert (found.cells, found.cases, found.batch.received) == (DAYS, 7, 4)
    assert found.batch.how["across"] == "period"


def test_dates_across_a_sheet_and_the_keys_of_json():
    days = [date(2024, 1, 12), date(2024, 1, 13)]
    rows = [["Cases by day"], ["Place", *days, "Total"], ["Autauga", 1, 0, 1], [1003, 4, 2, 6]]
    book = workbook(s=[*rows, ["Total", 5, 2, 7], ["Source: invented"]])
    assert counts(book).cells == DAYS
    objects = [dict(zip(["region", *map(str, days)], row, strict=False)) for row in rows[2:]]
    assert counts(json.dumps(objects)).cells == DAYS


def test_day_numbers_across_and_a_row_of_units_under_them():
    table = "fips,45303,45304\n,Fri,Sat\n01001,1,0\n01003,4,2\n"
    assert "date_format=spreadsheet" in refusal(counts, table)
    assert counts(table, mapping={"date_format": "spreadsheet"}).cells == DAYS


def test_a_column_of_cases_beside_dates_is_their_sum():
    assert counts("fips,2024-01-12,2024-01-13,cases\n01001,1,0,1\n01003,4,2,6\n").cells == DAYS


def test_titles_with_a_year_are_no_header():
    assert events("Year,2024\nCases,1\nid,time\na,2024-01-12\n").column("id") == ["a"]
    assert counts("Jahr,2024\nFälle,1\nOrt,2024-01-12,2024-01-13\nAutauga,1,0\n").cases == 1


def test_headings_that_hide_their_order_or_year_say_so():
    assert "date_format=day_first" in refusal(counts, "fips,1/2/24,1/3/24\n01001,1,2\n")
    mangled = "fips,1/13/2024,1/14\n01001,1,2\n"
    assert "year=" in refusal(counts, mangled)
    assert counts(mangled, mapping={"year": 2024}).column("period") == ["2024-01-13", "2024-01-14"]


def test_years_of_days_across_are_within_the_limits(monkeypatch):
    days = [(date(2021, 1, 1) + timedelta(n)).isoformat() for n in range(1200)]
    table = f"fips,{','.join(days)}\n01001{',1' * 1200}\n01003{',2' * 1200}\n"
    assert counts(table).cases == 3600
    monkeypatch.setattr(limits, "ROWS", 2000)
    assert "epivigia send" in refusal(counts, table)


TABNET = (
    "Dengue inventada - Notificações\nCasos por Município de residência e Semana\nPeríodo:2024\n"
    '"Município de residência";"Semana 01";"Semana 02";"Total"\n'
    '" MUNICIPIO IGNORADO - MG";-;-;-\n"310620 BELO HORIZONTE";3;-;3\n"311860 CONTAGEM";5;2;7\n'
    '"Total";8;2;10\n Fonte: inventada\n Notas:\n \n Dados de 2024; sujeitos a revisão.\n&\n'
)


def tabnet(text, period="epiweek", **mapping):
    return counts(text.encode("latin-1"), CITIES, stream={"period": period}, mapping=mapping)


def test_a_tabnet_export():
    found = tabnet(TABNET)
    assert found.cells == {
        ("3106200", "2024-W01"): 3,
        ("3106200", "2024-W02"): 0,
        ("3118601", "2024-W01"): 5,
        ("3118601", "2024-W02"): 2,
    }
    assert (found.batch.received, found.batch.filtered, found.batch.how["dash"]) == (8, 4, "zero")
    months = tabnet(TABNET.replace("Semana 01", "Jan").replace("Semana 02", "Fev"), "month")
    assert set(months.column("period")) == {"2024-01", "2024-02"}
    assert "year=" in refusal(tabnet, TABNET.replace("do:2024", "do:2023-2024"))


def test_cases_in_an_unknown_region_are_refused_once_or_skipped():
    unknown = TABNET.replace('MG";-;-;-', 'MG";1;1;2')
    found = tabnet(unknown)
    assert ([problem.row for problem in found.problems], found.batch.rejected) == ([5], 2)
    skipped = tabnet(unknown.replace(";8;2;10", ";9;3;12"), other_regions="skip")
    assert (skipped.cases, "its total as 12" in skipped.warnings) == (10, True)
    assert "its total" not in tabnet(TABNET).warnings


def test_larger_areas_with_the_names_of_their_capitals_are_not_the_regions():
    table = "Region,Comuna,2024-01-12\nAutauga,Autauga,1\nAutauga,Baldwin,2\nSouth,São João,4\n"
    assert [*counts(table).answers("region_column")] == [
        "column=region=comuna",
        "column=region=region",
    ]


def test_a_zip_may_hold_a_description_beside_its_table():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("Info.pdf", "%PDF")
        archive.writestr("Data.csv", "fips,2024-01-12\n01001,3\n")
    assert counts(file.getvalue()).cases == 3


def survstat(*rows):
    return "".join("\t".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows).encode("utf-16")


def test_a_pivot_with_regions_across_and_blanks_for_zeros():
    rows = [["", "Autauga", "Baldwin"], ["01", "", "2"], ["02", "4", "1"], ["53", "", ""]]
    table = survstat(["Meldewoche", "Kreis"], *rows)
    assert "year=" in refusal(counts, table, stream=WEEKLY)
    found = counts(table, stream=WEEKLY, mapping={"year": 2025})
    assert found.cells == {
        ("01001", "2025-W01"): 0,
        ("01001", "2025-W02"): 4,
        ("01003", "2025-W01"): 2,
        ("01003", "2025-W02"): 1,
    }
    missing = counts(table, stream=WEEKLY, mapping={"year": 2025, "blank": "missing"})
    assert missing.cells["01001", "2025-W01"] is None


@pytest.mark.parametrize(
    ("weeks", "year"), [(["2025-KW01", "2025-KW02"], None), (["01", "02"], 2025)]
)
def test_a_pivot_with_weeks_across(weeks, year):
    table = survstat(["Kreis", "Meldewoche"], ["", *weeks], ["Autauga", "", "3"])
    found = counts(table, stream=WEEKLY, mapping={"year": year})
    assert found.cells == {("01001", "2025-W01"): 0, ("01001", "2025-W02"): 3}


@pytest.mark.parametrize("corner", ["Date", "Region", "", "Tag"])
def test_regions_across_whatever_the_corner_says(corner):
    table = f"{corner},Autauga,1003,Total\n2024-01-12,1,4,5\n2024-01-13,0,2,2\n"
    assert counts(table).cells == DAYS


def test_no_column_of_a_wide_table_loses_its_cases_unseen():
    table = "date,Autauga,Atlantis\n2024-01-12,1,4\n2024-01-13,0,\n"
    assert "`Atlantis` is not a region" in refusal(counts, table)
    assert counts(table, mapping={"other_regions": "skip"}).cases == 1
    assert counts("date,Autauga,Baldwin\n2024-01-12,0,\n").column("count") == [0, None]
    assert "two columns" in refusal(counts, "fips,2024-01-12,2024-01-12\n01001,1,2\n")


def test_weeks_across_beside_a_year_and_a_stratum():
    table = "county,year,sex,W1,W2\nAutauga,2024,f,1,2\nAutauga,2025,f,3,4\n"
    found = counts(table, stream=WEEKLY, mapping={"columns": {"stratum": "sex"}})
    assert [(row["period"], row["stratum"], row["count"]) for row in found.rows] == [
        ("2024-W01", "f", 1),
        ("2025-W01", "f", 3),
        ("2024-W02", "f", 2),
        ("2025-W02", "f", 4),
    ]


def test_age_groups_across_become_strata():
    found = counts("fips,date,<5,5-14,65+,Unknown,Total,deaths\n01001,2024-01-12,1,2,3,4,10,1\n")
    assert {row["stratum"]: row["count"] for row in found.rows} == {
        "<5": 1,
        "5-14": 2,
        "65+": 3,
        "Unknown": 4,
    }
    named = "fips,date,children,adults\n01001,2024-01-12,1,2\n"
    assert "across=stratum" in refusal(counts, named)
    assert counts(named, mapping={"across": "stratum"}).column("stratum") == ["children", "adults"]


def test_a_name_with_a_number_is_not_taken_for_a_code():
    numbered = map_of("id,name,x,y\n12,North,0,0\n13,South,1,0\n")
    for text, is_known in (("12 North", True), ("North (12)", True), ("12 de Octubre", False)):
        found = counts(f"region,date,count\n{text},2024-01-12,1\n", numbered)
        assert [row["region"] for row in found.good] == ["12"] * is_known


def test_the_region_column_is_found_by_what_it_holds():
    table = "Region,Gemeinde,Datum,deaths,Fallzahl\nSouth,Autauga,2024-01-12,1003,4\n"
    found = counts(table, TOWNS)
    assert (found.cells, "`gemeinde`" in found.warnings) == ({("01001", "2024-01-12"): 4}, True)
    numbered = map_of("id,x,y\n1,0,0\n2,1,0\n")
    assert "region" in refusal(counts, "date,deaths,cases\n2024-01-12,1,4\n", numbered)
    parts = {"columns": {"region": ["town", "state"]}}
    twins = map_of("id,name,x,y\na,Union Ohio,0,0\nb,Union Iowa,1,0\n")
    found = counts("town,state,date,cases\nUnion,Iowa,2024-01-12,1\n", twins, mapping=parts)
    assert found.column("region") == ["b"]
