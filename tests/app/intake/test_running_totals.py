"""Running totals, and counts by report date."""

from datetime import date
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.intake.applying.observations import Held
from app.intake.applying.running_totals import corrected
from core.streams import calendar, report_history
from core.streams.observations import Count
from tests.support.readers import counts, refusal

CUMULATIVE = {"cumulative": True}


def table(*series, first=1, heading="cases"):
    rows = (
        f"2024-01-{day:02},{region},{total}\n"
        for region, totals in zip(("01001", "01003"), series, strict=False)
        for day, total in enumerate(totals, first)
    )
    return f"date,fips,{heading}\n" + "".join(rows)


def new_cases(*totals, held=None, stream=None, first=1, **mapping):
    options = {"mapping": CUMULATIVE | mapping, "stream": stream, "held": held or Held()}
    return counts(table(totals, first=first), **options).column("count")


def test_running_totals_are_noticed_and_their_differences_taken():
    totals = table([1, 3, 3, 6, 8], [2, 4, 7, 7, 9])
    assert counts(totals).answers("running_totals") == {
        "cumulative=true": 17,
        "cumulative=false": 50,
    }
    assert counts(totals, mapping={"cumulative": False}).warnings == ""
    assert counts(table([1, 3, 2, 6, 4], [2, 4, 1, 7, 9])).warnings == ""
    found = counts(totals, mapping=CUMULATIVE)
    assert (found.column("count"), found.cases) == ([1, 2, 0, 3, 2, 2, 2, 3, 0, 2], 17)
    header, *rows = totals.splitlines()
    assert counts("\n".join([header, *rows[::-1]]), mapping=CUMULATIVE).rows == found.rows


def test_the_column_of_totals_is_chosen_and_never_taken_for_new_cases():
    assert "cumulative=true" in refusal(counts, table([1, 3], heading="total_cases"))
    both = "date,fips,new_cases,cases\n2024-01-01,01001,9,2\n2024-01-02,01001,9,5\n"
    assert counts(both, mapping=CUMULATIVE).column("count") == [2, 3]
    daily = table([5, 3, 6, 2, 7, 1, 4], [4, 2, 6, 3, 8, 5, 9])
    assert "cumulative=false" in refusal(counts, daily, mapping=CUMULATIVE)


@pytest.mark.parametrize(
    ("totals", "falls", "wanted"),
    [
        ([10, 14, 15, 12, 13], None, [10, 2, 0, 0, 1]),
        ([10, 12, 0, 0, 13], None, [10, 2, 0, 0, 1]),
        ([10, 900, 12, 13], None, [10, 2, 0, 1]),
        ([10, 14, 12], None, [10, 2, 0]),
        ([10, 14, 12, 13], "zero", [10, 4, 0, 1]),
        ([10, 14, 2, 5], "restart", [10, 4, 2, 3]),
    ],
)
def test_totals_that_fall(totals, falls, wanted):
    found = counts(table(totals), mapping=CUMULATIVE | {"falls": falls})
    assert found.column("count") == wanted
    assert "1 total falls" in found.warnings


@given(st.lists(st.integers(0, 30), min_size=1, max_size=12))
def test_new_cases_add_up_to_the_last_total_and_are_never_negative(totals):
    levels = corrected(totals, "revise")
    assert (levels[-1], levels) == (totals[-1], sorted(levels))
    rising = list(accumulate(totals))
    assert all(corrected(rising, falls) == rising for falls in ("revise", "zero", "restart"))


def test_totals_that_all_start_again_are_questioned():
    assert "falls=restart" in refusal(counts, table([50, 60, 2], [30, 33, 1]), mapping=CUMULATIVE)


def test_a_gap_is_missing_and_its_cases_come_with_the_next_total():
    assert new_cases(2, "", 7, "<5", 9, suppressed="missing") == [2, None, 5, None, 2]


def test_daily_totals_make_weeks_by_their_last_day():
    found = counts(table(range(2, 20, 2)), mapping=CUMULATIVE, stream={"period": "week"})
    assert found.cells == {("01001", "2024-W01"): 14, ("01001", "2024-W02"): 4}
    assert found.batch.merged == 7


def holding(cases):
    day = calendar.midnight(date(2024, 1, 1))
    return Held((day, day), cases_before=lambda cells: [cases] * len(cells))


def test_a_file_of_the_latest_totals_rises_from_what_is_stored():
    assert new_cases(105, 107, held=holding(100), first=5) == [5, 2]
    assert new_cases(98, 99, 103, held=holding(100), first=5) == [0, 0, 3]


def test_totals_from_before_the_start_give_the_level():
    assert "set the stream's `start`" in counts(table([500, 503]), mapping=CUMULATIVE).warnings
    stream = {"start": "2024-01-02"}
    assert new_cases(500, 503, 504, stream=stream) == [3, 1]
    assert new_cases(504, 509, stream=stream, held=holding(4), first=3) == [5]
    options = {"mapping": CUMULATIVE, "stream": stream, "held": holding(4)}
    assert "period before" in refusal(counts, table([509], first=4), **options)


def reports(*rows):
    lines = (f"01001,2024-01-05,{day and f'2024-01-{day:02}'},{cases}\n" for day, cases in rows)
    return "region,date,report_date,cases\n" + "".join(lines)


def test_reports_add_up_and_keep_their_dates():
    found = counts(reports((9, 1), (6, 5), ("", 2), (7, -1)), mapping={"repeats": "sum"})
    assert [(row["reported_at"][:10], row["count"]) for row in found.rows] == [
        ("2024-01-06", 7),
        ("2024-01-07", -1),
        ("2024-01-09", 1),
    ]
    assert (found.cases, found.batch.adds) == (7, True)
    assert [*report_history.so_far(found.batch.rows)][-1].cases == 7


def test_later_reports_still_replace_where_that_is_what_they_are():
    plain = counts(reports((6, 5), (7, 3)))
    assert plain.answers("reports") == {"reports=add": 8, "reports=replace": 3}
    assert "must not be negative" in refusal(counts, reports((6, 5), (7, -1)))
    by_age = counts(reports((6, 2), (6, 3), (7, 2), (7, 4)), mapping={"repeats": "sum"})
    assert by_age.answers("reports") == {"reports=replace": 6, "reports=add": 11}
    told = counts(reports((6, 5), (7, 3)), mapping={"repeats": "sum", "reports": "replace"})
    assert told.cases == 3
    assert "column=reported_at=NAME" in refusal(counts, table([1]), mapping={"reports": "add"})


@given(st.permutations([(1, 4), (2, 0), (3, 2), (5, 1), (3, 2)]), st.integers(0, 5))
def test_a_history_does_not_depend_on_the_order_or_the_batches(dated, cut):
    rows = [Count(1, "a", "", "", cases, reported_at=day) for day, cases in dated]
    history = report_history.with_reports(report_history.with_reports([], rows[:cut]), rows[cut:])
    known = {count.reported_at: count.cases for count in history}
    assert known | {2: 4} == {1: 4, 2: 4, 3: 6, 5: 7}
    assert known.get(2, 4) == 4
