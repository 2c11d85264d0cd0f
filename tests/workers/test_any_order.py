"""Data, decisions, mutes and settings in random orders, with three monitors.

Each outbreak has a corner of its own, so what must be true is known without a monitor.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from app.store.triage import mutes
from tests.workers.town import Town, counts

CORNERS = ("r00", "r05", "r50", "r55")
MONITORS = {
    "m": {},
    "single": {"zones": {"shape": "single"}, "threshold": {"value": 20}},
    "slow": {"threshold": {"value": 45}, "resolve_after": 3},
}
MOVES = (
    *("begin", "grow", "grow", "new_day", "new_day", "correct", "one_pass", "one_pass", "all_pass"),
    *("assess", "assess", "note", "mute", "unmute", "settings", "replace_monitor"),
)
MAY_FOLLOW = {
    None: {"opened", "revealed"},
    "open": {"grown", "spread", "over", "new_level", "withdrawn"},
    "resolved": {"resumed", "withdrawn"},
    "retracted": {"opened", "revealed"},
}


def corner_of(found):
    [corner] = set(found["overall"]["regions"]) & set(CORNERS)
    return corner


class Story:
    def __init__(self, town, random):
        self.town, self.random = town, random
        self.day, self.cases = 5, {}
        self.mutes, self.decided, self.notes = [], defaultdict(list), defaultdict(list)
        self.dismissed = set()
        for name, changes in MONITORS.items():
            town.put_monitor(name, **changes)
        self.begin()
        self.all_pass()

    def pick(self, choices):
        return [*choices][self.random.integers(len(choices))]

    def report(self):
        self.town.rig.post(counts(self.day, **self.cases))

    def begin(self):
        self.cases.setdefault(self.pick(CORNERS), 20)
        self.report()

    def grow(self):
        corner = self.pick(self.cases)
        self.cases[corner] = round(self.cases[corner] * self.pick([1.1, 1.5, 3]))
        self.report()

    def correct(self):
        """It is taken back, or nearly, and then sent again."""
        self.town.rig.post(
            counts(self.day, **self.cases | {self.pick(self.cases): self.pick([2, 15])})
        )
        self.one_pass()
        self.report()

    def new_day(self):
        self.day += 1
        self.report()

    def one_pass(self):
        self.town.catch_up(self.pick(MONITORS))

    def all_pass(self):
        self.town.catch_up(*self.random.permutation([*MONITORS]))

    def assess(self):
        outbreak, by = (
            self.pick(self.town.outbreaks(None)),
            f"person {self.random.integers(1 << 30)}",
        )
        verdict = self.pick(["confirmed", "dismissed", "investigating"])
        with self.town.rig.desk(outbreak["id"], by) as desk:
            desk.assess(given := self.pick([{"verdict": verdict}, {"owner": by}]))
        self.decided[corner_of(outbreak)].append((by, given))
        self.dismissed |= {corner_of(outbreak)} if "dismissed" in given.values() else set()

    def note(self):
        outbreak = self.pick(self.town.outbreaks(None))
        with self.town.rig.desk(outbreak["id"]) as desk:
            self.notes[corner_of(outbreak)].append(desk.add_note(str(self.random.random())))

    def mute(self):
        self.mutes.append(self.town.mute(self.pick([None, *CORNERS]))["id"])

    def unmute(self):
        if self.mutes:
            self.town.change_mutes(mutes.remove, self.mutes.pop())

    def settings(self):
        name = self.pick(["single", "slow"])
        changes = {"threshold": {"value": self.pick([8, 60, 10**6])}}
        self.town.put_monitor(name, **MONITORS[name] | changes)
        self.town.catch_up(name)

    def replace_monitor(self):
        self.town.delete_monitor(name := self.pick(MONITORS))
        self.town.put_monitor(name, **MONITORS[name])

    def finish(self):
        self.all_pass()
        while self.mutes:
            self.unmute()
        for day in range(self.day + 1, self.day + 9):
            self.town.rig.post(counts(day))
        self.all_pass()


def assert_no_decision_is_lost(story, corner, outbreak):
    assert outbreak["notes"] == story.notes[corner]
    history = [e for e in outbreak["history"] if e["event"] in ("assessed", "returned")]
    assert [e["by"] for e in history if "by" in e] == [by for by, _ in story.decided[corner]]
    expected, made = {}, iter(story.decided[corner])
    for entry in history:
        if entry["event"] == "assessed":
            by, given = next(made)
            for part, value in given.items():
                if expected.get(part) != value:
                    expected |= {part: value, f"{part}_by": by}
        elif expected.get("verdict") == "dismissed":
            expected |= {"verdict": None, "verdict_by": None}
    if any(expected.values()):
        assert outbreak["assessment"].items() >= expected.items()


def assert_nothing_is_told_twice(messages, was_dismissed):
    """What happens to a dismissed outbreak is not told, so its messages may skip a state."""
    states = [None, *(message["state"] for message in messages)]
    for state, message in zip(states, messages, strict=False):
        assert was_dismissed or message["news"] in MAY_FOLLOW[state]
    for one, next_ in pairwise(messages):
        assert (one["news"], one["summary"]) != (next_["news"], next_["summary"])
    assert was_dismissed or states[-1] == "resolved"


def check_a_random_story(rig, seed):
    random, town = np.random.default_rng(seed), Town.on_grid(rig)
    story = Story(town, random)
    for move in random.choice(MOVES, 30):
        getattr(story, move)()
    story.finish()

    found = [town.outbreak(outbreak["id"]) for outbreak in town.outbreaks(None)]
    assert sorted(map(corner_of, found)) == sorted(story.cases)
    people = [message["data"] for message in town.sent(town.chat)]
    for outbreak in found:
        corner = corner_of(outbreak)
        assert {corner_of(alarm) for alarm in outbreak["alarms"]} == {corner}
        assert outbreak["state"] == "resolved"
        assert_no_decision_is_lost(story, corner, outbreak)
        its = [message for message in people if corner_of(message) == corner]
        assert {message["outbreak"] for message in its} <= {outbreak["id"]}
        assert_nothing_is_told_twice(its, corner in story.dismissed)
    programs = [(m["data"]["id"], m["type"], m["data"]["revision"]) for m in town.rig.messages()]
    assert len(programs) == len(set(programs))
    last = {alarm: type_ for alarm, type_, _ in programs}
    assert set(last.values()) <= {"alarm.resolved", "alarm.retracted"}


@pytest.mark.parametrize("seed", range(8))
def test_one_record_no_lost_decision_and_no_message_twice(rig, seed):
    check_a_random_story(rig, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8, 48))
def test_in_many_more_orders(rig, seed):
    check_a_random_story(rig, seed)
