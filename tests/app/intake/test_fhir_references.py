"""References lead to the resources that were sent with them, however they are written."""

import json

import pytest

from app.intake.fhir import bulk, bundles
from tests.support.messages import bundle, condition, deleted, detected, lines
from tests.support.screening import cases, outline

SYSTEM = "https://ehr.example/mrn"
SUBJECTS = [
    {"reference": f"Patient?identifier={SYSTEM}|7"},
    {"reference": "Patient?identifier=https%3A%2F%2Fehr.example%2Fmrn%7C7"},
    {"reference": f"https://ehr.example/fhir/Patient?identifier={SYSTEM}|7"},
    {"reference": "Patient?identifier=7"},
    {"reference": "Patient?_id=q"},
    {"identifier": {"system": SYSTEM, "value": "7"}},
    {"reference": "Patient/elsewhere", "identifier": {"system": SYSTEM, "value": "7"}},
]


def patient(id_="q", postal_code="60601", value="7", **elements):
    return {
        "resourceType": "Patient",
        "id": id_,
        "identifier": [{"system": "urn:other", "value": id_}, {"system": SYSTEM, "value": value}],
        "address": [{"postalCode": postal_code}],
    } | elements


def regions(*resources):
    return [row.get("region") for row in cases(bundle(*resources))]


@pytest.mark.parametrize("subject", SUBJECTS, ids=str)
def test_a_patient_is_found_by_a_search_or_an_identifier(subject, monkeypatch):
    resources = patient("r", "74852", "8"), patient(), condition(subject=subject)
    assert regions(*resources) == ["60601"]
    monkeypatch.setattr(bulk, "LINES_AT_ONCE", 1)
    [(body, _)] = bulk.parts(lines(*resources).encode())
    assert [report.address.postal_code for report in bundles.read(body).reports] == ["60601"]


@pytest.mark.parametrize(
    "url",
    ["Patient?identifier=urn:other|7", "Patient?identifier=|7", "Patient?name=7", "Group?_id=q"],
)
def test_a_search_finds_no_other_patient(url):
    assert regions(patient(), condition(subject={"reference": url})) == [None]


def test_a_search_that_two_patients_answer_finds_neither():
    assert regions(patient(), patient("r"), condition(subject=SUBJECTS[0])) == [None]
    assert regions(patient(), patient(), condition(subject=SUBJECTS[0])) == ["60601"]


def test_a_patient_is_found_by_where_it_is_put():
    put = {"resource": patient(id=""), "request": {"method": "PUT", "url": "Patient/q"}}
    assert regions(put, condition(subject={"reference": "Patient/q"})) == ["60601"]


@pytest.mark.parametrize("subject", SUBJECTS[:-1], ids=str)
def test_a_visit_is_one_case_however_its_resources_name_it(subject):
    visit = {"resourceType": "Encounter", "id": "e", "identifier": [{"system": "s", "value": "1"}]}
    plain = {"subject": {"reference": "Patient/q"}, "encounter": {"reference": "Encounter/e"}}
    searched = {"subject": subject, "encounter": {"reference": "Encounter?identifier=s|1"}}
    assert regions(patient(), visit, condition(**plain), detected(**searched)) == ["60601"]


def test_a_report_finds_its_results_and_their_specimen_by_identifier():
    def named(value):
        return {"identifier": [{"system": "s", "value": value}]}

    taken = {"collection": {"collectedDateTime": "2024-01-03"}}
    report = {
        "resourceType": "DiagnosticReport",
        "id": "r",
        "specimen": [{"reference": "Specimen?identifier=s|k"}],
        "result": [{"reference": "Observation?identifier=s|1"}, {"identifier": {"value": "2"}}],
    }
    results = (detected(id=f"o{n}", effectiveDateTime="", **named(n)) for n in "12")
    text = bundle(report, {"resourceType": "Specimen"} | named("k") | taken, *results)
    assert outline(cases(text)) == [("2024-01-03T00:00", "02130")]


def test_the_records_of_one_person_share_their_cases():
    def sent(who, resource):
        return bundle(who, resource | {"subject": {"reference": f"Patient/{who['id']}"}})

    visit = {"encounter": {"reference": "Encounter/e"}}
    first = sent(patient(), condition(**visit))
    link = {"link": [{"type": "replaces", "other": {"reference": "Patient/q"}}]}
    for linked, number in (({}, 2), (link, 1)):
        assert (
            len(cases(first, sent(patient("r", value="8", **linked), detected(**visit)))) == number
        )

    named = {"identifier": [{"system": "s", "value": "1"}]}
    person = {"name": [{"family": "Zyxwell"}], "birthDate": "1970-01-02"}
    first = sent(patient(**person), detected(**named))
    for born, number in (("1970-01-02", 1), ("1980-01-02", 2)):
        other = patient("r", value="8", **person | {"birthDate": born})
        assert len(cases(first, sent(other, detected(id="o2", **named)))) == number


def test_deleted_files_are_cut_by_their_entries_and_a_bad_line_is_named(monkeypatch):
    monkeypatch.setattr(bulk, "LINES_AT_ONCE", 4)
    gone = [deleted(f"Condition/a{n}", f"Condition/b{n}") for n in range(4)]
    text = lines(*gone, deleted(entry=json.loads(bundle(deleted()))["entry"]), deleted(entry=1))
    parts = [(bundles.read(body), numbers) for body, numbers in bulk.parts(text.encode())]
    assert [[n[r.number - 1] for r in part.reports] for part, n in parts] == [
        [1, 1, 2, 2],
        [3, 3, 4, 4],
        [],
    ]
    assert sorted(n[p.row - 1] for part, n in parts for p in part.problems) == [5, 6]
