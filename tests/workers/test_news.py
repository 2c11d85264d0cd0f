"""Subscribers hear of every outbreak that is news, once, and of nothing that is not."""

from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.store import removal
from core.geography.maps import Region
from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event

REGIONS = [Region(f"r{n}", 10 * n, 0) for n in range(24)]
MONITOR = {
    "detector": {"kind": "shiryaev_roberts", "window": 3},
    "zones": {"shape": "single"},
    "baseline": {"kind": "given", "dispersion": None},
    "threshold": {"value": 8},
    "resolve_after": 2,
}


def today():
    return datetime.now(UTC).toordinal()


def usual(days):
    return [Count(day, region.id, "hospital", "", 2, 2.0) for day in days for region in REGIONS]


def burst(region, first, length=3, cases=40):
    return [Count(day, region, "laboratory", "", cases) for day in range(first, first + length)]


def types(stream):
    return [message["type"].removeprefix("alarm.") for message in stream.messages()]


@pytest.fixture
def town(rig):
    stream = rig(MONITOR, REGIONS[:], clock="wall")
    stream.subscribe()
    stream.post(usual(range(today() - 120, today() + 1)))
    stream.catch_up()
    return stream


@pytest.mark.parametrize(("age", "told"), [(10, ["opened", "resolved"]), (100, [])])
def test_a_stream_s_first_case_is_news_even_if_it_is_reported_late(rig, age, told):
    measles = rig({"detector": {"kind": "count"}}, clock="wall")
    measles.subscribe()
    measles.catch_up()
    measles.post([Event("", "first", midnight(datetime.now(UTC).date()) - age * DAY, None, None)])
    measles.catch_up()
    assert types(measles) == told


def test_an_outbreak_that_a_backlog_reveals_is_opened_and_resolved(town):
    town.post(burst("r3", today() - 21))
    town.catch_up()
    opened, resolved = town.messages()
    [alarm] = town.alarms()
    assert (opened["type"], opened["data"]["state"]) == ("alarm.opened", "open")
    assert (resolved["type"], resolved["data"]["state"]) == ("alarm.resolved", "resolved")
    assert [opened["data"]["revision"], resolved["data"]["revision"]] == [1, alarm["revision"]]
    assert opened["data"]["summary"] == alarm["summary"]
    assert "126 cases in r3 from" in alarm["summary"]
    assert "late reports" in opened["data"]["reason"]
    town.post(burst("r3", today() - 21, cases=90))
    town.catch_up()
    assert len(town.messages()) == 2


def test_so_is_one_among_single_cases(rig):
    random, now = np.random.default_rng(0), midnight(datetime.now(UTC).date())
    detector = {"kind": "knox_cusum", "radius": 1, "lag": 3}
    stream = rig({"detector": detector, "threshold": {"value": 8}}, clock="wall")
    stream.subscribe()
    stream.post(
        [Event("a", str(n), now - n * DAY // 3, *random.uniform(0, 99, 2)) for n in range(300)]
    )
    stream.catch_up()
    stream.post([Event("b", str(n), now - (20 - n // 8) * DAY, 50.0, 50.0) for n in range(24)])
    stream.catch_up()
    assert types(stream) == ["opened", "resolved"]


def test_one_that_came_and_went_while_no_worker_ran_is_news(town, days_later):
    with days_later() as clock:
        clock.days = 15
        town.post(usual(range(today() + 1, today() + 16)) + burst("r3", today() + 2))
        town.catch_up()
    assert types(town) == ["opened", "resolved"]


def test_an_old_one_is_not_news_and_neither_is_its_retraction(town):
    for cases in (40, 0, 40):
        town.post(burst("r3", today() - 80, cases=cases))
        town.catch_up()
        assert [alarm["state"] for alarm in town.alarms()] == ["resolved" if cases else "retracted"]
    assert town.messages() == []


def test_the_retraction_of_a_recent_one_is_news_unless_only_settings_have_changed(town):
    town.post(burst("r3", today() - 21) + burst("r9", today() - 21))
    town.catch_up()
    town.post(burst("r3", today() - 21, cases=0))
    town.catch_up()
    assert types(town)[4:] == ["retracted"]
    for threshold in (1e6, 8):
        town.configure(MONITOR | {"threshold": {"value": threshold}})
        town.catch_up()
    assert [alarm["state"] for alarm in town.alarms()] == ["retracted", "resolved"]
    assert len(town.messages()) == 5


def test_a_correction_that_splits_or_joins_an_outbreak_does_not_tell_of_it_again(town):
    town.post(burst("r3", today() - 30, length=15))
    town.catch_up()
    for cases, standing in ((1, 2), (40, 1)):  # with none, the alarm would wait for the laboratory
        town.post(burst("r3", today() - 27, length=5, cases=cases))
        town.post(burst("r3", today() - 27, length=5, cases=cases)[:1])
        town.catch_up()
        assert sum(alarm["state"] == "resolved" for alarm in town.alarms()) == standing
    assert types(town) == ["opened", "resolved"]


def test_deleting_a_monitor_closes_its_open_alarms(town):
    town.post(burst("r3", today() - 1, length=2) + burst("r9", today() - 90))
    town.catch_up()
    with town.database.write() as connection:
        removal.remove_monitor(connection, town.stream, town.monitor())
    opened, closed = town.messages()
    assert (closed["type"], closed["data"]["id"]) == ("alarm.retracted", opened["data"]["id"])
    assert "monitor was deleted" in closed["data"]["reason"]


class Story:
    """Every outbreak has a region of its own, so what must be heard is known without a monitor."""

    def __init__(self, stream, clock, random):
        self.stream, self.clock, self.random = stream, clock, random
        self.free = [region.id for region in REGIONS]
        self.first, self.regions = today() - 200, REGIONS[:]
        self.unprocessed, self.news, self.loaded = {}, set(), False
        stream.post(usual(range(self.first, today() + 1)))
        stream.catch_up()

    @property
    def now(self):
        return today() + self.clock.days

    def outbreak(self, age, length=3):
        if self.free:
            self.stream.post(burst(region := self.free.pop(), self.now - age, length))
            self.unprocessed[region] = self.now - age + length - 1

    def days_pass(self):
        days = int(self.random.integers(1, 4))
        self.clock.days += days
        self.stream.post(usual(range(self.now - days + 1, self.now + 1)))

    def timely_outbreak(self):
        self.outbreak(0, 1)

    def backlog(self):
        self.outbreak(int(self.random.integers(3, 24)))

    def very_late_backlog(self):
        self.outbreak(int(self.random.integers(60, 85)))

    def history(self):
        if not self.stream.stream.expires_before and not self.loaded:
            self.first -= 100
            self.stream.post(usual(range(self.first, self.first + 100)))
            self.outbreak(self.now - self.first - 20)
            self.loaded = True

    def everything_again(self):
        self.stream.post(list(self.stream.sent))

    def retention(self):
        self.catch_up()
        self.silently(lambda: self.stream.change(retain_days=int(self.random.choice([90, 150]))))
        self.silently(self.stream.expire)

    def settings(self):
        self.stream.configure(MONITOR | {"threshold": {"value": int(self.random.integers(7, 12))}})

    def map(self):
        self.regions.append(Region(f"new{len(self.regions)}", 0, len(self.regions)))
        self.stream.change(self.regions)

    def settings_and_map_alone(self):
        self.catch_up()
        self.silently(lambda: (self.settings(), self.map()))

    def silently(self, change):
        before = self.stream.messages()
        change()
        self.stream.catch_up()
        assert self.stream.messages() == before

    def catch_up(self):
        self.stream.catch_up()
        # Its alarm is open for the window, and then for `resolve_after` closed days.
        reach = 4 if self.loaded else 42
        self.news |= {region for region, end in self.unprocessed.items() if self.now - end <= reach}
        self.unprocessed, self.loaded = {}, False


MOVES = [
    *(
        "days_pass",
        "timely_outbreak",
        "backlog",
        "very_late_backlog",
        "history",
        "everything_again",
    ),
    *("retention", "settings", "map", "settings_and_map_alone", "catch_up", "catch_up"),
]


def check_a_random_story(rig, days_later, seed):
    random = np.random.default_rng(seed)
    with days_later() as clock:
        stream = rig(MONITOR, REGIONS[:], clock="wall")
        stream.subscribe()
        story = Story(stream, clock, random)
        for move in random.choice(MOVES, 16):
            getattr(story, move)()
        story.catch_up()
        clock.days += 8 + 2 * MONITOR["resolve_after"]  # an alarm waits for a silent feed
        stream.catch_up()
    heard = defaultdict(list)
    for message in stream.messages():
        [region] = message["data"]["regions"]
        heard[region].append((message["type"], message["data"]["id"]))
    assert heard.keys() == story.news
    for told in heard.values():
        kinds = [kind for kind, _ in told if kind != "alarm.updated"]
        assert kinds == ["alarm.opened", "alarm.resolved"]
        assert len({alarm for _, alarm in told}) == 1


@pytest.mark.slow
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_whatever_the_order_of_events(rig, days_later, seed):
    check_a_random_story(rig, days_later, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_many_more_orders(rig, days_later, seed):
    check_a_random_story(rig, days_later, seed)
