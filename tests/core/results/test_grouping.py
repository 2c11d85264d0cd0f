"""Which alarms are one outbreak."""

from itertools import count

import pytest

from core.results.episodes import Episode
from core.results.footprints import Footprint
from core.results.grouping import Grouping
from core.results.reconciliation import Change, TrackedAlarm
from core.streams.calendar import DAY

MAP = "abcdefghijkl"


def alarm(id_, regions, excess, days=(0, 9), state="open", **more):
    """The first letter of its id names its monitor."""
    overall = {"regions": [*regions], "observed": excess + 2, "expected": 2.0, "places": []} | more
    first, last = (f"2024-01-{day + 1:02}" for day in days)
    since, until = (day * DAY for day in days)
    footprint = Footprint(set(regions))
    episode = Episode(first, last, 0, since, until, overall, overall, footprint, overall)
    return TrackedAlarm(id_, id_[0], state, 1, episode)


def grouped(*passes):
    outbreaks, ids = [], map(str, count())
    for alarms in passes:
        grouping = Grouping(outbreaks, None, ids.__next__)
        grouping.take([*map(Change, alarms)])
        outbreaks = [found for found in grouping.outbreaks if found.id not in grouping.merged]
    return sorted(" ".join(sorted(outbreak.alarms)) for outbreak in outbreaks)


@pytest.mark.parametrize(
    ("later", "is_same"),
    [
        (alarm("n", "bc", 300), True),
        (alarm("n", "d", 30), False),
        (alarm("n", MAP, 60), True),
        (alarm("n", MAP, 600), False),
        (alarm("n", "ab", 30, stratum="adult"), False),
        (alarm("n", "ab", 30, (20, 25), "resolved"), False),
        (alarm("m2", "ab", 26), True),
        (alarm("m2", MAP, 60), False),
    ],
)
def test_a_later_alarm(later, is_same):
    assert len(grouped([alarm("m", "ab", 30, stratum="child")], [later])) == 2 - is_same


def test_each_monitor_s_local_alarm_goes_with_the_other_s_and_not_with_the_wide_one():
    both = [alarm("m-wide", MAP, 100), alarm("m", "a", 60)]
    assert grouped([alarm("n", "a", 60)], both, [alarm("n-wide", MAP, 90)]) == [
        "m n",
        "m-wide n-wide",
    ]


def test_a_monitor_that_finds_the_local_outbreak_afresh_makes_no_second_record_of_it():
    wide = alarm("m-wide", MAP, 60, observed=120, expected=60.0)
    passes = [alarm("n", "ab", 40)], [wide], [alarm("m", "ab", 34)]
    assert grouped(*passes) == ["m n", "m-wide"]


def test_a_wide_alarm_does_not_join_two_places():
    found = grouped([alarm("m", "a", 30)], [alarm("n", "l", 20)], [alarm("w", MAP, 50)])
    assert found == ["m w", "n"]


def test_an_alarm_that_becomes_a_far_larger_wave_leaves_the_local_outbreak():
    begun = [alarm("m", "a", 30)], [alarm("w", MAP, 25)]
    assert (grouped(*begun), grouped(*begun, [alarm("w", MAP, 900)])) == (["m w"], ["m", "w"])
