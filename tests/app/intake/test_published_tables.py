"""What agencies put in and around their rows: totals, marks, notes, and their own spellings."""

import json

import pytest

from app.intake.applying.observations import Held
from app.intake.options import mapping_of
from tests.support.readers import TOWNS, counts, events, refusal

BY_AGE = {"columns": {"stratum": "age"}}
WEST = {"timezone": "America/Sao_Paulo"}


def ages(*rows, header="age"):
    return f"fips,date,{header},cases\n" + "".join(f"01001,2024-01-12,{row}\n" for row in rows)


@pytest.mark.parametrize("word", ["total", "All ages", "Gesamt", "all", "00+"])
@pytest.mark.parametrize("mapping", [BY_AGE, {"repeats": "sum"}], ids=["strata", "summed"])
def test_a_total_beside_its_parts_is_left_out(word, mapping):
    found = counts(ages("0-14,2", f"{word},5", "15+,3"), mapping=mapping)
    assert (found.cases, found.batch.filtered) == (5, 1)
    assert counts(ages(f"{word},5"), mapping=mapping).cases == 5


def test_totals_in_two_columns_count_each_case_once():
    both = {"columns": {"stratum": ["age", "sex"]}}
    margins = ["young,total,3", "old,total,7", "total,f,4", "total,m,6", "total,total,10"]
    finest = ["young,f,1", "young,m,2", "old,f,3", "old,m,4"]
    for rows in (margins, margins + finest):
        assert counts(ages(*rows, header="age,sex"), mapping=both).cases == 10


def test_totals_that_are_not_the_sum_of_their_parts():
    larger = counts(ages("0-14,2", "total,7"), mapping=BY_AGE)
    assert "5 cases more than their parts" in larger.warnings
    assert "where=age=total" in larger.warnings
    assert counts(ages("ALL,2", "AML,3"), mapping=BY_AGE).cases == 5
    assert counts(ages("a,2", "total,2"), mapping=BY_AGE | {"totals": "keep"}).cases == 4


def test_repeated_cells_name_the_column_that_parts_them():
    message = refusal(counts, ages("1,0-14,2", "2,15+,3", header="deaths,age_group"))
    assert "column=stratum=age_group" in message
    assert "where=age_group=15+" in message


@pytest.mark.parametrize(
    "row",
    [
        "Total,,9",
        "01001,TOTAL,9",
        "Grand Total,2024-01-12,<5",
        "fips,date,cases",
    ],
)
def test_a_row_that_is_no_observation_is_counted_as_filtered(row):
    found = counts(f"fips,date,cases\n01001,2024-01-12,3\n{row}\n01003,2024-01-12,1\n")
    assert (found.cases, found.batch.received, found.batch.filtered) == (4, 3, 1)


@pytest.mark.parametrize("second", ["#adm2+code,#date,#affected", "#Area,Day,N", "Kreis,Tag,Fälle"])
def test_a_second_header_row(second):
    assert counts(f"fips,date,cases\n{second}\n01001,2024-01-12,3\n").cases == 3
    assert events(f"id,date,region\n{second}\n1,2024-01-12,01001\n", TOWNS).cases == 1


def test_bad_rows_do_not_pass_for_headers_or_notes():
    assert events("id,date\n#a1,2024-01-12\n#a2,2024-01-13\n").cases == 2
    assert "row 2" in refusal(events, "id,date,region\nab,soon,01001\n2,2024-01-12,01001\n", TOWNS)
    assert "row 3" in refusal(counts, "fips,date,cases\n01001,2024-01-12,3\nSão João\n")
    noted = counts("fips,date,cases\n01001,2024-01-12,3\nSource: an agency\nAs of May, 2024\n")
    assert (noted.cases, "2 rows of notes" in noted.warnings) == (3, True)


@pytest.mark.parametrize(
    "mark", ["<5", "≤ 10", "*", "..", "[c]", "NaN", "1-4", "Suppressed", "-999"]
)
def test_suppressed_counts_need_a_choice(mark):
    table = f"fips,date,cases\n01001,2024-01-12,{mark}\n01003,2024-01-12,7\n"
    assert ("negative" if mark == "-999" else "suppressed=missing") in refusal(counts, table)
    assert counts(table, mapping={"suppressed": "missing"}).column("count") == [None, 7]
    assert counts(table, mapping={"suppressed": "zero"}).column("count") == [0, 7]


def test_a_dash_and_a_blank_have_their_own_choices():
    table = ages("a,-", "b,*", "c,", "d,many")
    assert "dash=zero" in refusal(counts, table, mapping=BY_AGE)
    found = counts(
        table, mapping=BY_AGE | {"suppressed": "missing", "dash": "zero", "blank": "zero"}
    )
    assert [row["count"] for row in found.good] == [0, None, 0]
    assert found.problems == [(5, "count", "must be a number")]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *(("SE", value) for value in ("202505", "2025-05", "2025-5", "05/2025", "202505.0")),
        *(("period", value) for value in ("2025SunW5", "2025-KW05", "SE 05/2025", "Week 5, 2025")),
        ("period", "2025-01-26/2025-02-01"),
        ("period", "26/01/2025 - 01/02/2025"),
        ("MMWR Year;MMWR Week", "2025;5"),
        ("Meldejahr;Meldewoche", "2025;05"),
        ("ano;semana epidemiológica", "2025;Semana 5"),
        ("year;epi_year;epi_week", "2024;2025;5"),
    ],
)
def test_spellings_of_a_week(header, value):
    found = counts(f"fips;{header};cases\n01001;{value};1\n", stream={"period": "epiweek"})
    assert found.column("period") == ["2025-W05"]


def test_a_week_is_never_guessed_from_what_may_be_a_month():
    def read(period, *values, **mapping):
        rows = "".join(f"01001,{value},1\n" for value in values)
        return counts(f"fips,period,cases\n{rows}", stream={"period": period}, mapping=mapping)

    assert read("month", "202501").column("period") == ["2025-01"]
    for value in ("202501", "2025-01"):
        assert "date_format=year_week" in refusal(read, "week", value)
        assert read("week", value, date_format="year_week").column("period") == ["2025-W01"]
    assert read("week", "202501", "202513").column("period") == ["2025-W01", "2025-W13"]
    assert read("day", "200105", date_format="%y%m%d").column("period") == ["2020-01-05"]
    assert "epiweek" in refusal(read, "week", "2025SunW5")
    assert "not within one week" in refusal(read, "week", "2025-01-26/2025-02-01")


def test_the_parts_of_a_period_can_be_named():
    mapping = {"columns": {"period": ["v", "u"]}}
    for period, label in (("week", "2025-W05"), ("month", "2025-05")):
        found = counts(
            "fips,u,v,cases\n01001,2025,5,1\n", stream={"period": period}, mapping=mapping
        )
        assert found.column("period") == [label]
    assert "year=" in refusal(counts, "fips,week,cases\n01001,5,1\n", stream={"period": "week"})


@pytest.mark.parametrize("clock", ["T00:00:00.000Z", " 00:00:00+00", " 00:00:00 UTC"])
def test_dates_written_as_midnight_utc_stay_on_their_day(clock):
    table = f"id,fips,date,cases\n1,01001,2024-01-08{clock},1\n2,01001,2024-01-15{clock},1\n"
    found = counts(table, stream=WEST | {"period": "week"})
    assert (found.column("period"), "read as a plain date" in found.warnings) == (
        ["2024-W02", "2024-W03"],
        True,
    )
    assert events(table, TOWNS, stream=WEST).column("time")[0] == "2024-01-08T00:00:00"
    told = events(table, TOWNS, stream=WEST, mapping={"midnight_utc": "instant"})
    assert told.column("time")[0] == "2024-01-07T21:00:00"


def test_real_instants_at_midnight_utc_are_left_alone():
    mixed = "id,time\n1,2024-01-08T00:00Z\n2,2024-01-08T09:30Z\n"
    assert events(mixed, stream=WEST).column("time")[0] == "2024-01-07T21:00:00"
    east = events("id,time\n1,2024-01-08T00:00Z\n", stream={"timezone": "Asia/Tokyo"})
    assert east.column("time") == ["2024-01-08T09:00:00"]
    lone = events('{"id": 1, "time": "2024-01-08T00:00Z"}', stream=WEST)
    assert lone.column("time") == ["2024-01-07T21:00:00"]
    assert "midnight_utc=date" in lone.warnings


@pytest.mark.parametrize("heading", ["cases", "AnzahlFall"])
def test_rows_with_an_id_and_a_count_are_not_single_cases(heading):
    table = f"id,date,{heading}\n1,2024-01-12,1\n2,2024-01-13,12\n"
    assert "these are not single cases" in refusal(events, table)
    assert events(table.replace(",12", ",1")).cases == 2
    assert events(table, mapping={"columns": {"count": []}}).cases == 2


def test_a_source_of_infection_is_not_a_sender():
    table = "id,date,source\n1,2024-01-12,\n2,2024-01-12,Household contact\n"
    found = events(table)
    assert (found.column("source"), "column=source=source" in found.warnings) == ([None] * 2, True)
    for options in (
        {"mapping": {"columns": {"source": "source"}}},
        {"held": Held(sources=lambda: ["Household contact"])},
    ):
        assert events(table, **options).column("source") == [None, "Household contact"]
    assert events(table.replace("Household contact", "Lab B")).column("source") == [None, "Lab B"]


def test_without_ids_a_discarded_notification_withdraws_its_case():
    def sinan(*classes, **columns):
        rows = "".join(f"08/01/2024,1,03/01/2024,01001,{class_}\n" for class_ in classes)
        table = f"DT_NOTIFIC,ID_MUNICIP,DT_SIN_PRI,ID_MN_RESI,CLASSI_FIN\n{rows}"
        return events(table, TOWNS, mapping={"preset": "sinan", "columns": columns})

    assert "with column=id=" in refusal(sinan, 10)
    before, after = sinan("", "", "", id=[]), sinan(5, 10, 10, id=[])
    assert sorted(after.column("id")) == sorted(before.column("id"))
    assert (before.cases, after.cases) == (3, 2)


DISEASES = (
    "id,date,Disease,class\n1,01/02/2024,Sarampión,confirmed\n2,13/02/2024,E. coli,probable\n"
    "3,never,Mumps,\n4,02/02/2024,SARAMPION ,discarded\n"
)


def where(*conditions, data=DISEASES):
    return events(data, mapping=mapping_of((), conditions).model_dump())


def test_where_keeps_some_rows_and_counts_the_others():
    assert where("disease=sarampion").answers("not_cases")["where=class!=discarded"] == 1
    found = where("disease=sarampion", "class!=")
    assert found.column("time") == ["2024-02-01T00:00:00", "2024-02-02T00:00:00"]
    assert (found.batch.received, found.batch.filtered) == (4, 2)
    assert where("disease=e coli", "disease=Sarampión", "class!=discarded").column("id") == [
        "1",
        "2",
    ]
    assert where("disease=plague").answers("no_match") == {"accept=no_match": 0}
    assert sorted(where("class!=").answers("several_diseases").values()) == [1, 2, 3, 3]


def test_where_is_never_passed_over():
    assert "the columns are `id`" in refusal(where, "illness=mumps")
    assert "column=value" in refusal(where, "mumps")
    plain = json.dumps({"id": 1, "time": "2024-01-12"})
    assert "no such column" in refusal(where, "disease=mumps", data=plain)
    by_age = counts(ages("<5,1", "5,2", "05.0,4"), mapping={"where": {"age": "<5"}})
    assert by_age.cases == 1
