import pytest

from core.geography.maps import Map, Region
from core.streams.beginning import after_strays, leading_gap
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig

MAP = Map.of([Region(str(n), n, 0) for n in range(10)], "planar")
FIRST = 738_000


def begins(days, regions=10, **settings):
    stream = StreamConfig(kind="counts", map="m", **settings).filled(MAP)
    rows = [Count(FIRST + day, str(n), "", "", 1) for day in days for n in range(regions)]
    feed = MemoryFeed(stream, rows)
    gaps = leading_gap(feed, stream), after_strays(feed, stream, MAP)
    return tuple(gap and gap.first_after - FIRST for gap in gaps)


@pytest.mark.parametrize("strays", [[-365], [-3650, -365], [-366, -365]])
def test_one_or_two_periods_long_before_a_feed_are_left_out(strays):
    assert begins([*strays, *range(14)])[1] == 0


def test_a_rare_disease_keeps_its_past_when_an_outbreak_comes():
    assert begins([-365, *range(5)]) == (0, None)
    assert begins([-365, *range(30)], regions=3) == (0, None)
    assert begins([-500, -490, -365, *range(30)]) == (None, None)


def test_a_short_gap_or_a_given_start_is_not_questioned():
    assert begins([-100, *range(30)]) == (None, None)
    assert begins([-365, *range(30)], start="2019-01-01") == (None, None)
