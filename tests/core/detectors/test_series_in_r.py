"""`farrington` and `ears` give the alarms and the bounds of R's surveillance, which is run."""

import os
from datetime import date

import pytest

from tests.support.shared_data import shared
from validation import r_surveillance
from validation.agency_methods import EARS, FARRINGTON, MONDAY, VARIANTS, compare, feed, simulated
from validation.r_surveillance import Case

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _needs_r():
    if not r_surveillance.is_installed():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs R with its package surveillance (apt install r-cran-surveillance)")


def assert_agree(cases):
    for case, found in zip(cases, compare(cases), strict=True):
        assert (found.other_alarms, found.other_bounds) == (0, 0), case[1:]
        assert found.alarms_in_r and found.bounds_in_r, case[1:]


def ending_in_a_rise(periods, a_year, means, missing=0.0):
    counts = simulated(periods, a_year, means, seed=7, missing=missing)
    counts[-2] *= 6
    return counts


def test_on_simulated_series_and_r_s_own_data():
    agona, measles = r_surveillance.data_sets("salmonella.agona", "measlesDE")
    weeks = ending_in_a_rise(316, 52.18, [0, 0.3, 4, 50_000], missing=0.03)
    assert_agree(
        [
            Case(agona, date(1990, 1, 1), "week", FARRINGTON | {"b": 4, "alpha": 0.1}, 31),
            Case(weeks, MONDAY, "week", FARRINGTON, 8),  # 2009 has 53 weeks
            *(Case(weeks[:, 2:], MONDAY, "week", variant, 5) for variant in VARIANTS.values()),
            Case(ending_in_a_rise(70, 12, [3, 400]), MONDAY, "month", FARRINGTON, 5),
            Case(ending_in_a_rise(1130, 365, [20]), MONDAY, "day", FARRINGTON | {"b": 3}, 4),
            *(Case(measles, MONDAY, "week", detector) for detector in EARS),
            *(Case(weeks, MONDAY, "week", detector | {"min_sigma": 0.5}) for detector in EARS),
        ]
    )


def test_on_real_feeds():
    """Up to the outbreak of Salmonella Newport in November 2011, and on years of dengue."""
    newport, first = feed(shared("data/feeds/de_salmonella_newport"), "week")
    dengue = feed(shared("data/feeds/lk_dengue"), "week", 3)
    assert_agree(
        [
            Case(newport[: (date(2011, 11, 28) - first).days // 7], first, "week", FARRINGTON, 5),
            Case(dengue[0][:395], dengue[1], "week", FARRINGTON, 15),
            *(Case(*dengue, "week", detector) for detector in EARS),
        ]
    )
