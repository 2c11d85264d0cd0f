"""The account of an outbreak of single cases."""

import math
from datetime import date
from itertools import groupby, pairwise

import numpy as np
import pytest

from app.store.checkpoints.conversion import converted
from core.accounts import circle_rise
from core.calibration.result import remembering
from core.geography import geometry
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.monitors.passes import begin
from core.monitors.points import PointMonitor
from core.plans.monitor_config import MonitorConfig
from core.results import circles
from core.results.alarms import view
from core.results.sentences import place
from core.streams import calendar
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Event
from core.streams.settings import StreamConfig

STREAM = StreamConfig(kind="events", coordinates="planar", clock="data")
KNOX = MonitorConfig(detector={"kind": "knox_cusum", "radius": 5, "lag": 7}, threshold={"value": 9})
MONITORS = {
    "knox": KNOX,
    "surface": MonitorConfig(
        detector={"kind": "surface", "radius": 5, "lag": 7, "bandwidth": 3, "window": 40},
        threshold={"value": 0.4},
    ),
    "forgetful": MonitorConfig(
        detector={"kind": "point_shiryaev_roberts", "radius": 5, "history": 200},
        threshold={"value": 8},
    ),
}
each_monitor = pytest.mark.parametrize("config", MONITORS.values(), ids=MONITORS)
SPOT = 25, 70


def quiet(days, daily=lambda day: 2):
    random = np.random.default_rng(1)
    return [
        (day, *random.uniform(0, 100, 2))
        for day in range(days)
        for _ in range(random.poisson(daily(day)))
    ]


def outbreak(days, daily, spot=SPOT, spread=lambda day: 2):
    random = np.random.default_rng(2)
    return [(day, *random.normal(spot, spread(day))) for day in days for _ in range(daily)]


def located(cases):
    """In squares of 25, which are their regions."""
    return [
        Event("", str(n), day * DAY, x, y, f"{x // 25:.0f}/{y // 25:.0f}")
        for n, (day, x, y) in enumerate(sorted(cases))
    ]


def alarms(config, cases):
    return run_once(config, None, MemoryFeed(STREAM, events=located(cases))).alarms


def day_of(label):
    return calendar.midnight(date.fromisoformat(label)) // DAY


def counted(told, cases):
    days, *places = np.array(cases).T
    inside = circles.holds(told, geometry.embed(np.column_stack(places), "planar"))
    return (inside & (days >= day_of(told["start"])) & (days <= day_of(told["end"]))).sum()


def live(config, events):
    """The alarms after each of these batches, by a monitor that is restored for every one."""
    config, calibrator, closed = config.filled(STREAM, None), remembering(), []
    monitor = PointMonitor(config, STREAM)
    for batch in events:
        monitor.advance(batch, calibrator)
        closed += monitor.episodes.closed
        state = {name: array.copy() for name, array in monitor.state().items()}
        monitor.episodes.closed = [*closed]
        monitor.finish(None)
        yield [view(episode, None) for episode in monitor.episodes.all()]
        monitor = PointMonitor(config, STREAM)
        monitor.restore(state)


@each_monitor
def test_a_long_outbreak_is_one_alarm_with_its_place_start_and_size(config):
    cases = quiet(330) + outbreak(range(150, 240), 4)
    [alarm] = alarms(config, cases)
    told = alarm["overall"]
    assert (alarm["state"], told["trend"]) == ("resolved", "falling")
    assert math.dist(told["centre"].values(), SPOT) < 2
    assert 5 <= told["radius"] <= 10
    assert 147 <= day_of(told["start"]) <= 150
    assert 239 <= day_of(told["end"]) <= 250
    assert located(cases)[alarm["last_step"] - 1].time >= 239 * DAY
    assert told["observed"] == counted(told, cases)
    assert told["observed"] - told["expected"] == pytest.approx(360, rel=0.1)
    assert told["expected"] < 12, "about 3 ordinary cases, and none of the outbreak's"


@each_monitor
def test_case_by_case_its_start_never_slides_and_its_total_never_shrinks(config):
    cases = quiet(135) + outbreak(range(80, 110), 6, spread=lambda day: (day - 75) / 5)
    events = located(cases)
    seen = [*live(config, [events[:120], *([event] for event in events[120:])])]
    assert seen[-1] == alarms(config, cases)
    accounts = [found[0]["overall"] for found in seen if found]
    for before, after in pairwise(accounts):
        assert after["start"] <= before["start"]
        assert after["observed"] >= before["observed"]
    assert accounts[-1]["radius"] >= 2 * accounts[0]["radius"]
    assert accounts[-1]["observed"] == counted(accounts[-1], cases) > 160


def test_its_regions_come_by_their_excess_and_are_named():
    cases = quiet(170) + outbreak(range(150, 170), 5, spot=(26.5, 65))
    squares = [Region(f"{x}/{y}", 25 * x + 12, 25 * y + 12) for x, y in np.ndindex(4, 4)]
    feed = MemoryFeed(STREAM.model_copy(update={"map": "m"}), events=located(cases))
    [alarm] = run_once(KNOX, Map.of(squares, "planar"), feed).alarms
    told = alarm["overall"]
    assert told["regions"] == [at["region"] for at in told["places"]] == ["1/2", "0/2"]
    assert alarm["regions"] == ["0/2", "1/2"]
    assert sum(at["observed"] for at in told["places"]) == told["observed"]
    assert sum(at["expected"] for at in told["places"]) == pytest.approx(told["expected"], abs=0.01)
    assert all(at["probability"] > 0.99 for at in told["places"])
    map_ = Map.of([Region("0/2", 12, 62, "West"), Region("1/2", 37, 62, "East")], "planar")
    assert place(told, map_).endswith("(most in East and West)")


def test_a_season_is_expected_and_is_no_part_of_the_outbreak():
    ordinary = quiet(260, lambda day: 10 if day < 200 else 25)
    found = alarms(KNOX, ordinary + outbreak(range(210, 240), 5, spread=lambda day: 4))
    told = max(found, key=lambda alarm: alarm["overall"]["observed"])["overall"]
    assert told["radius"] <= 12
    assert 207 <= day_of(told["start"]) <= 211
    assert day_of(told["end"]) <= 245
    assert told["expected"] == pytest.approx(counted(told, ordinary), rel=0.35)


@each_monitor
def test_a_second_outbreak_in_the_same_place_has_its_own_alarm_and_the_same_baseline(config):
    cases = quiet(400) + outbreak(range(150, 170), 4) + outbreak(range(330, 345), 3)
    first, second = (alarm["overall"] for alarm in alarms(config, cases))
    assert day_of(first["end"]) < 190
    assert 325 <= day_of(second["start"]) <= 331
    assert second["observed"] >= 40
    assert second["expected"] < 3


def test_two_places_are_two_alarms_until_they_grow_into_one():
    def both(spread):
        days = range(150, 200)
        return outbreak(days, 3, (30, 50), spread) + outbreak(days, 3, (60, 50), spread)

    apart = alarms(KNOX, quiet(200) + both(lambda day: 2))
    assert sorted(round(alarm["overall"]["centre"]["x"], -1) for alarm in apart) == [30, 60]
    cases = quiet(200) + both(lambda day: 2 if day < 165 else 14)
    [joined] = alarms(KNOX, cases)
    assert joined["overall"]["observed"] == counted(joined["overall"], cases) > 250


def test_a_rise_that_stays_for_a_year_resolves_as_the_new_level_and_for_good():
    cases = quiet(700) + outbreak(range(150, 700), 1)
    [young] = alarms(KNOX, [case for case in cases if case[0] < 480])
    assert (young["state"], young["overall"]["trend"]) == ("open", "steady")
    [alarm] = alarms(KNOX, cases)
    assert (alarm["state"], alarm["overall"]["new_level"]) == ("resolved", True)


@pytest.mark.parametrize(("today", "state"), [(165, "open"), (200, "resolved")])
def test_when_cases_stop_the_wall_clock_resolves_it(today, state):
    feed = MemoryFeed(
        STREAM.model_copy(update={"clock": "wall"}),
        events=located(quiet(160) + outbreak(range(150, 160), 4)),
    )
    [alarm] = run_once(KNOX, None, feed, calendar.day_of(today * DAY)).alarms
    assert (alarm["state"], day_of(alarm["overall"]["end"])) == (state, 159)


def test_a_stray_case_from_years_before_changes_nothing():
    cases = [(day + 3000, x, y) for day, x, y in quiet(170) + outbreak(range(150, 170), 4)]
    [plain], [strayed] = alarms(KNOX, cases), alarms(KNOX, [(0, 90, 10), *cases])
    assert strayed["overall"] == plain["overall"]


def test_an_alarm_in_a_state_of_an_earlier_release_gains_its_account():
    cases = quiet(190) + outbreak(range(150, 190), 4)
    before, after = ([*part] for _, part in groupby(located(cases), lambda e: e.time < 170 * DAY))
    config = KNOX.filled(STREAM, None)
    monitor = PointMonitor(config, STREAM)
    monitor.advance(before, remembering())
    old = {k: v for k, v in monitor.state().items() if not k.startswith(("accounts", "memory"))}
    run = begin(config, STREAM, None, MemoryFeed(STREAM), date.max)
    run.monitor.restore(converted(old, run, len(before)))
    run.monitor.advance(after, remembering())
    run.finish()
    [episode] = run.monitor.episodes.all()
    assert episode.since == day_of(episode.overall["start"]) * DAY
    assert 147 <= day_of(episode.overall["start"]) <= 150
    assert episode.overall["observed"] == counted(episode.overall, cases) > 150


@pytest.mark.parametrize(
    ("weeks", "trend"),
    [([5, 30], "growing"), ([30, 30, 34], "steady"), ([300, 300, 200], "falling")],
)
def test_a_trend_is_a_change_beyond_chance(weeks, trend):
    inside = np.repeat([0, *weeks], 7) / 7
    for unreported in [], [0, 0]:
        course = circle_rise.Course(np.append(inside, unreported), np.zeros(0), np.zeros(0))
        assert course.trend(7) == trend


def test_the_kernels_agree_with_their_formulas():
    random = np.random.default_rng(0)
    points, centre = random.normal(0, 1, (300, 3)), np.array([0.2, 0, 0])
    days = np.sort(np.append(random.integers(0, 30, 100), random.integers(24, 30, 200)))
    reaches, ordinary = np.array([0.7, 1.5, 2.5]), (np.arange(30) % 7 != 0) * 1.0
    apart = np.linalg.norm(points - centre, axis=1)
    counts = circle_rise.tally(points, days, centre, reaches, 30)
    naive = [np.bincount(days[apart <= reach], minlength=30) for reach in (*reaches, np.inf)]
    assert counts.tolist() == np.array(naive).tolist()

    def best(row, start, most):
        """The likeliest ratio of the rates since and before, and its log likelihood."""
        since, before = row[start:].sum(), row[:start] @ ordinary[:start]
        ratios = np.geomspace(1e-4, most, 20_000)
        odds = ratios * (30 - start) / ordinary[:start].sum()
        likelihoods = since * np.log(odds) - (since + before) * np.log1p(odds)
        return ratios[likelihoods.argmax()], likelihoods.max()

    found, season = circle_rise.evidence(counts, ordinary), circle_rise.SEASON
    assert 20 < np.isfinite(found).sum() < found.size
    for ring, start in np.ndindex(found.shape):
        wanted = -np.inf
        if start > 1 and counts[ring, start]:
            own, whole = best(counts[ring], start, 1e7), best(counts[-1], start, season)
            if own[0] > whole[0]:
                inside = best(counts[ring], start, circle_rise.STEEPEST * whole[0])[1]
                wanted = inside + best(counts[-1] - counts[ring], start, season)[1] - whole[1]
        assert found[ring, start] == pytest.approx(wanted, abs=0.01)


def test_a_circle_has_an_excess_when_it_holds_more_than_its_share():
    random, answers = np.random.default_rng(0), set()
    circle = {"centre": {"x": 0, "y": 0}, "radius": 1}
    for _ in range(300):
        points = geometry.embed(random.normal(0, 1.5, (20, 2)), "planar")
        times, since = np.sort(random.integers(0, 9 * DAY, 20)), int(random.integers(9 * DAY))
        days, inside = times // DAY, circles.holds(circle, points)
        own = days[inside & (days >= since // DAY)]
        span = (days >= own.min(initial=99)) & (days <= own.max(initial=-1))
        wanted = len(own) * len(days) > inside.sum() * span.sum()
        assert circles.has_excess(circle, since, points, times) == wanted
        answers.add(wanted)
    assert answers == {True, False}
