"""Published outbreaks, as the recommended monitor tells them. They helped to choose settings."""

import pytest

from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from tests.support.shared_data import shared
from validation.real_data import counts_of

pytestmark = pytest.mark.slow


def told_in(name, period, step):
    """The map, and the account of the largest alarm that goes on in this step."""
    shared(f"data/feeds/{name}")
    map_, feed = counts_of(f"feeds/{name}", "counts.csv", period)
    alarms = run_once(MonitorConfig(), map_, feed).alarms
    going_on = [a["overall"] for a in alarms if a["first_step"] <= step <= a["last_step"]]
    return map_, max(going_on, key=lambda told: told["observed"] - told["expected"])


def share_in(city, map_, told):
    cases = sum(p["observed"] for p in told["places"] if city in map_.name(p["region"]))
    return cases / told["observed"]


def test_hepatitis_a_is_berlin_s_from_late_2016_until_it_has_ended():
    map_, told = told_in("de_hepatitis_a", "week", "2017-W03")
    assert "2016-W44" <= told["start"] <= "2016-W52" and "2017-W45" <= told["end"] <= "2018-W20"
    assert share_in("Berlin", map_, told) > 0.9


def test_taiwan_s_dengue_of_2014_is_15_000_cases_in_kaohsiung():
    map_, told = told_in("tw_dengue", "epiweek", "2014-W40")
    assert told["observed"] == pytest.approx(15_000, rel=0.1)
    assert share_in("高雄", map_, told) > 0.95 and "whole_map" not in told


def test_taiwan_s_dengue_of_2015_has_both_of_its_cities():
    map_, told = told_in("tw_dengue", "epiweek", "2015-W45")
    assert min(share_in(city, map_, told) for city in ("台南", "高雄")) > 0.4
