"""Monitors and analyses on maps whose regions begin, end, succeed others or have no place."""

from datetime import date

import numpy as np
import pytest

from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.geography.borders import borders
from core.geography.maps import Map, Region
from core.geography.zones import ZonesConfig, build_zones
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.feed import MemoryFeed, cells_over
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from tests.core.methods.scan.running import analyse

FIRST, CHANGE, DAYS = date(2024, 1, 1).toordinal(), 36, 66
TOWN = [Region(f"r{n}", n % 3, n // 3) for n in range(9)]
BEGINS, ENDS = {"begins": FIRST + CHANGE}, {"ends": FIRST + CHANGE - 1}
PLACES = {"a": (1.1, 1), "b": (0.9, 1)} | {region.id: region[1:3] for region in TOWN}

# Of each region that changes: its mean before and after, against 100 in the others; and its dates.
STORIES = {
    "split": {
        "r4": (300, 0, ENDS),
        "a": (0, 270, BEGINS | {"succeeds": ("r4",)}),
        "b": (0, 30, BEGINS | {"succeeds": ("r4",)}),
    },
    "merger": {
        "r4": (100, 0, ENDS),
        "r5": (200, 0, ENDS),
        "a": (0, 300, BEGINS | {"succeeds": ("r4", "r5")}),
    },
    "secession": {"r4": (300, 100, {}), "a": (0, 200, BEGINS | {"succeeds": ("r4",)})},
    "absorption": {"r5": (200, 0, ENDS), "r4": (100, 300, {"succeeds": ("r5",)})},
    "gain": {"a": (0, 700, BEGINS), "b": (0, 20, BEGINS)},
    "loss": {"r4": (700, 0, ENDS)},
    "new map": {region.id: (100, 0, ENDS) for region in TOWN}
    | {"a": (0, 700, BEGINS), "b": (0, 200, BEGINS)},
}


def scene(story, dated=True):
    """The map, and its means by day and region. People are in proportion to the cases."""
    changes = {region.id: (100, 100, {}) for region in TOWN} | STORIES[story]
    regions = [
        Region(id_, *PLACES[id_], None, 1000 * max(before, after), **life if dated else {})
        for id_, (before, after, life) in changes.items()
    ]
    means = np.array([change[:2] for change in changes.values()], float).T
    return Map.of(regions, "planar"), means[(np.arange(DAYS) >= CHANGE) * 1]


def unpeopled(map_):
    return Map(map_.ids, map_.places, "planar", lives=map_.lives)


def feed_of(map_, table, period="day"):
    stream = StreamConfig(kind="counts", map="m", clock="data", period=period).filled(map_)
    cells = {}
    for day, region in np.argwhere(table).tolist():
        key = FIRST + day if period == "day" else (FIRST + day - 1) // 7, map_.ids[region]
        cells[key] = cells.get(key, 0) + int(table[day, region])
    return MemoryFeed(stream, [Count(*key, "", "", cases) for key, cases in cells.items()])


def expectations(kind, map_, feed, **settings):
    stream = feed.stream
    first, last = map(stream.period_at, feed.extent())
    baseline = Baseline(BaselineConfig(**settings).filled(stream.unit, kind), map_, stream.unit)
    for cells in cells_over(feed, stream, map_, range(first, last + 1)):
        if told := baseline.update(cells):
            yield cells, told


@pytest.mark.parametrize("story", STORIES)
@pytest.mark.parametrize("kind", ["share", "forecast", "seasonal"])
def test_every_region_is_expected_to_have_its_mean_from_the_first_day_of_a_change(kind, story):
    map_, means = scene(story)
    map_ = unpeopled(map_)
    found = list(expectations(kind, map_, feed_of(map_, means), span=14, guard=3))
    assert found[0][0].period < FIRST + CHANGE
    for cells, told in found:
        assert told.expected == pytest.approx(cells.observed, rel=0.06)
        assert told.forecast is None or told.forecast == pytest.approx(cells.observed, rel=0.06)


@pytest.mark.parametrize("story", ["split", "merger", "gain", "loss"])
def test_only_the_people_of_regions_that_exist_count(story):
    map_, means = scene(story)
    *_, (cells, told) = expectations("population", map_, feed_of(map_, means))
    assert told.expected == pytest.approx(cells.observed, rel=0.01)


@pytest.mark.parametrize("story", ["split", "gain", "loss"])
def test_a_change_in_the_middle_of_a_week(story):
    map_, means = scene(story)
    feed = feed_of(map_ := unpeopled(map_), means[:63], "week")
    for cells, told in expectations("forecast", map_, feed, guard=1, warm_up=3):
        assert (cells.observed <= 1.06 * told.expected).all()
    assert told.expected == pytest.approx(cells.observed, rel=0.06)


def test_one_change_soon_after_another():
    map_, means = scene("split")
    regions = [
        Region(i, *PLACES[i], None, None, None, *life)
        for i, life in zip(map_.ids, map_.lives, strict=True)
    ]
    regions[9] = regions[9]._replace(ends=FIRST + CHANGE + 4)
    later = {"begins": FIRST + CHANGE + 5, "succeeds": ("a",)}
    map_ = Map.of([*regions, Region("c", 1, 1, **later), Region("d", 2, 1.5, **later)], "planar")
    means = np.column_stack([means, np.zeros((DAYS, 2))])
    means[CHANGE + 5 :, [9, 11, 12]] = 0, 70, 200
    for cells, told in expectations("seasonal", map_, feed_of(map_, means)):
        assert told.expected == pytest.approx(cells.observed, rel=0.06)


def alarms(map_, table, **config):
    config = MonitorConfig(**{"threshold": {"value": 7}} | config)
    return run_once(config, map_, feed_of(map_, table)).alarms


MONITORS = [
    {},
    {"detector": {"kind": "shiryaev_roberts"}},
    {"detector": {"kind": "scan", "model": "permutation"}, "threshold": {"value": 12}},
]


@pytest.mark.parametrize("config", MONITORS, ids=["multiscale", "share", "permutation"])
def test_a_split_raises_an_alarm_only_if_the_map_does_not_state_it(config):
    map_, means = scene("split")
    table = np.random.default_rng(1).poisson(means / 10)
    assert not alarms(unpeopled(map_), table, **config)
    # The recommended monitor takes the new regions of a map that does not for newcomers.
    undated = alarms(scene("split", dated=False)[0], table, **config)
    assert bool(undated) == (config is not MONITORS[0])


@pytest.mark.parametrize("config", MONITORS[:2], ids=["multiscale", "share"])
def test_an_outbreak_on_a_successor_s_first_day_is_found_at_once(config):
    map_, means = scene("split")
    means[CHANGE : CHANGE + 3, map_.index["a"]] *= 5
    [alarm] = alarms(map_, np.random.default_rng(1).poisson(means / 10), **config)
    assert alarm["first_step"] == date.fromordinal(FIRST + CHANGE).isoformat()
    assert alarm["peak"]["start"] == alarm["first_step"]
    assert alarm["peak"]["regions"] in (["a"], ["a", "b"])  # their usual proportion is not known


def test_a_cluster_names_only_the_regions_of_its_time():
    map_, means = scene("merger")
    means[-1] *= 3
    [alarm] = alarms(map_, means)
    assert alarm["regions"] == sorted({*map_.ids} - {"r4", "r5"})


def test_an_outbreak_across_a_change_is_one_alarm():
    map_, means = scene("merger")
    means[CHANGE - 2 : CHANGE + 3, [map_.index["r5"], map_.index["a"]]] *= 5
    detector = {"kind": "shiryaev_roberts", "window": 1}
    [alarm] = alarms(map_, means / 10, detector=detector, zones={"shape": "single"})
    assert alarm["regions"] == ["a", "r5"]


@pytest.mark.parametrize("model", ["poisson", "permutation", "expectation"])
def test_scans_see_no_cluster_in_a_split(model):
    def best(dated):
        map_, means = scene("split", dated)
        question = {"kind": "scan", "model": model, "window": 30, "replicates": 0}
        found = analyse(question, map_, list(feed_of(map_, means).counts(0)))["clusters"]
        return found[0]["statistic"] if found else 0

    assert best(True) < 1 < 100 < best(False)


NOWHERE = [Region("u1", None, None), Region("u2", None, None)]
MIXED = Map.of([NOWHERE[0], *(r._replace(population=10) for r in TOWN), NOWHERE[1]], "planar")


@pytest.mark.parametrize(
    "config",
    [
        ZonesConfig(max_regions=4),
        ZonesConfig(shape="ellipse", max_population_share=0.4),
        ZonesConfig(shape="multiscale"),
    ],
    ids=lambda config: config.shape,
)
def test_a_region_with_no_place_is_a_zone_alone_and_changes_no_other(config):
    def sets(map_):
        zones = build_zones(config, map_)
        assert np.isfinite(zones.extents).all()
        found = {frozenset(map_.ids[r] for r in zones.regions(z)) for z in range(len(zones))}
        assert (frozenset(map_.ids) in found) == (config.shape == "multiscale")
        return found - {frozenset(map_.ids)}

    alone = {frozenset(["u1"]), frozenset(["u2"])}
    assert sets(MIXED) == sets(MIXED.placed_part) | alone
    assert sets(Map.of(NOWHERE, "geographic")) == alone
    assert borders(MIXED) == [{"u1"}, *borders(MIXED.placed_part), {"u2"}]


@pytest.mark.parametrize("config", MONITORS[:2], ids=["multiscale", "share"])
@pytest.mark.parametrize("placed", [True, False])
def test_regions_with_no_place_alarm_apart(config, placed):
    map_ = MIXED if placed else Map.of([Region(id_, None, None) for id_ in MIXED.ids], "geographic")
    table = np.full((CHANGE, len(map_)), 8)
    table[-2:, [0, -1]] = 60
    assert sorted(alarm["regions"] for alarm in alarms(map_, table, **config)) == [["u1"], ["u2"]]


def test_analyses_that_need_people_or_neighbours_say_what_they_leave_out():
    table = np.full((8, len(MIXED)), 2)
    table[-1, 5] = 30
    counts = list(feed_of(MIXED, table).counts(0))
    scan = analyse({"kind": "scan", "model": "poisson", "replicates": 0}, MIXED, counts)
    assert (scan["clusters"][0]["centre_region"], scan["clusters"][0]["regions"]) == ("r4", ["r4"])
    assert "32 cases are in regions with no place" in scan["warnings"][0]
    question = {"kind": "risk_map", "graph": "nearest", "sweeps": 20, "warm_up": 0}
    risks = analyse(question, MIXED, counts)
    assert [region["region"] for region in risks["regions"]] == [region.id for region in TOWN]
    assert "regions with no place are left out: 2" in risks["warnings"]


def test_an_evaluation_plants_outbreaks_in_the_regions_of_today():
    map_, means = scene("new map")
    monitor = {"detector": {"kind": "shiryaev_roberts"}, "threshold": {"value": 7}}
    question = {"kind": "evaluation", "monitors": [monitor], "replicates": 6, "steps": 50}
    question["outbreak"] = {"size": 1, "risk": 5, "duration": 3}
    [result] = analyse(question, map_, list(feed_of(map_, means).counts(0)))["monitors"]
    assert result["detected"]["value"] == result["sensitivity"]["value"] == 1
