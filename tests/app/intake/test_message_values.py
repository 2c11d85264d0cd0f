"""Results, code systems and times: what is understood, and what is reported as not understood."""

import json

import pytest

from app.intake.fhir import bundles
from tests.support.messages import (
    NEGATIVE,
    PRIVATE,
    adt,
    bundle,
    concept,
    condition,
    detected,
    observation,
    oru,
    result,
)
from tests.support.screening import FLU, cases, outline, screened, unknown

LOCAL = "https://lab.example/codes"


def watching(**test):
    return {"loinc": [{"code": "34487-9"} | test]}


def reading(text, definition=FLU):
    """`case`, `none`, or the value as the operator sees it."""
    values, found = unknown(text, definition=definition), cases(text, definition=definition)
    assert not (values and found)
    return values[0][2] if values else "case" if found else "none"


@pytest.mark.parametrize(
    ("value", "kind", "read_as"),
    [
        *(
            (text, "ST", "case")
            for text in ("POS", "Influenza A detected", "Weakly reactive", "++")
        ),
        *((text, "ST", "case") for text in ("REAGENTE", "Detectável", "Positivo", "H3: present.")),
        *((code, "CWE", "case") for code in ("POS^Positive^L", "X1^Positive^L", "720735008^^SCT")),
        ("^^^^^^^^Detected", "CWE", "case"),
        ("X1^Detected^L", "", "case"),
        ("See below~Influenza A RNA detected", "TX", "case"),
        *((text, "ST", "none") for text in ("NEG", "No influenza A detected", "None detected")),
        *((text, "ST", "none") for text in ("Não reagente", "Undetectable", "Non-Reactive")),
        *((text, "ST", "none") for text in ("No detectado", "NOT_DETECTED", "Pending", "ND")),
        ("260415000^Detected^SCT", "CWE", "none"),
        ("A detected, B not detected", "ST", "a detected b not detected"),
        ("No RSV but influenza detected", "ST", "no … influenza detected"),
        ("B not tested A detected", "ST", "b not tested a detected"),
        ("False positive", "ST", "false positive"),
        ("Positive control failed", "ST", "positive control failed"),
        ("Detected: no", "ST", "detected no"),
        ("Borderline", "ST", "borderline"),
        ("WK^Weak band^L", "CWE", "WK (weak …)"),
        ("415684004^Suspected^SCT", "CWE", "415684004 (suspected)"),
        ("31.5", "NM", "a number"),
        ("", "ST", "no value"),
    ],
)
def test_the_wording_of_a_result(value, kind, read_as):
    assert reading(oru(value, kind)) == read_as


@pytest.mark.parametrize(
    ("text", "test", "read_as"),
    [
        (oru(), {"results": ["Detected"]}, "case"),
        (oru(NEGATIVE), {"results": ["Detected"]}, "none"),
        (oru("wk^Weak band^L"), {"results": ["WK"]}, "case"),
        (oru("WK^Weak band^L"), {"negative_results": ["weak  band"]}, "none"),
        (oru("10828004^Positive^SCT"), {"results": ["260373001"]}, "10828004 (positive)"),
        (oru("85729005^^SCT"), {"results": ["17872004"]}, "none"),
        (oru("Positive", "ST"), {"at_least": 64}, "positive"),
        (oru(">^1^:^8", "SN"), {"at_least": 64}, "a number"),
        (oru("<1:8", "ST"), {"at_least": 64}, "none"),
        (oru("0.2", "NM", flag="N"), {}, "none"),
        (oru("Positive", "ST", flag="NEG"), {}, "positive"),
        (oru("", "ST", status="I"), {}, "none"),
        (bundle(observation(valueString="1:128")), {"at_least": 64}, "case"),
        (bundle(observation(status="registered")), {}, "none"),
        (bundle(observation()), {}, "no value"),
        *(
            (bundle(observation(valueCodeableConcept=value)), {}, read_as)
            for value, read_as in (
                (concept(LOCAL, "r1") | {"text": "Positive"}, "case"),
                ({"coding": [{"system": LOCAL, "code": "r1", "display": "Detected"}]}, "case"),
                (concept(LOCAL, "r1"), "r1"),
            )
        ),
    ],
    ids=lambda value: "" if len(str(value)) > 30 else None,
)
def test_results_against_a_definition(text, test, read_as):
    assert reading(text, watching(**test)) == read_as


@pytest.mark.parametrize(
    "text",
    [
        *(oru(value, "ST") for value in ("Zyxwell", "Call Quillon Zyxwell", "9 Thimbleweed Way")),
        *(oru(value) for value in ("Zyxwell^^L", "xZYXWELL^^L", "MRN77441^^L", "Thimbleweed")),
        oru("077441552^^L"),
        oru("77441", "NM"),
        adt(diagnosis="J11.1^^Zyxwell"),
        adt(diagnosis="J11Zyxwell^^L"),
        bundle(observation(valueCodeableConcept=concept(LOCAL, "Quillon"))),
        bundle(condition() | {"code": concept(f"{LOCAL}/MRN77441", "J11")}),
    ],
    ids=lambda _: "",
)
def test_an_unknown_value_holds_nothing_of_the_patient(text):
    [value] = unknown(text)
    assert not any(word.lower() in str(value).lower() for word in (*PRIVATE, "77441"))


def test_a_name_that_is_also_a_laboratory_word_is_hidden():
    assert reading(oru("Gray zone", "ST")) == "gray zone"
    assert reading(oru("Gray zone", "ST").replace("Zyxwell", "Gray")) == "… zone"


@pytest.mark.parametrize(
    ("system", "read_as"),
    [
        ("https://terminologia.example.br/CodeSystem/BRCID10", "case"),
        ("http://example.de/CodeSystem/icd-10-gm", "case"),
        ("https://example.fr/terminologie-cim-10", "case"),
        ("urn:oid:2.16.840.1.113883.6.3", "case"),
        ("http://www.cms.gov/Medicare/Coding/ICD10", "none"),
        (LOCAL, LOCAL),
    ],
)
def test_the_addresses_of_icd_10(system, read_as):
    assert reading(bundle(condition() | {"code": concept(system, "J11.1")})) == read_as


def test_a_watched_code_in_an_unknown_system_is_reported_until_the_system_is_named():
    texts = adt(diagnosis="J11.1^^99DX"), result(test="34487-9^^99LAB")
    assert unknown(*texts) == [("system", "J11", "99DX"), ("system", "34487-9", "99LAB")]
    assert unknown(adt(diagnosis="S06^^99DX")) == []
    named = FLU | {"systems": {"99dx": "icd10", "99LAB": "loinc"}}
    assert [reading(text, named) for text in texts] == ["case", "case"]
    assert reading(texts[0], FLU | {"systems": {"99DX": "other"}}) == "none"


def test_a_watched_order_that_is_answered_under_another_code_is_reported():
    assert unknown(result(test="FLUA^^L")) == [("test", "34487-9", "FLUA")]


def test_what_is_not_understood_withdraws_nothing():
    later = "202401081000"
    assert len(cases(oru(), oru("Borderline", "ST", sent=later))) == 1
    assert len(cases(adt(), adt("A08", sent=later, diagnosis="J11.1^^99DX"))) == 1


@pytest.mark.parametrize(
    ("admitted", "time"),
    [
        ("202401050030", "2024-01-04T23:30"),
        ("202401050030-0800", "2024-01-05T02:30"),
        ("20240105", "2024-01-05T00:00"),
    ],
)
def test_the_offset_of_msh_7_holds_for_times_without_one(admitted, time):
    assert outline(cases(adt(sent="202401051000-0500", admitted=admitted))) == [(time, "02130")]


@pytest.mark.parametrize("admitted", ["19700101", "190001010000"])
def test_a_date_that_stands_for_none_is_refused_even_on_an_empty_stream(admitted):
    [problem] = screened([adt(admitted=admitted)])[1].problems.values()
    assert (problem.field, "missing date" in problem.detail) == ("PV1-44", True)


REPORT = {
    "resourceType": "DiagnosticReport",
    "id": "d",
    "result": [{"reference": "Observation/o1"}],
}
UNDATED = detected(effectiveDateTime="", subject={})
SUBJECT = {"subject": {"reference": "Patient/p"}}


@pytest.mark.parametrize(
    "resources",
    [
        [UNDATED, REPORT | SUBJECT | {"effectiveDateTime": "2024-01-03"}],
        [REPORT | SUBJECT | {"contained": [UNDATED], "effectivePeriod": {"start": "2024-01-03"}}],
        [
            UNDATED | SUBJECT | {"specimen": {"reference": "Specimen/s"}},
            {
                "resourceType": "Specimen",
                "id": "s",
                "collection": {"collectedDateTime": "2024-01-03"},
            },
        ],
        [
            condition(onsetDateTime="", subject={}, encounter={"reference": "Encounter/e"}),
            {"resourceType": "Encounter", "id": "e", "period": {"start": "2024-01-03"}} | SUBJECT,
        ],
    ],
)
def test_the_time_and_the_patient_may_stand_on_another_resource(resources):
    assert outline(cases(bundle(*resources))) == [("2024-01-03T00:00", "02130")]


def test_ndjson_is_read_and_a_bad_line_is_named():
    entries = json.loads(bundle(condition(), condition(id="c2")))["entry"]
    lines = [json.dumps(entry["resource"]) for entry in reversed(entries)]
    assert outline(cases("\r\n".join(lines))) == [("2024-01-05T00:00", "02130")] * 2
    contents = bundles.read("\n".join([lines[0], "", '{"Zyxwell', *lines[1:]]).encode())
    assert [report.number for report in contents.reports] == [1, 4]
    assert [(p.row, "Zyxwell" in p.detail) for p in contents.problems] == [(3, False)]


@pytest.mark.parametrize(
    ("entry", "field"),
    [
        ({"request": {"method": "PATCH", "url": "Condition/c1"}}, "request.method"),
        (condition(resourceType="condition"), "resourceType"),
        (condition(resourceType=None), "resourceType"),
    ],
)
def test_an_entry_that_cannot_be_read_is_refused_rather_than_passed_over(entry, field):
    [problem] = bundles.read(bundle(entry).encode()).problems
    assert problem[:2] == (2, field)
