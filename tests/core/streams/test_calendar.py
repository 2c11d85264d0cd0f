from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.streams import calendar

PERIODS = ("day", "week", "epiweek", "month", "year")
days = st.dates(date(1800, 1, 1), date(2200, 1, 1))


@given(days, st.sampled_from(PERIODS))
def test_a_day_lies_in_its_period_and_the_label_names_it(day, period):
    number = calendar.period_of(day, period)
    assert calendar.first_day(number, period) <= day < calendar.first_day(number + 1, period)
    if period != "day":
        assert calendar.read_label(calendar.label(number, period), period) == number


@given(days)
def test_iso_weeks_agree_with_the_standard_library(day):
    assert calendar.label(calendar.period_of(day, "week"), "week") == day.strftime("%G-W%V")
    assert calendar.first_day(calendar.period_of(day, "epiweek"), "epiweek").isoweekday() == 7


@given(days)
def test_times_before_and_after_1970_keep_their_day(day):
    assert calendar.day_of(calendar.midnight(day) + calendar.DAY - 1) == day


@pytest.mark.parametrize(
    ("label", "period", "cause"),
    [
        ("2025-W53", "week", "has no week 53"),
        ("2026-W53", "epiweek", "has no epiweek 53"),
        ("2026-13", "month", "no month 13"),
        ("2026-W01", "day", "names a week"),
        ("2026", "month", "names a year"),
    ],
)
def test_impossible_labels_are_refused(label, period, cause):
    with pytest.raises(ValueError, match=cause):
        calendar.read_label(label, period)
