import csv

import numpy as np
import pytest
from pydantic import ValidationError

from core.config import ConfigError
from core.geography.zones import ZonesConfig, build_zones
from tests.core.detectors import naive
from tests.core.detectors.scenes import map_of, scattered
from tests.support.shared_data import shared

RANDOM = np.random.default_rng(4)
PLACES = {
    "scattered": (RANDOM.uniform(0, 100, (40, 2)), "planar"),
    "grid": ([(10 * x, 10 * y) for x in range(6) for y in range(6)], "planar"),
    "shared spots": (RANDOM.integers(0, 3, (40, 2)) * 20, "planar"),
    "one spot": ([(5, 5)] * 30, "planar"),
    "one region": ([(5, 5)], "geographic"),
    "line": ([(x * x / 10, 0) for x in range(30)], "planar"),
    "ring": ([(0, 0)] + [(20 * np.cos(a), 20 * np.sin(a)) for a in range(40)], "planar"),
    "far north": (RANDOM.uniform((-2, 70), (2, 71), (30, 2)), "geographic"),
    "whole globe": (RANDOM.uniform((-180, -90), (180, 90), (30, 2)), "geographic"),
    "date line": (
        [(sign * (180 - RANDOM.random() / 2), RANDOM.random()) for sign in (1, -1) * 12],
        "geographic",
    ),
}
LIMITS = [
    {"max_regions": 1},
    {"max_regions": 6},
    {"max_radius": 30},
    {"max_population_share": 0.3},
    {"max_regions": 9, "max_radius": 40, "max_population_share": 0.25},
]


def sets_of(zones):
    return [frozenset(zones.regions(zone).tolist()) for zone in range(len(zones))]


def compare(config, map_):
    extents, centres = naive.zones(config, map_)
    if not extents:
        with pytest.raises(ConfigError, match="leaves no zone"):
            build_zones(config, map_)
        return
    zones = build_zones(config, map_)
    sets = sets_of(zones)
    assert len(sets) == len(extents)
    assert dict(zip(sets, zones.extents, strict=True)) == pytest.approx(extents, abs=1e-9)
    by_centre = np.split(zones.centre_zones, zones.centre_starts[1:-1])
    found = {frozenset(sets[zone] for zone in centre) for centre in by_centre}
    assert found == {frozenset(centre) for centre in centres if centre}
    walked = [(zone, offset) for offset, *span in zones.chains for zone in range(*span)]
    assert sorted(walked) == list(enumerate(zones.offsets))


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("shape", ["circle", "ellipse"])
@pytest.mark.parametrize("name", PLACES)
def test_zones_follow_their_definition(name, shape, limits):
    places, coordinates = PLACES[name]
    populations = np.random.default_rng(0).uniform(1, 100, len(places))
    compare(ZonesConfig(shape=shape, **limits), map_of(places, coordinates, populations))


@pytest.mark.parametrize("limits", [{}, {"max_radius": 60}, {"max_regions": 70}], ids=str)
def test_chains_longer_than_the_first_search(limits):
    compare(ZonesConfig(**limits), scattered(140))


def test_thousands_of_regions_on_one_spot_are_one_zone():
    zones = build_zones(ZonesConfig(max_regions=10), map_of([(0, 0)] * 5000 + [(1, 0), (1, 0.5)]))
    assert sorted(map(len, sets_of(zones))) == [1, 1, 2, 5000]


def test_the_national_map_has_as_many_zones_as_scanstatistics_finds():
    with shared("reference/synthetic-3000/regions.csv").open() as file:
        places = [(row["x"], row["y"]) for row in csv.DictReader(file)]
    zones = build_zones(ZonesConfig(max_regions=50), map_of(places))
    assert (len(zones), zones.region_count) == (138_805, 3000)


def test_single_whole_and_custom():
    def sets(**settings):
        return sets_of(build_zones(ZonesConfig(**settings), scattered(3)))

    assert sets(shape="single") == [{0}, {1}, {2}]
    assert sets(shape="whole") == [{0, 1, 2}]
    listed = [["r2", "r0", "r2"], ["r1"], ["r0", "r2"]]
    assert sets(shape="custom", sets=listed) == [{0, 2}, {1}]


def test_zones_cannot_be_changed_and_keep_their_size():
    zones = build_zones(ZonesConfig(max_regions=3), scattered(9))
    before = zones.nbytes
    for array in (zones.regions(0), zones.extents):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    assert zones.nbytes == before


@pytest.mark.parametrize(
    "settings",
    [
        {"shape": "custom"},
        {"shape": "custom", "sets": []},
        {"shape": "custom", "sets": [[]]},
        {"shape": "custom", "sets": [["r0"]], "max_radius": 3},
        {"sets": [["r0"]]},
        {"shape": "single", "max_regions": 3},
        {"shape": "whole", "max_population_share": 0.5},
        {"max_regions": 0},
        {"max_radius": 0},
        {"max_population_share": 1.5},
    ],
    ids=str,
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(ValidationError):
        ZonesConfig(**settings)


@pytest.mark.parametrize(
    ("settings", "populations", "field"),
    [
        ({"shape": "custom", "sets": [["r0", "nowhere"]]}, None, "zones.sets"),
        ({"max_population_share": 0.5}, None, "zones.max_population_share"),
        ({"max_population_share": 0.5}, np.array([1, np.nan]), "zones.max_population_share"),
        ({"max_population_share": 0.4}, np.array([1.0, 1]), "zones.max_population_share"),
    ],
)
def test_zones_that_do_not_fit_the_map_name_their_setting(settings, populations, field):
    with pytest.raises(ConfigError) as caught:
        build_zones(ZonesConfig(**settings), map_of([(0, 0), (1, 1)], "planar", populations))
    assert caught.value.field == field


@pytest.mark.parametrize(
    "settings",
    [
        {"max_regions": 5000},
        {"max_radius": 1000},
        {"max_population_share": 0.5},
        {"shape": "ellipse", "max_regions": 50},
        {"shape": "ellipse", "max_radius": 20},
    ],
    ids=str,
)
def test_too_many_members_are_refused(settings):
    map_ = map_of(scattered(20_000).places, "planar", np.ones(20_000))
    with pytest.raises(ConfigError, match="more than 5,000,000 members"):
        build_zones(ZonesConfig(**settings), map_)
