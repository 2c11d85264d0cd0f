"""What the alarms of point monitors say of outbreaks: planted ones, and three real streams."""

import csv
import gzip
from collections import defaultdict
from datetime import date
from typing import NamedTuple

import numpy as np

from core.calibration.result import remembering
from core.geography import geometry
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.results import circles
from core.streams import calendar
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Event
from core.streams.settings import StreamConfig
from validation import data
from validation.report import table

KINDS = "knox_cusum", "point_shiryaev_roberts", "surface"
CHECKS = "single", "place", "start", "size", "lasts"
PLANE = StreamConfig(kind="events", coordinates="planar", clock="data")
SEEDS = range(100, 110)
"""Seeds 0 to 5 chose the settings."""
FIRST_DAY, APART, OUTBREAKS = 18_000, 330, 3


class Scene(NamedTuple):
    name: str
    daily: float
    season: float
    """The peak's rate over the trough's."""
    days: int
    cases: tuple[int, int]
    spreads: bool = False
    """Whether it begins in the middle of its circle, which is wider, and reaches the rim last."""


SCENES = (
    Scene("2 cases a week; 20 to 50 more in 16 weeks", 0.3, 1, 112, (20, 50)),
    Scene("2 cases a day; 40 to 120 more in 6 weeks", 2, 1, 42, (40, 120)),
    Scene(
        "2 cases a day, with a threefold season; 80 to 240 more in 16 weeks", 2, 3, 112, (80, 240)
    ),
    Scene("2 cases a day; 150 to 400 more in 16 weeks, spreading", 2, 1, 112, (150, 400), True),
)


class Planted(NamedTuple):
    circle: dict
    days: np.ndarray
    """Of its cases, in order."""
    first: int


def _homes(random):
    """Six towns and the country between them."""
    towns = random.uniform(10, 90, (6, 2))[random.integers(6, size=14_000)]
    return np.vstack([random.normal(towns, 6), random.uniform(0, 100, (6000, 2))])


def simulate(scene, seed):
    """Outbreaks that rise, peak and fall, each among the homes within 4 to 14 units of one."""
    random = np.random.default_rng([seed, SCENES.index(scene)])
    homes = _homes(random)
    days = np.arange(APART * (OUTBREAKS + 1))
    rates = scene.season ** (np.sin(2 * np.pi * (days / 365 + random.random())) / 2)
    days = days.repeat(random.poisson(scene.daily * rates / rates.mean()))
    cases = [*zip(days, homes[random.integers(len(homes), size=len(days))], strict=True)]
    curve, planted = np.sin(np.pi * (np.arange(scene.days) + 0.5) / scene.days) ** 2, []
    for number in range(1, OUTBREAKS + 1):
        (x, y), radius = random.choice(homes), random.uniform(4, 14) + 10 * scene.spreads
        apart = np.hypot(*(homes - (x, y)).T)
        near = homes[apart <= radius]
        size, first = random.integers(*scene.cases), number * APART + random.integers(60)
        days = first + np.sort(random.choice(scene.days, size, p=curve / curve.sum()))
        reached = np.full(size, len(near))
        if scene.spreads:
            near = near[np.argsort(apart[apart <= radius])]
            reached = np.ceil(reached * np.minimum(1.5 * (days + 1 - first) / scene.days, 1) ** 2)
        cases += zip(days, near[random.integers(reached)], strict=True)
        circle = {"centre": {"x": x, "y": y}, "radius": radius}
        planted.append(Planted(circle, FIRST_DAY + days, FIRST_DAY + first))
    events = [
        Event("", str(n), int(FIRST_DAY + day) * DAY, *cases[at][1].tolist())
        for n, at in enumerate(random.permutation(len(cases)))
        for day in [cases[at][0]]
    ]
    return events, geometry.embed(homes, "planar"), planted


def _day(label):
    return calendar.midnight(date.fromisoformat(label[:10])) // DAY


def _excess(told):
    return told["observed"] - told["expected"]


def judge(outcome, homes, outbreak, length):
    """Which checks the outbreak's largest alarm passes."""

    def day(step):
        return _day(outcome.timeline[step - 1]["time"])

    struck = circles.holds(outbreak.circle, homes)
    alarms = [
        alarm
        for alarm in outcome.alarms
        if day(alarm["first_step"]) < outbreak.first + length
        and day(alarm["last_step"]) >= outbreak.first
        and (struck & circles.holds(alarm["overall"], homes)).any()
    ]
    if not alarms:
        return dict.fromkeys(("found", *CHECKS), False)
    alarm = max(alarms, key=lambda alarm: _excess(alarm["overall"]))
    told, (began, mostly) = alarm["overall"], np.quantile(outbreak.days, (0.05, 0.8))
    named = circles.holds(told, homes)
    return {
        "found": True,
        "single": len(alarms) == 1,
        "place": (named & struck).sum() / (named | struck).sum() >= 0.5,
        "start": abs(_day(told["start"]) - began) <= length / 6,
        "size": 2 / 3 <= _excess(told) / len(outbreak.days) <= 3 / 2,
        "lasts": day(alarm["last_step"]) >= mostly,
    }


def scores(scene, kind, seeds, calibrator=None):
    verdicts = []
    for seed in seeds:
        events, homes, planted = simulate(scene, seed)
        config, feed = MonitorConfig(detector={"kind": kind}), MemoryFeed(PLANE, events=events)
        outcome = run_once(config, None, feed, calibrator=calibrator)
        verdicts += [judge(outcome, homes, one, scene.days) for one in planted]
    found = [verdict for verdict in verdicts if verdict["found"]]
    return [
        len(found) / len(verdicts),
        *(np.mean([verdict[check] for verdict in found]) for check in CHECKS),
        np.mean([all(verdict.values()) for verdict in verdicts]),
    ]


def planted():
    rows = [
        [scene.name, f"`{kind}`", *(f"{share:.2f}" for share in scores(scene, kind, SEEDS))]
        for scene in SCENES
        for kind in KINDS
    ]
    return table(["stream and outbreak", "detector", "found", *CHECKS, "told"], rows)


def read(relative):
    """With a map of the districts' mean places, where the cases name one."""
    path = data.path(relative)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        events = [
            Event("", row["id"], _day(row["date"]) * DAY, *place, row.get("district"))
            for row in csv.DictReader(file)
            for place in [(float(row["lon"]), float(row["lat"]))]
        ]
    places = defaultdict(list)
    for event in events:
        places[event.region].append((event.x, event.y))
    regions = [Region(name, *np.mean(own, axis=0)) for name, own in places.items() if name]
    return events, Map.of(regions, "geographic") if regions else None


def _run(kind, events, map_, calibrator):
    stream = StreamConfig(kind="events", map=map_ and "m", clock="data").filled(map_)
    config = MonitorConfig(detector={"kind": kind})
    return run_once(config, map_, MemoryFeed(stream, events=events), calibrator=calibrator)


def _tainan():
    (events, map_), calibrator, rows = read("tainan_dengue/events.csv.gz"), remembering(), []
    for day in "07-15", "07-31", "08-31", "09-22", "10-31", "12-30":
        known = [event for event in events if event.time <= _day(f"2015-{day}") * DAY]
        rows += [
            [f"2015-{day}", alarm["state"], alarm["overall"]["trend"], alarm["summary"]]
            for alarm in _run(KINDS[0], known, map_, calibrator).alarms
        ]
    return table(["onsets up to", "state", "trend", "summary"], rows)


def _at_the_end(relative):
    (events, map_), rows = read(relative), []
    for kind in KINDS:
        outcome = _run(kind, events, map_, None)
        for alarm in outcome.alarms:
            opened = outcome.timeline[alarm["first_step"] - 1]["time"][:10]
            rows.append([f"`{kind}`", opened, alarm["state"], alarm["summary"]])
    return table(["detector", "opened", "state", "summary"], rows)


def real():
    parts = [
        "Dengue in Tainan, with its districts as the map. Every alarm of `knox_cusum` on six days:",
        _tainan(),
        "Every alarm of each detector at the end of the year:",
        _at_the_end("tainan_dengue/events.csv.gz"),
        "Farms with foot-and-mouth disease in Cumbria, with no map:",
        _at_the_end("points/gb_foot_and_mouth/events.csv"),
        "Meningococcal disease in Germany, with no map:",
        _at_the_end("points/de_meningococcal/events.csv"),
    ]
    return "\n\n".join(parts)


SECTIONS = {"point_accounts": planted, "point_sentences": real}
