"""Whatever could change a number is asked, with the total of each answer, and then pinned."""

import json
import random
from urllib.parse import parse_qsl

import pytest

from app.intake.applying import plain
from app.intake.applying.observations import Target
from app.intake.options import mapping_of_query
from app.intake.table import Reading
from core.streams.settings import StreamConfig
from tests.support.readers import NOW, TOWNS, counts, events, map_of, read, workbook
from tests.support.shared_data import shared


def options(query):
    return mapping_of_query(parse_qsl(query, keep_blank_values=True)).model_dump(
        exclude_defaults=True
    )


def answered(kind, data, map_, query="", **settings):
    """After one round of first answers, which must give the total that they promised."""
    first = read(kind, data, map_, mapping=options(query), **settings)
    queries = [question.answers[0].view()["query"] for question in first.proposal.questions]
    found = read(kind, data, map_, mapping=options("&".join([query, *queries])), **settings)
    assert {q.answers[0].cases for q in first.proposal.questions} <= {found.cases}
    return found, set(first.questions)


EPIWEEK, WEEK = {"period": "epiweek"}, {"period": "week"}
CASES = [
    ("advice-inflates-counts/in.csv", "counts", EPIWEEK, "", 28, {"repeats"}),
    ("advice-inflates-counts/copies.csv", "counts", EPIWEEK, "", 9, {"repeats"}),
    ("column-taken-by-name/in.csv", "events", {}, "", 5, {"region_column"}),
    ("column-taken-by-name/sinan.csv", "events", {}, "", 2, {"preset"}),
    ("count-with-flag-column/in.csv", "counts", EPIWEEK, "", 3, {"count_column", "flag_column"}),
    ("dhis2-analytics-json/in.json", "counts", WEEK, "", 13, set()),
    ("header-not-found/in.csv", "counts", EPIWEEK, "", 11, {"period_column", "count_column"}),
    (
        "midnight-utc-dates/in.csv",
        "counts",
        WEEK | {"timezone": "America/Sao_Paulo"},
        "",
        10,
        set(),
    ),
    ("midnight-with-offset/in.csv", "events", WEEK, "", 3, set()),
    ("midnight-with-offset/utc.csv", "events", WEEK, "", 3, {"shifted_midnight"}),
    ("not-a-case-counted/in.csv", "events", {}, "", 2, {"not_cases"}),
    ("onset-by-report-date/in.csv", "counts", {}, "repeats=sum", 9, set()),
    ("onset-by-report-date/in.csv", "counts", {}, "", 9, {"reports"}),
    ("onset-missing/in.csv", "events", {}, "", 3, {"undated"}),
    ("onset-missing/dots.csv", "events", {}, "", 2, {"undated"}),
    ("period-spellings/weeks.csv", "counts", EPIWEEK, "", 10, set()),
    ("period-spellings/months.csv", "counts", {"period": "month"}, "", 7, set()),
    ("region-code-in-two-columns/in.csv", "events", {}, "", 3, set()),
    ("rows-with-id-and-count/in.csv", "events", {}, "", 19, {"counts_among_cases"}),
    ("running-totals/in.csv", "counts", {}, "", 76, {"running_totals"}),
    ("second-header-row/in.csv", "counts", {}, "", 3, set()),
    ("several-diseases-one-file/in.csv", "events", {}, "where=pathogen=Pertussis", 1, set()),
    ("several-diseases-one-file/in.csv", "events", {}, "", 2, {"several_diseases"}),
    ("sinan-without-number/in.csv", "events", EPIWEEK, "", 2, {"preset"}),
    ("source-of-infection-column/tuesday.csv", "events", {}, "", 3, set()),
    ("suppressed-counts/in.csv", "counts", {}, "", 7, {"suppressed", "dash"}),
    ("tabnet-export/in.csv", "counts", {"period": "year"}, "", 10, set()),
    ("total-stratum/in.csv", "counts", {}, "", 5, {"repeats"}),
    ("week-53-of-another-calendar/in.csv", "counts", EPIWEEK, "", 11, {"week_53"}),
    ("where-code-punctuation/in.csv", "events", {}, "where=icd=A92.0", 3, set()),
    ("wide-dates-across/in.csv", "counts", {}, "", 10, set()),
    ("wide-regions-across/in.csv", "counts", WEEK, "year=2026", 8, set()),
    ("year-week-other-names/in.csv", "counts", EPIWEEK, "", 7, {"count_column"}),
]
CELLS = {
    "column-taken-by-name/in.csv": ("region", ["4", "5", "5", "6"]),
    "count-with-flag-column/in.csv": ("count", [3, 0, None]),
    "midnight-with-offset/in.csv": ("time", ["2026-01-05T00:00:00"]),
    "midnight-with-offset/utc.csv": ("time", ["2026-01-05T00:00:00"]),
    "region-code-in-two-columns/in.csv": ("region", ["90101", "90102", "90103"]),
    "week-53-of-another-calendar/in.csv": ("count", [4, 7]),
}


@pytest.mark.parametrize(("file", "kind", "stream", "query", "total", "codes"), CASES)
def test_files_that_a_release_misread(file, kind, stream, query, total, codes):
    path = shared(f"cases/{file}")
    map_ = map_of(path.with_name("towns.csv" if path.stem == "sinan" else "map.csv").read_bytes())
    found, asked = answered(kind, path.read_bytes(), map_, query, stream=stream)
    assert (found.cases, asked) == (total, codes)
    field, values = CELLS.get(file, ("region", []))
    assert found.column(field)[: len(values)] == values


def test_all_questions_come_at_once_and_each_answer_has_its_total():
    table = (
        "case_id,onset,report_date,fips,disease,classification\n"
        "1,03/04/2024,05/04/2024,01001,flu,confirmed\n2,,05/04/2024,01001,flu,probable\n"
        "3,03/04/2024,05/04/2024,99999,flu,confirmed\n4,03/04/2024,05/04/2024,01003,flu,discarded\n"
        "5,03/04/2024,05/04/2024,01003,mumps,confirmed\n"
    )
    found, asked = answered("events", table, TOWNS)
    assert asked == {"date_order", "several_diseases", "not_cases", "undated", "other_regions"}
    assert found.column("time") == ["2024-04-03T00:00:00", "2024-04-05T00:00:00"]
    assert found.batch.passed_over["id"].sort().to_list() == ["3", "4", "5"]
    first = events(table, TOWNS)
    assert first.answers("other_regions") == {"other_regions=skip": 2, "other_regions=unplaced": 3}
    assert first.answers("several_diseases")["where=disease=mumps"] == 1


def test_a_coded_status_is_asked_about_and_a_patients_other_conditions_are_not():
    rows = "".join(f"{n},2024-01-05,01001,{n % 2 + 1},{n % 3 + 1}\n" for n in range(6))
    found = events(f"id,onset,fips,enfermedad_renal,estatus_caso\n{rows}", TOWNS)
    assert set(found.questions) == {"not_cases"}
    assert found.answers("not_cases")["where=estatus_caso!=3"] == 4
    assert events(f"id,onset,fips,disease_code,age\n{rows}", TOWNS).answers("several_diseases")


def test_a_sheet_that_holds_cases_is_offered_whatever_its_headings():
    summary = [["region", "cases", "population"], ["01001", 7, 55869]]
    days = [["Dag", "01001", "01003"], ["2024-01-05", 3, 4]]
    assert counts(workbook(summary=summary, days=days)).answers("sheet") == {"sheet=days": 7}


def test_a_cell_that_says_yes_makes_no_header():
    table = "연번,등록일,지역,노출여부\n1,2024-01-05,01001,Y\n2,2024-01-06,01003,Y\n"
    assert events(table, TOWNS).cases == 2


def test_rows_with_the_apis_own_names_are_asked_nothing():
    rows = [{"region": "01001", "period": f"2024-01-{n:02}", "count": n} for n in range(1, 12)]
    text = "region,period,count\n" + "".join(",".join(map(str, r.values())) + "\n" for r in rows)
    assert (counts(json.dumps(rows)).cases, counts(text).cases) == (66, 66)
    assert set(counts(text.replace("count", "cases")).questions) == {"running_totals"}


LIST = "case_id,onset,fips,status\n1,{},01001,confirmed\n2,{},01001,{}\n"


def test_later_files_follow_the_plan_and_a_change_is_a_new_question():
    first, _ = answered("events", LIST.format("13/01/2024", "14/01/2024", "discarded"), TOWNS)
    pinned = [first.proposal.to_pin]
    later = events(LIST.format("01/02/2024", "02/03/2024", "discarded"), TOWNS, pinned=pinned)
    assert later.column("time") == ["2024-02-01T00:00:00"]

    odd = LIST.format("01/02/2024", "02/03/2024", "entered twice")
    assert [*events(odd, TOWNS, pinned=pinned).answers("new_value").values()] == [2, 1]
    settled, _ = answered("events", odd, TOWNS, pinned=pinned)
    assert events(odd, TOWNS, pinned=[settled.proposal.to_pin]).cases == 2

    renamed = LIST.replace("status", "state").format("2024-02-01", "2024-02-01", "confirmed")
    assert events(renamed, TOWNS, pinned=pinned).answers("changed_layout")
    assert events('{"id": 1, "time": "2024-02-01", "region": "01001"}', TOWNS, pinned=pinned).cases
    live = events(
        '{"id": 1, "time": "2024-02-01", "region": "01001", "age": 4}', TOWNS, pinned=pinned
    )
    assert (live.cases, live.proposal.to_pin) == (1, None)


def test_counts_that_have_fallen_are_not_doubted_when_an_outbreak_makes_them_rise():
    def table(values):
        return "fips,date,cases\n" + "".join(
            f"01001,2024-01-{n:02},{v}\n" for n, v in enumerate(values, 1)
        )

    pinned = [counts(table([3, 1] * 8)).proposal.to_pin]
    assert counts(table(range(10)), pinned=pinned).cases == 45


def test_recoding_age_bands_and_a_postal_code_where_coordinates_are_missing():
    table = "id,date,lat,lon,zip,age\n1,2024-01-05,32.5,-86.6,01003,4\n"
    table += "2,2024-01-05,,,Old name,70\n3,2024-01-05,,,01001,0.5\n"
    query = "recode=zip=old name=01003&column=stratum=age&age_bands=5,65"
    found = events(table, TOWNS, mapping=options(query))
    assert found.column("region") == ["01001", "01003", "01001"]
    assert found.column("stratum") == ["0-4", "65+", "0-4"]


def test_a_line_list_can_be_counted_and_far_cases_are_in_no_region():
    table = "fips,date,outcome\n01001,2024-01-05,well\n01001,2024-01-05,ill\n"
    assert answered("counts", table, TOWNS)[0].cells == {("01001", "2024-01-05"): 2}
    far = events("id,date,lat,lon\n1,2024-01-05,48.1,11.6\n2,2024-01-05,32.4,-86.6\n", TOWNS)
    assert far.column("region") == [None, "01001"]


def test_two_cases_with_one_id_and_a_table_for_a_stream_with_a_definition():
    table = "id,date,fips,code\n1,2024-01-05,01001,J10.1\n1,2024-03-09,01003,J11\n"
    table += "2,2024-01-05,01001,S93.4\n"
    assert [*events(table, TOWNS).answers("shared_ids").values()] == [3, 2, 3]
    defined = {"case_definition": {"icd10": ["J10", "J11"]}}
    found, asked = answered("events", table, TOWNS, stream=defined)
    assert (found.cases, asked) == (2, {"case_definition", "shared_ids"})


@pytest.mark.parametrize("kind", ["counts", "events"])
def test_a_live_feeds_rows_are_read_as_their_table_is(kind):
    draw, taken = random.Random(0).choice, 0
    stream = StreamConfig(kind=kind, map="m", timezone="America/Chicago").filled(TOWNS)
    shared_ = {
        "region": ["01001"] * 8 + ["1003", "park", None],
        "stratum": [..., "child", 5, ""],
        "source": [..., "lab", " lab "],
        "reported_at": [..., ..., "2024-03-10T02:30", "2024-01-01", "2024-03-09T00:00Z"],
    }
    own = {
        "counts": {
            "period": ["2024-03-09", "2024-03-08", "1990-01-01"],
            "count": [0, 3, 4.0, 7, -1, None, "2"],
        },
        "events": {
            "id": [1, "a", "b", "c", "NA"],
            "time": ["2024-03-09", "2024-03-09T00:00Z", "2024-03-09T10:00-03:00"],
            "lat": [32.5] * 5 + [0],
            "lon": [-86.6] * 5 + [0, ...],
        },
    }[kind]
    towns = map_of("id,lat,lon\n01001,32.5,-86.6\n01003,30.7,-87.7\n")
    for _ in range(150):
        rows = [{k: draw(v) for k, v in (shared_ | own).items()} for _ in range(draw([1, 1, 2]))]
        data = json.dumps([{k: v for k, v in row.items() if v is not ...} for row in rows]).encode()
        if quick := plain.read(data, Reading(), Target(stream, towns, NOW)):
            taken += 1
            whole = read(kind, data, towns, stream={"timezone": stream.timezone, "clock": "wall"})
            assert (list(quick.rows), whole.warnings, whole.problems) == (
                list(whole.batch.rows),
                "",
                [],
            )
    assert taken > 5
