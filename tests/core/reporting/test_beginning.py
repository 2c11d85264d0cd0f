import pytest

from core.geography.maps import Map, Region
from core.reporting.beginning import after_strays
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig

MAP = Map.of([Region(str(n), n, 0) for n in range(20)], "planar")
FIRST = 738_000


def begins(strays, totals, regions=20, **settings):
    """The day on which a feed with these totals, after a case on each stray day, is taken to."""
    stream = StreamConfig(kind="counts", map="m", **settings).filled(MAP)
    rows = [Count(FIRST + day, "0", "", "", 1) for day in strays]
    for day, total in enumerate(totals):
        places = [(n + 7 * day) % regions for n in range(total)]
        rows += [Count(FIRST + day, str(n), "", "", places.count(n)) for n in set(places)]
    gap = after_strays(MemoryFeed(stream, rows), stream, MAP)
    return gap and gap.first_after - FIRST


@pytest.mark.parametrize("strays", [[-365], [-45], [-3650, -365], [-366, -365], [-90, -50, -9]])
@pytest.mark.parametrize("totals", [[20], [20] * 3, [20] * 30, [2] * 14, [8, 20, 22, 19, 21, 20]])
def test_a_few_periods_long_before_a_feed_are_left_out(strays, totals):
    is_plain = strays[-1] < -10 or totals[0] > 2
    assert begins(strays, totals) == (0 if is_plain else None)


@pytest.mark.parametrize(
    ("strays", "totals", "regions"),
    [
        ([-365], [10] * 30, 2),
        ([-45], [1, 2, 4, 8, 16, 32], 20),
        ([-45], [10, 20, 40], 20),
        ([-45], [2] * 5, 20),
        ([-500, -490, -400, -365], [20] * 30, 20),
    ],
    ids=["in one place", "growing", "exploding", "a few cases", "a rare disease"],
)
def test_a_disease_keeps_its_past_when_an_outbreak_comes(strays, totals, regions):
    assert begins(strays, totals, regions) is None


def test_a_long_weekend_or_a_given_start_is_not_questioned():
    assert begins([-4], [20] * 30) is None
    assert begins([-365], [20] * 30, start="2019-01-01") is None
