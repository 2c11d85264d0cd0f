"""Which version of a report stands, and what it keeps of the others, in every order of arrival."""

import json

import pytest

from app.intake.fhir.values import GEOLOCATION
from tests.support.messages import (
    NEGATIVE,
    adt,
    bundle,
    concept,
    condition,
    deleted,
    deletion,
    detected,
    lines,
    result,
)
from tests.support.screening import FLU, cases, in_any_order, outline, regions_in_any_order

FIRST, SECOND, THIRD, RESENT = (f"202401{day:02}1000" for day in (7, 8, 9, 20))
NAMED = {"identifier": [{"system": "urn:example", "value": "1"}]}


def on(day):
    return f"2024-01-{day:02}T10:00:00Z"


def updated(day):
    return {"meta": {"lastUpdated": on(day)}}


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"changed": FIRST}, {"changed": SECOND, "status": "C"}),
        ({"changed": FIRST}, {"changed": SECOND}),
        ({"changed": FIRST}, {"changed": SECOND, "patient": "88"}),
        ({"changed": FIRST, "status": "C"}, {"changed": SECOND}),
        ({"changed": FIRST}, {"changed": FIRST, "status": "C"}),
        ({"changed": FIRST}, {"changed": "20240107", "status": "C"}),
        ({"changed": FIRST}, {"changed": SECOND, "status": "X", "value": ""}),
        ({"changed": FIRST}, {}),
        ({}, {"status": "C"}),
        ({}, {"status": "W"}),
        ({"status": "P"}, {}),
        ({"changed": "20990101"}, {"changed": "soon", "status": "C"}),
    ],
    ids=str,
)
def test_a_result_that_is_sent_again_never_revives_its_case(first, then):
    story = [result(sent=FIRST, **first), result(**{"value": NEGATIVE, "sent": SECOND} | then)]
    assert regions_in_any_order([*story, result(sent=RESENT, **first)]) == []


def test_a_negative_that_is_sent_again_never_withdraws_the_case_that_followed():
    negative = result(NEGATIVE, RESENT, changed=FIRST)
    assert regions_in_any_order([negative, result(sent=SECOND, changed=SECOND)]) == ["02130"]


def test_a_later_correction_brings_the_case_back():
    story = [result(changed=FIRST), result(NEGATIVE, RESENT, changed=SECOND, status="C")]
    assert regions_in_any_order([*story, result(sent=THIRD, changed=THIRD, status="C")]) == [
        "02130"
    ]


def test_a_laboratory_that_never_changes_obr_22_is_followed_by_msh_7():
    story = [result(changed=FIRST), result(NEGATIVE, SECOND, changed=FIRST)]
    assert regions_in_any_order(story) == []


def test_the_stage_of_one_test_does_not_hold_back_another_of_its_order():
    first = result(NEGATIVE, status="P") + "OBX|2|CWE|30076-4^^LN||||||||X\r"
    assert regions_in_any_order([first, result(sent=SECOND)]) == ["02130"]


@pytest.mark.parametrize("event", ["A08", "A11"])
def test_a_visit_that_is_sent_again_never_revives_its_case(event):
    story = [adt("A08", sent=sent, recorded=FIRST) for sent in (FIRST, RESENT)]
    assert (
        regions_in_any_order([*story, adt(event, sent=SECOND, recorded=SECOND, diagnosis="")]) == []
    )


def test_a_correction_with_a_plain_date_follows_a_report_of_that_day():
    assert regions_in_any_order([adt(), adt("A08", sent="20240105", diagnosis="")]) == []


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (condition(**updated(7)), condition("refuted", **updated(8))),
        (detected(issued=on(7)), detected("260415000", issued=on(8))),
        (detected(issued=on(7)), detected(issued=on(7), status="entered-in-error")),
        (detected(issued=on(7)), deletion("Observation/o1")),
    ],
)
def test_a_resource_in_a_new_bundle_never_revives_its_case(first, then):
    story = [bundle(r, timestamp=on(day)) for r, day in ((first, 7), (then, 8), (first, 20))]
    assert regions_in_any_order(story) == []


def test_a_history_is_ordered_by_when_each_entry_was_changed():
    gone = deletion("Condition/c1") | {"response": {"lastModified": on(7)}}
    history = bundle(condition(**updated(8)), gone, type="history", timestamp=on(20))
    assert len(cases(history)) == 1


@pytest.mark.parametrize("named", [{}, NAMED], ids=["by id", "by identifier"])
def test_a_condition_without_its_patient_keeps_its_place_its_fields_and_its_id(named):
    place = [
        {"url": "latitude", "valueDecimal": 42.01},
        {"url": "longitude", "valueDecimal": -71.1},
    ]
    home = [{"postalCode": "02130", "extension": [{"url": GEOLOCATION, "extension": place}]}]
    keep = ["Patient.name.family", "Condition.note.text"]
    first = bundle(condition(note=[{"text": "mild"}], **named | updated(7)), address=home)
    changed = json.dumps(condition(onsetDateTime="2024-01-04", **named | updated(9)))
    refuted = json.dumps(condition("refuted", **named | updated(8)))
    [before] = cases(first, keep=keep)
    assert (before["lat"], before.pop("kept:Condition.note.text")) == (42.01, "mild")
    assert before["kept:Patient.name.family"] == "Zyxwell"
    for story in ([first, changed], [first, refuted, changed]):
        [after] = in_any_order(story, keep=keep)
        assert after == before | {
            "time": "2024-01-04T00:00:00",
            "reported_at": after["reported_at"],
        }
    assert in_any_order([first, refuted]) == []


def test_a_condition_without_its_patient_has_the_latest_address_of_that_patient_alone():
    moved = bundle(condition(**updated(8)), address=[{"postalCode": "60601"}])
    story = [bundle(condition(**updated(7))), moved]
    assert regions_in_any_order([*story, json.dumps(condition(**updated(9)))]) == ["60601"]
    another = condition(subject={"reference": "Patient/q"}, **updated(9))
    assert regions_in_any_order([*story, json.dumps(another)]) == [""]
    unknown = bundle(condition(**updated(9)), address=[{"city": "Elsewhere"}])
    assert regions_in_any_order([*story, unknown]) == [""]


def test_an_observation_without_its_report_keeps_its_time_and_stays_in_its_panel():
    listed = [{"reference": f"Observation/{id_}"} for id_ in ("o1", "o2")]
    report = {"resourceType": "DiagnosticReport", "id": "r", "result": listed}
    undated = {"effectiveDateTime": "", "issued": on(7)}
    panel = bundle(
        report | {"effectiveDateTime": "2024-01-05"},
        *(detected(id=id_, **undated | updated(7)) for id_ in ("o1", "o2")),
    )
    alone = [json.dumps(detected(id=id_, **undated | updated(8))) for id_ in ("o1", "o2")]
    assert outline(in_any_order([panel, *alone])) == [("2024-01-05T00:00", "02130")]


@pytest.mark.parametrize("message", [adt, result])
def test_an_hl7_update_keeps_an_address_that_it_leaves_out_but_not_one_that_it_clears(message):
    without = message(sent=SECOND, postal_code=None)
    assert regions_in_any_order([message(), without]) == ["02130"]
    cleared = without.replace("Quillon||||||", 'Quillon||||||""')
    assert regions_in_any_order([message(), cleared]) == [""]


def test_the_deleted_files_of_a_bulk_export_withdraw_for_good():
    resources = [condition(id=f"c{n}", **updated(7)) for n in range(4)]
    export = bundle(*resources, detected(**NAMED | updated(7)))
    gone = lines(deleted("Condition/c0", "Patient/x", "Condition/c1"), deleted("Observation/o1"))
    assert [len(cases(export, *more)) for more in ([], [gone], [gone, export])] == [5, 2, 2]
    assert len(cases(export, gone, bundle(condition(id="c0", **updated(8))))) == 3
    dated = lines(*(deleted(f"Condition/c{n}", **updated(day)) for n, day in ((0, 6), (1, 8))))
    assert len(in_any_order([export, dated])) == 4


def test_a_deleted_complaint_is_withdrawn():
    complaint = detected(code=concept("http://loinc.org", "8661-1"), valueString="fever")
    story, words = [bundle(complaint), bundle(deletion("Observation/o1"))], {"words": ["fever"]}
    assert [len(cases(*story[:n], definition=words)) for n in (1, 2)] == [1, 0]


@pytest.mark.parametrize("url", ["DiagnosticReport/r", "DiagnosticReport?identifier=urn:example|1"])
def test_a_deleted_report_takes_the_results_that_it_contains(url):
    report = {"resourceType": "DiagnosticReport", "id": "r", "contained": [detected()]} | NAMED
    story = [bundle(report, timestamp=on(7)), bundle(deletion(url), timestamp=on(8))]
    assert (len(cases(story[0], definition=FLU)), in_any_order(story)) == (1, [])
