"""What people and programs are told, given what they last heard."""

import orjson
import pytest

from app.notify import wording
from core.results.episodes import Episode
from core.results.footprints import Footprint
from core.results.news import NOTICE_OF, Occasion, for_people, for_programs
from core.results.outbreaks import Outbreak
from core.results.reconciliation import TrackedAlarm

REPORTS = Occasion(changed_from=0)


def episode(end="2024-01-02", **more):
    cases = more.pop("cases")
    places = [
        {"region": region, "observed": count, "expected": 2.0, "probability": 1.0}
        for region, count in cases.items()
    ]
    overall = {"regions": [*cases], "start": "2024-01-01", "end": end, "places": places}
    overall |= {"observed": sum(cases.values()), "expected": 2.0 * len(cases)} | more
    return Episode("2024-01-01", end, 1, 0, 1, overall, overall, Footprint(set(cases)), overall)


def heard(*steps):
    """Each step is a state and an episode, on a new version of the data."""
    last, told = None, []
    for version, (state, found) in enumerate(steps):
        outbreak = Outbreak.of("obk", TrackedAlarm("alm", "m", state, 1, found))
        news, last = for_people(last, outbreak.picture(version), found, REPORTS)
        told.append(news)
    return told


def test_it_has_spread_when_much_of_its_excess_is_in_new_places():
    stages = (
        {"a": 40},
        {"a": 45, "b": 8},
        {"a": 45, "b": 30},
        {"a": 45, "b": 60},
        {"a": 99, "b": 60},
    )
    told = heard(*(("open", episode(cases=cases)) for cases in stages))
    assert told == ["opened", None, "spread", None, "grown"]


def test_a_slower_monitor_that_finds_the_same_cases_does_not_reopen_it():
    same, more = episode(cases={"a": 40}), episode(cases={"a": 60})
    states = "open", "resolved", "open", "resolved"
    told = heard(*((state, same) for state in states), ("open", more))
    assert told == ["opened", "over", None, None, "resumed"]


def test_a_new_ordinary_level_is_not_called_over():
    level = episode(cases={"a": 40}, new_level=True)
    assert heard(("open", level), ("resolved", level)) == ["opened", "new_level"]
    data = {
        "id": "alm",
        "outbreak": "obk",
        "stream": "fever",
        "summary": "40 cases.",
        "news": "new_level",
    }
    data |= {"state": "resolved", "rarity_days": None, "url": None, "overall": level.overall}
    letter = wording.letter(orjson.dumps({"type": NOTICE_OF["new_level"], "data": data}), None)
    assert letter.subject == "Alarm has become the new level in fever: 40 cases"


def test_nor_is_it_when_another_monitor_s_alarm_has_merely_ended():
    ended = TrackedAlarm("ended", "m", "resolved", 1, episode(cases={"a": 50}))
    level = TrackedAlarm("level", "n", "resolved", 1, episode(cases={"a": 40}, new_level=True))
    outbreak = Outbreak.of("obk", ended)
    outbreak.absorb(Outbreak.of("other", level))
    outbreak.choose_lead()
    assert outbreak.lead == "level"


@pytest.mark.parametrize(
    ("before", "later", "notices"),
    [
        (20, episode(cases={"a": 21}), ["alarm.updated"]),
        (5000, episode(cases={"a": 5001}), None),
        (5000, episode(cases={"a": 5100}), ["alarm.updated"]),
        (5000, episode("2024-01-03", cases={"a": 5001}), ["alarm.updated"]),
        (5000, episode(cases={"a": 4000}), []),
    ],
)
def test_programs_hear_of_a_small_gain_later(before, later, notices):
    _, last = for_programs(None, "open", episode(cases={"a": before}), REPORTS)
    assert for_programs(last, "open", later, REPORTS)[0] == notices
