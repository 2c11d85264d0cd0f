"""Nothing begins more than a day after it is reported."""

import json

import pytest

from tests.support.messages import adt, bundle, condition, result
from tests.support.readers import counts, events, refusal
from tests.support.screening import cases, screened


def case(onset, report):
    return f"id,onset,report_date,lat,lon\n1,{onset},{report},40,-74\n"


def cell(period, report, count=3):
    return f"region,period,count,report_date\n01001,{period},{count},{report}\n"


@pytest.mark.parametrize(
    ("onset", "report", "said"),
    [
        ("2026-05-03", "2026-03-05", "59 days after its own report on 2026-03-05; are its day and"),
        ("2026-02-20", "2026-02-03", "the report's day and month swapped, for 2026-03-02?"),
        ("2026-01-20", "2025-01-22", "is one of the years wrong?"),
        ("2026-03-22", "2026-03-20", "one of the two dates is wrong"),
        ("2026-03-21T10:01", "2026-03-20T10:00", "1 day after"),
    ],
)
def test_a_row_dated_after_its_report_is_refused_with_the_likely_cause(onset, report, said):
    assert said in refusal(events, case(onset, report))
    assert said in refusal(events, json.dumps({"id": "1", "time": onset, "reported_at": report}))


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Pago_Pago"])
@pytest.mark.parametrize(
    ("report", "latest", "too_late"),
    [
        ("2026-03-20T10:00", "2026-03-21T10:00", "2026-03-21T10:01"),
        ("2026-03-20", "2026-03-21T23:59", "2026-03-22"),
    ],
)
def test_a_day_is_allowed_on_the_stream_s_clock(zone, report, latest, too_late):
    stream = {"timezone": zone}
    assert events(case(latest, report), stream=stream).cases == 1
    assert "after its own report" in refusal(events, case(too_late, report), stream=stream)


def test_only_the_impossible_row_is_refused_and_it_can_be_withdrawn():
    found = events(case("2026-05-03", "2026-03-05") + "2,2026-03-05,,40,-74\n")
    assert ([row["id"] for row in found.good], len(found.problems)) == (["2"], 1)
    withdrawal = "id,onset,report_date,retracted\n1,2026-05-03,2026-03-05,true\n"
    assert events(withdrawal).column("retracted") == [True]


def test_a_column_that_is_no_report_date_can_be_left_out():
    unread = {"columns": {"reported_at": []}}
    assert events(case("2026-05-03", "2026-03-05"), mapping=unread).cases == 1


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(
    ("unit", "begun", "coming"),
    [
        ("day", "2026-03-04", "2026-03-05"),
        ("week", "2026-03-08", "2026-03-09"),
        ("month", "2026-03-31", "2026-04-01"),
    ],
)
def test_a_count_goes_by_the_first_day_of_its_period(unit, begun, coming, cumulative):
    options = {"stream": {"period": unit}, "mapping": {"cumulative": cumulative}}
    assert not counts(cell(begun, "2026-03-03"), **options).problems
    assert "after its own report" in refusal(counts, cell(coming, "2026-03-03"), **options)


def test_a_period_still_to_come_may_be_missing_but_not_zero():
    row = {"region": "01001", "period": "2026-05-03", "reported_at": "2026-03-05"}
    assert counts(json.dumps(row | {"count": None})).column("count") == [None]
    assert "swapped, for 2026-03-05" in refusal(counts, json.dumps(row | {"count": 0}))


@pytest.mark.parametrize(
    ("message", "field"),
    [
        (result(sent="202401111000", taken="20241101"), "OBR-7"),
        (adt(sent="202401111000", admitted="202411010930"), "PV1-44"),
        (
            bundle(condition(onsetDateTime="2024-11-01"), timestamp="2024-01-11T16:00:00Z"),
            "onsetDateTime",
        ),
    ],
    ids=["ORU", "ADT", "FHIR"],
)
def test_a_hospital_case_dated_after_its_message_is_refused(message, field):
    _, found = screened([message])
    [problem] = found.problems.values()
    assert (problem.field, found.statements) == (field, {})
    assert "swapped, for 2024-01-11" in problem.detail


def test_a_hospital_s_clock_may_be_behind_and_a_wrong_date_may_be_cancelled():
    visit = adt(sent="202401051000", admitted="202401051800")
    assert len(cases(visit)) == 1
    assert cases(visit, adt("A11", sent="202401061000", admitted="202411010930")) == []
