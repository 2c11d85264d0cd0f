"""Headings and periods as real agencies write them."""

import json

import pytest

from tests.support.readers import counts, events, map_of, refusal, workbook

WEEK, MONTH, YEAR = ({"period": unit} for unit in ("week", "month", "year"))
TURN = {"2023-W51": 1, "2023-W52": 2, "2024-W01": 3, "2024-W02": 4}


def by_period(found):
    return {period: count for (_, period), count in found.cells.items()}


@pytest.mark.parametrize(
    "header",
    [
        "fips,2023,2023,2024,2024,Total\n,W51,W52,W1,W2,",
        "fips,2023,,2024,,\n,51,52,1,2,Total",
        "Weekly cases\n,2023,,2024,,\nfips,51,52,1,2,Total",
    ],
)
def test_years_stand_above_their_weeks(header):
    text = f"{header}\n01001,1,2,3,4,10\n"
    for table in (text, workbook(Cases=[line.split(",") for line in text.splitlines()])):
        assert by_period(counts(table, stream=WEEK)) == TURN


def test_dates_stand_above_what_is_counted():
    found = counts("fips,2024-01-05,,2024-01-06,\n,deaths,cases,deaths,cases\n01001,9,1,9,3\n")
    assert by_period(found) == {"2024-01-05": 1, "2024-01-06": 3}


@pytest.mark.parametrize("title", [",2024,", ",2024-01-01,2024-12-31,", "2024,,"])
def test_a_title_with_dates_is_no_row_of_headings(title):
    assert counts(f"{title}\nfips,date,cases,deaths\n01001,2024-01-05,3,1\n").cases == 3


@pytest.mark.parametrize("last", ["2024*", "2024 (provisional)", "Cases 2024", "casos_2024"])
def test_a_heading_may_have_a_word_or_a_mark_beside_its_period(last):
    found = counts(f"fips,2023,{last}\n01001,1,2\n", stream=YEAR)
    assert by_period(found) == {"2023": 1, "2024": 2}


@pytest.mark.parametrize("heading", ["Em Branco/ign", "<1975", "2O24"])
def test_numbers_under_a_heading_that_is_no_period_are_not_lost_unseen(heading):
    table = f"fips;{heading};2022;2023\n01001;{{}};1;2\n"
    found = counts(f"Dengue\n{table.format(5)}", stream=YEAR)
    assert [*found.answers("unread_columns").values()] == [3]
    assert found.warnings.count("the header is row 2") == 1
    assert "were not counted" not in counts(table.format("-"), stream=YEAR).warnings


def test_a_season_runs_into_the_next_year():
    options = {"stream": WEEK, "mapping": {"year": 2023}}
    assert by_period(counts("fips,W51,W52,W1,W2\n01001,1,2,3,4\n", **options)) == TURN
    unsorted = counts("fips,week,cases\n01001,7,1\n01001,8,1\n01001,1,1\n", **options)
    assert set(by_period(unsorted)) == {"2023-W07", "2023-W08", "2023-W01"}


@pytest.mark.parametrize(
    "headings",
    [
        "AGE 0-4;AGE 5-64;AGE 65",
        "<1 Ano;1-4;80 e +",
        "Under 5 years;5 to 64 years;65 years and over",
    ],
)
def test_no_age_group_is_lost_and_sexes_do_not_count_again(headings):
    table = f"fips;ano;{headings};male;female\n01001;2024;2;3;4;5;4\n"
    assert counts(table, stream=YEAR).cases == 9


def test_a_region_may_have_the_name_of_a_week():
    states = map_of("id,lat,lon\nSE,-10.9,-37\nBA,-12,-38\n")
    found = counts("ano,mes,BA,SE\n2024,1,1,2\n", states, stream=MONTH)
    assert found.cells == {("BA", "2024-01"): 1, ("SE", "2024-01"): 2}


@pytest.mark.parametrize(
    "text", ["févr. 2024", "febbraio 2024", "Feb-24", "febrero de 2024", "2024.02"]
)
def test_months(text):
    assert by_period(counts(f"fips,month,cases\n01001,{text},1\n", stream=MONTH)) == {"2024-02": 1}


@pytest.mark.parametrize("text", ["2024V05", "2024.05", "Week ending 4 Feb 2024"])
def test_weeks(text):
    assert by_period(counts(f"fips,week,cases\n01001,{text},1\n", stream=WEEK)) == {"2024-W05": 1}


@pytest.mark.parametrize("heading", ["Date_reported", "diagnosis_date"])
def test_the_only_column_of_dates_is_the_period(heading):
    found = counts(f"fips,{heading},last_updated,cases\n01001,1/15/2024,2024-03-01,2\n")
    assert found.rows == [{"region": "01001", "period": "2024-01-15", "count": 2}]
    assert "the only column of dates" in found.warnings
    two = "fips,seen,tested,cases\n01001,2024-01-15,2024-01-16,2\n"
    assert "column=period=seen or column=period=tested" in refusal(counts, two)


@pytest.mark.parametrize(
    ("heading", "days", "unit", "fitting"),
    [
        ("date", ["01-01", "01-08", "01-15", "01-29"], "day", "week or epiweek"),
        ("date", ["01-01", "02-01", "03-01"], "week", "month"),
        ("week_start", ["01-07"], "week", "epiweek"),
        ("week_ending", ["01-07"], "epiweek", "week"),
        ("week_ending", ["01-07"], "week", None),
        ("date", ["01-01", "01-08"], "day", None),
    ],
)
def test_dates_of_other_periods_than_the_streams_are_questioned(heading, days, unit, fitting):
    table = f"fips,{heading},cases\n" + "".join(f"01001,2024-{day},1\n" for day in days)
    questions = counts(table, stream={"period": unit}).questions.values()
    assert [q.detail.partition("whose period is ")[2] for q in questions] == [fitting] * bool(
        fitting
    )


def test_a_place_that_is_not_on_the_map_names_the_options():
    table, whole = "region,date,cases\nX,2024-01-05,3\n", map_of("id,lat,lon\nUS,39,-98\n")
    assert "other_regions=skip" in refusal(counts, table)
    assert "column=region=" in refusal(counts, table, whole)
    assert counts(table, whole, mapping={"columns": {"region": []}}).cases == 3


def test_headings_that_suggest_another_reading_are_questioned():
    table = "fips,date,cum_pos\n01001,2024-01-05,3\n"
    assert "cumulative=true" in refusal(counts, table, mapping={"columns": {"count": "cum_pos"}})
    cases = "id,date,lat,lon,n\na,2024-01-05,40,-74,{}\nb,2024-01-05,40,-74,2\n"
    assert events(cases.format(12)).answers("counts_among_cases") == {
        "column=count=n": 14,
        "column=count=": 2,
    }
    assert events(cases.format(1)).cases == 2


def test_a_value_of_where_that_no_row_has_is_questioned():
    table = "fips,date,status,cases\n01001,2024-01-05,discarded,3\n"
    assert "`discard`" in counts(table, mapping={"where_not": {"status": "discard"}}).warnings


def test_the_rows_in_a_portals_answer_are_read():
    row = {"fips": "01001", "date": "2024-01-05", "cases": 3}
    for answer in ({"records": [row]}, {"features": [{"attributes": row}]}, row | {"data": [{}]}):
        assert counts(json.dumps(answer)).cases == 3
    assert "one page" in refusal(counts, json.dumps({"result": {"records": [row], "total": 9}}))


def test_a_word_in_place_of_an_onset_names_the_report_date():
    table = "id,Report date,Date of onset,lat,lon\n1,2024-01-05,Asymptomatic,22.3,114.2\n"
    assert "column=time=report_date" in refusal(events, table)
    assert events(table, mapping={"columns": {"time": "report_date"}}).cases == 1


@pytest.mark.parametrize("unit", ["day", "month", "year"])
@pytest.mark.parametrize(
    ("period", "count", "cause"),
    [
        ("2024-Q1", "1", "is a quarter"),
        ("Q3 2024", "1", "is a quarter"),
        ("2023/24", "1", "is a season"),
        ("2023-2024", "1", "is a season"),
        ("1704412800000", "1", "milliseconds since 1970"),
        ("2024-01-05", "5*", "mark of a footnote"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(unit, period, count, cause):
    found = counts(f"fips,period,cases\n01001,{period},{count}\n", stream={"period": unit})
    assert [cause in problem.detail for problem in found.problems] == [True], found.problems
