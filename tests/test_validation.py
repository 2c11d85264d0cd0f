"""A quick part of the validation report."""

import pytest

from tests.support.shared_data import shared
from validation import knox_tables, lima_tables
from validation.delay import Trial
from validation.false_alarms import COMMON, DETECTORS, PAPERS, RARE, AreaCase, PointCase
from validation.feeds import CountFeed, EventFeed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("feed", [CountFeed(30, RARE, None), CountFeed(30, COMMON, 2)], ids=str)
@pytest.mark.parametrize("detector", [*({"kind": k} for k in DETECTORS), *PAPERS], ids=str)
def test_area_monitors_keep_their_promise(detector, feed):
    assert 0.8 <= AreaCase({"detector": detector}, feed).measure().value <= 2


def test_the_point_monitor_keeps_its_promise():
    case = PointCase({"kind": "knox_cusum"}, EventFeed(5, True), promise=200, streams=10, size=1600)
    assert 0.8 <= case.measure().value <= 2


def test_the_default_monitor_finds_a_threefold_rise_within_a_day():
    result = Trial({"kind": "shiryaev_roberts"}, replicates=100, steps=1500).measure()
    assert result["median_delay"] <= 1


def test_lima_s_gmix_locates_a_doubling_as_printed():
    shared("data/nm_brain")
    row = lima_tables.ROWS[1]
    _, found, means = lima_tables.simulate(row, runs=300)
    assert found > 0.95
    assert means[:2] == pytest.approx(row.printed[:2], abs=0.08)


def test_piroutek_s_threshold_is_as_printed():
    row = knox_tables.QUIET[1]
    assert knox_tables.quiet(row, runs=150)[0] == pytest.approx(row.printed[0], abs=0.2)
