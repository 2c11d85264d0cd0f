"""Tables that hold cases twice, under any name, and those that only seem to."""

import random

import pytest

from tests.support.readers import counts, map_of, refusal

LAND = map_of("id,lat,lon\na,40,-74\nb,40.1,-74\nc,40.2,-74.1\nland,40.1,-74.1\n")
BY_GROUP = {"columns": {"stratum": "group"}}
TWICE = "counted twice"


def groups(*days, header="group"):
    rows = (f"a,2024-01-{n + 1:02},{g},{c}\n" for n, day in enumerate(days) for g, c in day.items())
    return f"region,date,{header},cases\n" + "".join(rows)


@pytest.mark.parametrize("word", ["Total (all ages)", "Tous âges", "Ogółem", "合計", "_T"])
def test_totals_go_by_many_names(word):
    assert counts(groups({"x": 2, "y": 3, word: 5}), LAND, mapping=BY_GROUP).cases == 5


def test_a_source_can_be_the_total_of_the_others():
    assert counts(groups({"x": 2, "y": 3, "Total": 5}, header="source"), LAND).cases == 5


def test_a_name_with_the_word_total_need_not_be_one():
    assert counts(groups({"hip": 2, "Total knee": 9}), LAND, mapping=BY_GROUP).cases == 11
    assert counts(groups({"x": 2, "Total Care": 2}, header="source"), LAND).cases == 4


def test_a_region_that_is_the_sum_of_the_others_is_questioned():
    table = "date,a,b,c,land\n2024-01-01,5,3,2,10\n2024-01-02,1,0,3,4\n2024-01-03,50,20,29,100\n"
    assert "where=the_headings!=land" in refusal(counts, table, LAND)
    without = counts(table, LAND, mapping={"where_not": {"the_headings": "land"}})
    assert (without.cases, TWICE in without.warnings) == (113, False)
    assert TWICE not in counts(table, LAND, mapping={"totals": "keep"}).warnings


@pytest.mark.parametrize("mapping", [BY_GROUP, {"repeats": "sum"}], ids=["strata", "summed"])
@pytest.mark.parametrize("whole", ["RSV", ""])
def test_a_group_that_is_the_sum_of_the_others_is_questioned(mapping, whole):
    table = groups({"RSV-A": 20, "RSV-B": 13, whole: 33})
    assert f"where=group!={whole} or" in refusal(counts, table, LAND, mapping=mapping)


def test_groups_that_overlap_are_questioned():
    def question(*days):
        return refusal(counts, groups(*days), LAND, mapping=BY_GROUP)

    def warnings(*days):
        return counts(groups(*days), LAND, mapping=BY_GROUP).warnings

    assert "where=group!=0-14" in question({"0-4": 2, "5-14": 3, "0-14": 5, "15+": 4})
    assert "overlap" in question({"0-14": 2, "15+": 3, "male": 4, "female": 1})
    assert not warnings({"0-5": 2, "5-10": 3, "10+": 4})
    assert not warnings({"25-64": 7}, {"25-49": 3, "50-64": 1})


def test_a_group_with_about_half_of_the_cases_is_no_total():
    draw = random.Random(1).randint
    days = [{"m": draw(1005, 1015), "f": draw(990, 1000), "u": draw(1, 5)} for _ in range(20)]
    assert TWICE not in counts(groups(*days), LAND, mapping=BY_GROUP).warnings
    assert TWICE not in counts(groups({"x": 2, "y": 3, "z": 5}), LAND, mapping=BY_GROUP).warnings


def test_measures_that_are_added_up_are_questioned():
    table = groups({"cases": 2, "tests": 90}, header="indicator")
    assert (
        counts(table, LAND, mapping={"repeats": "sum"}).answers("several_diseases")[
            "where=indicator=cases"
        ]
        == 2
    )
