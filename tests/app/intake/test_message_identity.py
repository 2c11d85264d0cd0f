"""Which reports are about the same thing, and which are one case, in every order of arrival."""

from functools import partial
from itertools import permutations

import pytest

from tests.support import screening
from tests.support.messages import (
    NEGATIVE,
    adt,
    bundle,
    concept,
    condition,
    deletion,
    detected,
    merge,
    result,
)
from tests.support.screening import FLU, cases

LATER, LAST = "202401081000", "202401091000"
FLU_B, RSV = "40982-1^^LN", "30076-4^^LN"
BOTH = FLU | {"loinc": [{"code": "34487-9"}, {"code": "40982-1"}]}
VISIT = "MRN77441_1"
STRANGER = {"patient": "MRN2", "name": "Other^Ann"}
ACCESSION = {"identifier": [{"system": "urn:example:accession", "value": "A1"}]}
ENCOUNTER = {"encounter": {"reference": "Encounter/e1"}}

regions_in_any_order = partial(screening.regions_in_any_order, definition=BOTH)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"filler": "7001^North"}, {"filler": "7001^South"}),
        ({"filler": "7001^LIS^1.2.3^ISO"}, {"filler": "7001^LIS^1.2.4^ISO"}),
        ({}, {"patient": "MRN2", "name": "Other^Ann"}),
        ({}, {"patient": "MRN2", "taken": "20240106"}),
        ({"name": "", "taken": "202401050900"}, {"patient": "MRN2", "taken": "202401050910"}),
        ({"specimen": "^s1"}, {"specimen": "^s1", "taken": "20240106"} | STRANGER),
        ({"specimen": "^s1", "patient": ""}, {"specimen": "^s2", "patient": ""}),
        ({"filler": "", "placer": "1^North"}, {"filler": "", "placer": "1^South"}),
        ({"filler": "", "specimen": "^k1&North"}, {"filler": "", "specimen": "^k1&South"}),
        ({"filler": "1"}, {"filler": "", "placer": "1"}),
        ({"filler": "1", "visit": "0"}, {"filler": "2", "visit": "0", "patient": "MRN2"}),
    ],
    ids=str,
)
def test_results_that_share_a_number_neither_withdraw_nor_absorb_each_other(one, other):
    other |= {"sent": LATER, "postal_code": "60601"}
    assert regions_in_any_order([result(**one), result(NEGATIVE, **other)]) == ["02130"]
    assert regions_in_any_order([result(**one), result(**other)]) == ["02130", "60601"]


@pytest.mark.parametrize(
    "other",
    [{"test": FLU_B}, {"test": FLU_B, "ordered": FLU_B}, {"ordered": RSV}, {"specimen": "^s2"}],
    ids=str,
)
def test_one_patients_tests_under_one_order_stand_apart_but_are_one_case(other):
    first, other = result(specimen="^s1"), {"specimen": "^s1", "sent": LATER} | other
    assert regions_in_any_order([first, result(NEGATIVE, **other)]) == ["02130"]
    assert regions_in_any_order([first, result(**other)]) == ["02130"]
    corrected = result(NEGATIVE, LAST, specimen="^s1")
    assert regions_in_any_order([first, result(**other), corrected]) == ["02130"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"specimen": "^s1", "filler": "7001^North"}),
        ({"specimen": "^s1", "filler": "7001^North"}, {"patient": ""}),
        ({"filler": "", "placer": "p1"}, {"placer": "p1"}),
        ({"filler": "", "specimen": "^k1"}, {"specimen": "x^k1"}),
        ({}, {"patient": "999~MRN77441"}),
        ({"patient": "77"}, {"patient": "88"}),
        ({"born": "19700102"}, {"born": "19700102", "patient": "88", "taken": "20240106"}),
        ({"patient": "77", "name": ""}, {"patient": "88", "name": ""}),
        ({"born": "19700102"}, {"patient": "88", "name": "Ziexwell^Q", "born": "19700102"}),
        ({"specimen": "^s1"}, {"specimen": "^s1"} | STRANGER),
        ({"specimen": "^s1"}, {"specimen": "^s1", "patient": "88", "taken": "20240106"}),
    ],
    ids=str,
)
def test_an_update_that_states_more_or_less_still_meets_its_result(one, other):
    other |= {"sent": LATER, "postal_code": "60601"}
    assert regions_in_any_order([result(**one), result(NEGATIVE, **other)]) == []
    assert regions_in_any_order([result(**one), result(**other)]) == ["60601"]


def test_a_cancelled_order_withdraws_all_its_tests():
    story = [result(), result(test=FLU_B), result("", LATER, status="X")]
    assert regions_in_any_order(story) == []


@pytest.mark.parametrize(
    ("story", "ending"),
    [
        ([adt(), result(visit=VISIT, taken="20240106", postal_code="60601")], ["02130"]),
        ([adt(postal_code=""), result(visit=VISIT, taken="20240106")], ["02130"]),
        ([adt(), result(visit=VISIT), result(visit=VISIT, filler="7002")], ["02130"]),
        ([adt(), result(visit=VISIT), result(NEGATIVE, LATER)], ["02130"]),
        ([adt(), result(visit=VISIT, postal_code="60601"), adt("A11")], ["60601"]),
        ([adt(), result(visit=VISIT), adt("A11"), result(NEGATIVE, LATER)], []),
        ([adt(), result(visit=f"{VISIT}^^^&111").replace("General^111", "Lab^222")], ["02130"]),
        ([adt(), result(visit=VISIT).replace("General^111", "Lab^222")], ["02130"] * 2),
        ([adt(), result(visit="another")], ["02130"] * 2),
        ([adt(visit="1^^^North"), adt("A08", visit="1^^^South", diagnosis="")], ["02130"]),
        ([adt(), adt("A08", diagnosis="").replace("MRN77441|", "MRN2|")], []),
    ],
)
def test_a_visit_and_its_results_are_one_case_while_any_of_them_stands(story, ending):
    assert regions_in_any_order(story) == ending


@pytest.mark.parametrize(
    ("story", "number"),
    [
        ([adt(name="Doe^John", patient="77"), adt("A08")], 1),
        ([adt(name="Doe^John", patient="77"), adt("A11", admitted="", name="")], 0),
        ([adt(), adt(admitted="202401050940", **STRANGER)], 2),
        ([adt(), adt("A08", admitted="202401041200", diagnosis="", **STRANGER)], 1),
        ([adt(**STRANGER), result(visit=VISIT, **STRANGER), adt("A08")], 1),
        ([adt(born="19700102"), result(visit=VISIT, patient="88", born="19700102")], 1),
        ([adt(), adt("A23")], 0),
    ],
)
def test_a_visit_outlasts_its_record_number_but_is_never_another_patients(story, number):
    assert len(regions_in_any_order(story)) == number


@pytest.mark.parametrize("event", ["A40", "A47", "A34"])
@pytest.mark.parametrize(
    ("story", "apart", "merged"),
    [
        ([result(**STRANGER), result(sent=LATER)], 2, 1),
        ([result(**STRANGER), result(NEGATIVE, LATER)], 1, 0),
        ([adt(**STRANGER), result(visit=VISIT)], 2, 1),
        ([adt(**STRANGER), result(visit=f"{VISIT}^^^&111").replace("l^111", "l^222")], 2, 1),
        ([adt(**STRANGER), result(visit="another")], 2, 2),
    ],
)
def test_a_merge_makes_two_records_one_whenever_it_arrives(story, apart, merged, event):
    assert len(regions_in_any_order([*story, merge("MRN3", event=event)])) == apart
    assert len(regions_in_any_order([*story, merge("MRN2", event=event)])) == merged


@pytest.mark.parametrize(
    ("merges", "number"),
    [
        ([merge("MRN2", "5"), merge("5")], 1),
        ([merge("MRN2").replace("l^111", "l^222")], 2),
        ([merge("MRN2^^^^SS")], 2),
        ([merge("MRN2", event="A44")], 2),
        ([merge("MRN2^^^^MR", "1^^^^PI~MRN77441^^^^MR")], 1),
        ([merge("3", "4") + "PID|||MRN77441\rMRG|MRN2\r"], 1),
    ],
)
def test_which_records_a_merge_joins(merges, number):
    assert len(regions_in_any_order([result(**STRANGER), result(sent=LATER), *merges])) == number


@pytest.mark.parametrize("event", ["A42", "A50"])
def test_a_visit_goes_on_under_its_new_number(event):
    old, moved = adt(visit="1"), merge("MRN77441", event=event, old_visit="1", visit="2")
    assert regions_in_any_order([old, moved]) == ["02130"]
    assert regions_in_any_order([old, moved, adt("A08", "2", postal_code="60601")]) == ["60601"]
    assert regions_in_any_order([old, moved, adt("A11", "2")]) == []
    assert regions_in_any_order([old, moved, result(visit="2")]) == ["02130"]


def negative(**elements):
    return detected("260415000", **ACCESSION | elements)


@pytest.mark.parametrize(
    ("resources", "number"),
    [
        (
            [detected(**ACCESSION), negative(id="o2", code=concept("http://loinc.org", "30076-4"))],
            1,
        ),
        ([detected(**ACCESSION), negative(id="o2")], 1),
        ([detected(**ACCESSION), detected(id="o2", **ACCESSION)], 1),
        ([detected(**ACCESSION), negative()], 0),
        ([detected(**ACCESSION), detected(code=concept("", "30076-4"), **ACCESSION)], 0),
        ([detected(**ACCESSION), negative(id="o2", status="corrected")], 0),
        ([detected(status="preliminary", **ACCESSION), negative(id="o2")], 0),
        (
            [
                detected(**ACCESSION),
                negative(id="o2", status="corrected", subject={"reference": "Patient/q"}),
            ],
            1,
        ),
        ([condition(**ACCESSION), condition("refuted", "I10", id="c2", **ACCESSION)], 1),
        ([condition(**ACCESSION), condition(code="I10", **ACCESSION)], 0),
        ([condition(), condition(**ACCESSION)], 1),
        ([condition(**ENCOUNTER), detected(**ENCOUNTER)], 1),
        ([condition(**ENCOUNTER), detected(**ENCOUNTER), deletion("Condition/c1")], 1),
        ([condition(**ENCOUNTER), detected(encounter={"reference": "Encounter/e2"})], 2),
        *(
            ([condition(**ACCESSION), deletion(url)], number)
            for url, number in (
                ("Condition/c1", 0),
                ("https://ehr.example/fhir/Condition/c1", 0),
                ("Condition?_id=c1", 0),
                ("Condition?identifier=urn:example:accession%7CA1", 0),
                ("Condition?identifier=A1", 0),
                ("Condition?identifier=urn:example:other|A1", 1),
                ("Observation/c1", 1),
            )
        ),
        ([detected(**ACCESSION), negative(id="o2"), deletion("Observation/o2")], 1),
    ],
)
def test_fhir_resources_sent_one_after_another(resources, number):
    story = [bundle(r, timestamp=f"2024-01-1{n}T10:00:00Z") for n, r in enumerate(resources)]
    assert len(regions_in_any_order(story)) == number


def test_a_panel_under_one_identifier_is_one_case_in_any_order_of_its_entries():
    panel = detected(**ACCESSION), negative(id="o2", code=concept("http://loinc.org", "40982-1"))
    for entries in permutations(panel):
        assert len(cases(bundle(*entries), definition=BOTH)) == 1


def test_stamped_and_unstamped_copies_of_a_case_never_cancel_out():
    copies = [result(sent=LATER), result(sent="", specimen="^s1"), result(filler="7001^North")]
    for order in permutations(copies):
        assert len(cases(*order)) == 1
