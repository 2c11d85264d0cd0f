"""Which HL7 and FHIR reports are cases, and when and where they lie."""

from itertools import permutations

import pytest
from pydantic import ValidationError

from app.intake.fhir import bundles
from app.intake.fhir.values import GEOLOCATION
from app.intake.hl7 import acks
from app.intake.problems import InputError
from core.streams.settings import StreamConfig
from tests.support.messages import PRIVATE, adt, bundle, concept, condition, observation, oru
from tests.support.readers import NOW, map_of
from tests.support.screening import FLU, cases, messages, outline, screened
from tests.support.shared_data import shared


def sample(name):
    return shared(f"data/{name}").read_bytes().decode()


@pytest.mark.parametrize(
    ("name", "definition", "time", "region"),
    [
        ("adt_a04_influenza", {"icd9": ["487.1"]}, "2010-02-20T08:30", "02130"),
        ("adt_a03_influenza_discharge", {"icd9": ["487"]}, "2010-02-20T08:30", "02130"),
        ("adt_a04_no_address", {"icd10": ["V13.4"]}, "2012-07-17T17:00", None),
        ("adt_a08_address_added", {"icd10": ["s06"]}, "2012-07-17T17:00", "60601"),
        ("adt_a04_headache", {"words": ["Headache"]}, "2010-02-01T07:30", "74852"),
        ("adt_a08_carbon_monoxide", {"snomed": ["242383002"]}, "2010-02-01T07:30", "74852"),
        ("oru_r01_shigella", {"snomed": ["85729005"]}, "2011-05-28T00:00", "32765"),
        (
            "oru_r01_dengue_igm",
            {"loinc": [{"code": "6812-2", "at_least": 256}]},
            "2012-06-01T09:53",
            "32766",
        ),
        ("oru_r01_pertussis", {"loinc": [{"code": "23826-1"}]}, "2012-07-10T00:00", "94582"),
        (
            "oru_r01_respiratory_panel",
            {"loinc": [{"code": "30076-4"}]},
            "2012-01-08T00:00",
            "77437",
        ),
        (
            "oru_r01_meningococcus",
            {"loinc": [{"code": "11475-1", "results": ["17872004"]}]},
            "2012-08-08T18:00",
            "92037",
        ),
    ],
)
def test_each_hl7_sample_gives_its_case(name, definition, time, region):
    text = sample(f"hl7v2/{name}.hl7")
    assert outline(cases(text, definition=definition)) == [(time, region)]
    assert cases(text) == []


@pytest.mark.parametrize(
    ("name", "definition"),
    [
        ("oru_r01_dengue_igm", {"loinc": [{"code": "6812-2", "at_least": 512}]}),
        ("oru_r01_respiratory_panel", {"loinc": [{"code": "30075-6", "results": ["260373001"]}]}),
        ("adt_a04_headache", {"snomed": ["242383002"], "words": ["ache"]}),
        ("adt_a04_no_address", {"icd9": ["V13"]}),  # another disease than ICD-10's V13
        ("adt_a04_influenza", {"snomed": ["266919005"]}),  # a smoking status, not a diagnosis
    ],
)
def test_near_misses_are_no_cases(name, definition):
    assert cases(sample(f"hl7v2/{name}.hl7"), definition=definition) == []


@pytest.mark.parametrize(
    ("first", "second", "definition", "region"),
    [
        ("a04_influenza", "a03_influenza_discharge", {"icd9": ["487"]}, "02130"),
        ("a04_no_address", "a08_address_added", {"icd10": ["V13"]}, "60601"),
        ("a04_headache", "a08_carbon_monoxide", {"snomed": ["242383002"]}, "74852"),
    ],
)
def test_a_visits_samples_make_one_case_in_either_order(first, second, definition, region):
    for texts in permutations(sample(f"hl7v2/adt_{name}.hl7") for name in (first, second)):
        assert [row["region"] for row in cases(*texts, definition=definition)] == [region]


@pytest.mark.parametrize(
    ("name", "definition", "times"),
    [
        ("visit_viral_sinusitis", {"snomed": ["444814009"]}, ["2019-10-26T15:15"]),
        (
            "synthea_full_bundle",
            {"snomed": ["444814009"]},
            ["2011-10-04T08:55", "2017-11-01T08:55"],
        ),
        ("visit_checkup_observations", {"snomed": ["162864005"]}, ["2018-09-17T10:29"]),
        (
            "visit_checkup_observations",
            {"loinc": [{"code": "39156-5", "at_least": 30}]},
            ["2018-09-17T10:29"],
        ),
        ("visit_injury", {"snomed": ["283385000"]}, None),
    ],
)
def test_each_fhir_sample_gives_its_cases(name, definition, times):
    text = sample(f"fhir_r4/{name}.json")
    found = cases(text, definition=definition, map_=None)
    assert [row["time"][:16] for row in found] == times if times else len(found) == 1
    for row in found:
        assert str(row["lat"]) in text
        assert 41 < row["lat"] < 43 and -74 < row["lon"] < -69  # Massachusetts
    assert cases(text) == []


@pytest.mark.parametrize(
    ("story", "ending"),
    [
        (
            [adt(diagnosis=""), adt("A08"), adt("A03", sent="202401051100", postal_code="60601")],
            [("2024-01-05T09:30", "60601")],
        ),
        ([adt(), adt("A08", sent="202401051100", diagnosis="S06^^I10")], []),
        ([adt(), adt("A11")], []),
        (
            [adt(), adt("A08", diagnosis=""), adt("A08", sent="20240106", admitted="20240104")],
            [("2024-01-04T00:00", "02130")],
        ),
        ([oru(), oru(status="D")], []),
        ([oru(status="P"), oru("", status="U", sent="20240108")], [("2024-01-05T00:00", "02130")]),
        ([oru(), oru(status="W", sent="20240108")], []),
        ([oru(), oru("260415000^Not detected^SCT", status="C")], []),
        *(
            (
                [
                    bundle(first, timestamp="2024-01-05T10:00:00Z"),
                    bundle(then, timestamp="2024-01-06T10:00:00Z"),
                ],
                [],
            )
            for first, then in (
                (condition(), condition("refuted")),
                (condition(), condition("entered-in-error")),
                (condition(), condition(code="S06")),
                (condition(), {"request": {"method": "DELETE", "url": "Condition/c1"}}),
                (observation(valueString="Positive"), observation(status="entered-in-error")),
            )
        ),
    ],
)
def test_updates_end_the_same_in_any_order(story, ending):
    assert any(cases(text) for text in story)
    for order in permutations(story):
        assert outline(cases(*order, order[0])) == ending


def test_keys():
    assert len(cases(adt(), adt(visit="2"), adt().replace("^111^", "^222^"))) == 3
    named = {"identifier": [{"system": "s", "value": "1"}]}
    assert len(cases(bundle(condition(**named), condition(id="other", **named), condition()))) == 2
    assert not any(word in str(cases(adt(), oru(), bundle(condition()))) for word in PRIVATE)


@pytest.mark.parametrize(
    ("complaint", "is_case"),
    [
        ("FEVER x3 days", True),
        ("cough & fever", True),
        ("cough\\.br\\fever", True),
        ("c:\\ fever \\.sp999999999999\\", True),
        ("no cough, fever", True),
        ("DIARRÉIA", True),
        ("sore  throat", True),
        ("hayfever", False),
        ("denies fever", False),
        ("no cough, chills or fever", False),
        ("sem diarreia", False),
    ],
)
def test_words_in_the_chief_complaint(complaint, is_case):
    definition = {"words": ["fever", "diarr*", "sore throat"]}
    assert bool(cases(adt(complaint=complaint), definition=definition)) == is_case


@pytest.mark.parametrize(
    ("text", "test", "is_case"),
    [
        (oru("POSITIVE", "ST"), {}, True),
        (oru("Not detected", "ST"), {}, False),
        (oru("Equivocal", "ST", flag="A"), {}, False),
        (oru("260385009^Negative^SCT", flag="A"), {}, False),
        (oru("1.9", "NM", flag="H"), {}, True),
        (oru("L1^^L^260373001^^SCT"), {"results": ["260373001"]}, True),
        (oru(">^1^:^64", "SN"), {"at_least": 64}, True),
        (oru("<^1^:^64", "SN"), {"at_least": 64}, False),
        (
            bundle(observation(valueQuantity={"value": 9, "comparator": "<"})),
            {"at_least": 5},
            False,
        ),
        (bundle(observation(valueCodeableConcept=concept("", "10828004"))), {}, True),
        (bundle(observation(valueBoolean=False)), {}, False),
    ],
    ids=lambda value: "" if isinstance(value, str) else None,
)
def test_results(text, test, is_case):
    assert bool(cases(text, definition={"loinc": [{"code": "34487-9"} | test]})) == is_case


def test_a_zip_code_is_never_taken_for_a_county():
    counties = map_of(shared("data/us_counties/regions.csv").read_bytes())
    assert "02130" in counties.index
    assert outline(cases(adt(county="25025"), map_=counties))[0][1] == "25025"
    _, found = screened([adt()], map_=counties)
    assert found.statements[0][0].event.region is None
    assert "`region_from` is county" in found.notes[0]


def test_addresses():
    for code in ("02130-1234", "021301234"):
        assert cases(adt(postal_code=code))[0]["region"] == "02130"
    assert "region" not in cases(adt(postal_code="99999"))[0]
    moved = [{"use": "old", "postalCode": "02130"}, {"use": "home", "postalCode": "60601"}]
    assert cases(bundle(condition(), address=moved))[0]["region"] == "60601"
    place = [{"url": "latitude", "valueDecimal": -71}, {"url": "longitude", "valueDecimal": 42}]
    swapped = [{"extension": [{"url": GEOLOCATION, "extension": place}]}]
    assert "swapped" in screened([bundle(condition(), address=swapped)])[1].problems[0].detail


def test_an_onset_without_a_day_gives_way_to_the_recorded_date():
    vague = condition(onsetDateTime="2023", recordedDate="2024-01-07T03:00:00Z")
    assert cases(bundle(vague))[0]["time"] == "2024-01-06T21:00:00"


@pytest.mark.parametrize(
    ("text", "field", "cause"),
    [
        (adt(admitted=""), "PV1-44", "required"),
        (adt(admitted="20240230"), "PV1-44", "exists"),
        (adt(admitted="202401"), "PV1-44", "must be a date"),
        (adt(admitted="20990101"), "PV1-44", "future"),
        (adt(sent="20990101"), "MSH-7", "future"),
        (bundle(condition(onsetDateTime="")), "onsetDateTime", "required"),
        (bundle(condition(id="")), "identifier", "required"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_case_that_cannot_be_kept_names_its_field(text, field, cause):
    [problem] = screened([text])[1].problems.values()
    assert problem.field == field
    assert cause in problem.detail


@pytest.mark.parametrize(
    ("text", "verdict", "code"),
    [
        (adt(visit=""), "AE", 101),
        (adt().replace("Zyxwell^", "Zyxwell\n"), "AE", 100),
        (adt("A02"), "AR", 201),
        (adt("A40"), "AE", 100),
        (adt().replace("ADT^", "SIU^"), "AR", 200),
        (adt().replace("2.5.1", "3"), "AR", 203),
    ],
    ids=lambda value: "" if len(str(value)) > 3 else None,
)
def test_refusals_are_acknowledged_with_their_code(text, verdict, code):
    [message] = messages(text)
    refusal = message.refusal
    ack = acks.ack(message.header, [acks.Remark(refusal.code, refusal.field, refusal.detail)], NOW)
    assert f"\rMSA|{verdict}|c1\rERR|" in ack
    assert f"|{code}^" in ack
    assert not any(word in ack for word in PRIVATE)


@pytest.mark.parametrize("mode", "TD")
def test_a_live_stream_takes_no_test_message(mode):
    trial = adt().replace("|P|2.5.1", f"|{mode}|2.5.1")
    _, found = screened([trial, adt()], clock="wall")
    assert ([*found.statements], found.problems[0].field) == ([1], "MSH-11")
    assert len(cases(trial, clock="data")) == 1


def test_other_line_ends_and_delimiters():
    text = adt(control="a\\F\\b")
    for variant in (
        text.replace("\r", "\r\n"),
        f"\x0b{text}\x1c\r",
        text.replace("|", "!").replace("^", "$"),
        text + "ZPI|Zyxwell\r",
    ):
        assert cases(variant) == cases(text) != []
    assert "MSA|AA|a\\F\\b" in acks.ack(messages(text)[0].header, [], NOW)


def test_a_batch_that_is_cut_short_is_refused():
    batch = f"FHS|^~\\&\rBHS|^~\\&\r{adt()}{oru()}"
    assert len(cases(batch + "BTS|2\rFTS|1\r")) == 2
    for ending, cause in (("", "no trailer"), ("BTS|3\r", "holds 2")):
        with pytest.raises(InputError, match=cause):
            messages(batch + ending)


def test_a_bad_entry_is_named_without_its_values():
    contents = bundles.read(bundle(condition(), condition(code=["Zyxwell"])).encode())
    assert len(contents.reports) == 1
    [problem] = contents.problems
    assert problem[:2] == (3, "code.coding.0.code")
    assert "Zyxwell" not in problem.detail


@pytest.mark.parametrize(
    "config",
    [
        {"kind": "events", "case_definition": {}},
        {"kind": "events", "case_definition": {"icd10": ["."]}},
        {"kind": "events", "case_definition": {"words": ["*"]}},
        {"kind": "counts", "map": "m", "case_definition": FLU},
    ],
)
def test_a_definition_that_would_match_all_or_nothing_is_refused(config):
    with pytest.raises(ValidationError):
        StreamConfig(**config)
