import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from core.config import ConfigError
from core.geography.borders import borders_for
from core.geography.maps import Edge, Map, Region
from core.geography.network import FirstWays, Network
from core.geography.zones import ZonesConfig, build_zones
from tests.core.geography.test_zones import LIMITS, sets_of


def roads(seed, lengths):
    """30 regions, of which the last three are an island and one that is on no edge."""
    random = np.random.default_rng(seed)
    places, people = random.uniform(0, 30, (30, 2)).tolist(), random.integers(1, 99, 30).tolist()
    regions = [Region(f"r{n}", *places[n], None, people[n]) for n in range(30)]
    pairs = [pair for pair in combinations(range(27), 2) if random.random() < 0.1] + [(27, 28)]
    edges = [Edge(f"r{a}", f"r{b}", lengths(random)) for a, b in pairs]
    return replace(Map.of(regions, "planar"), network=tuple(edges))


def shortest_ways(map_):
    ways = np.where(np.eye(len(map_)), 0, math.inf)
    for a, b, distance in map_.network:
        a, b = map_.index[a], map_.index[b]
        straight = math.dist(map_.places[a], map_.places[b])
        ways[a, b] = ways[b, a] = straight if distance is None else distance
    for via in range(len(map_)):
        ways = np.minimum(ways, ways[:, [via]] + ways[[via]])
    return ways


LENGTHS = {
    "uneven": lambda random: random.lognormal(2, 2),
    "ties and zeros": lambda random: 10.0 * random.integers(0, 3),
    "some straight": lambda random: None if random.random() < 0.5 else 9.0,
}


@pytest.mark.parametrize("limits", [*LIMITS, {"max_regions": 99}], ids=str)
@pytest.mark.parametrize("lengths", LENGTHS)
def test_zones_hold_all_regions_within_some_way_of_a_centre(lengths, limits):
    map_ = roads(1, LENGTHS[lengths])
    wanted = {}
    for ways in shortest_ways(map_):
        reached = ways[np.isfinite(ways)]
        for radius in reached:
            zone = np.flatnonzero(ways <= radius + 1e-9)
            share = map_.populations[zone].sum() / map_.populations.sum()
            if (
                (len(zone) <= limits.get("max_regions", 99) or radius == 0)
                and radius <= limits.get("max_radius", math.inf)
                and share <= limits.get("max_population_share", 1)
            ):
                zone, extent = frozenset(zone.tolist()), radius / (reached.max() or 1)
                wanted[zone] = min(wanted.get(zone, 1), extent)
    zones = build_zones(ZonesConfig(shape="network", **limits), map_)
    assert len(zones) == len(wanted)
    assert dict(zip(sets_of(zones), zones.extents, strict=True)) == pytest.approx(wanted)


def test_a_long_road_is_searched_in_blocks_and_needs_no_places():
    map_ = Map.of([Region(str(n), None, None) for n in range(700)], "planar")
    map_ = replace(map_, network=tuple(Edge(str(n), str(n + 1), 1) for n in range(699)))
    zones = build_zones(ZonesConfig(shape="network", max_radius=9), map_)
    spans = {range(max(n - r, 0), min(n + r + 1, 700)) for n in range(700) for r in range(10)}
    assert set(sets_of(zones)) == set(map(frozenset, spans))


def test_satscan_keeps_the_first_way_that_it_finds():
    edges = Edge("a", "b", 1), Edge("a", "c", 2), Edge("b", "d", 10), Edge("c", "d", 1)
    map_ = replace(Map.of([Region(name, None, None) for name in "abcd"], "planar"), network=edges)
    for ways, wanted in ((Network, [0, 1, 2, 3]), (FirstWays, [0, 1, 2, 11])):
        zones = build_zones(ZonesConfig(shape="network", max_regions=4), map_, ways=ways)
        assert zones.radii[:4].tolist() == wanted


LISTED = replace(
    Map.of([Region(name, None, None, None, 10) for name in "abcde"], "planar"),
    neighbours=(("a", "b", "c"), ("b", "a"), ("a", "far"), ("pair", "c", "a")),
    meta_locations=(("far", "pair", "e"), ("pair", "c", "d")),
)


@pytest.mark.parametrize(
    ("limits", "wanted"),
    [
        ({}, "a ab abc b acde cd acd"),
        ({"max_regions": 2}, "a ab b cd"),
        ({"max_population_share": 0.2}, "a b"),
    ],
)
def test_zones_are_the_beginnings_of_lists_and_meta_locations_enter_whole(limits, wanted):
    zones = build_zones(ZonesConfig(shape="neighbours", **limits), LISTED)
    found = ["".join(sorted(LISTED.ids[region] for region in zone)) for zone in sets_of(zones)]
    assert found == wanted.split()


@pytest.mark.parametrize("shape", ["network", "neighbours"])
def test_a_map_that_lacks_the_part_is_refused(shape):
    with pytest.raises(ConfigError, match=f"`{shape}` needs the map's"):
        build_zones(ZonesConfig(shape=shape), Map.of([Region("a", 0, 0)], "planar"))


def test_only_the_zones_that_follow_a_network_have_it_in_their_digest():
    map_ = roads(1, LENGTHS["uneven"])
    bare = replace(map_, network=())
    assert map_.digest_for("circle") == bare.digest
    assert map_.digest_for("network") != bare.digest_for("network")
    assert map_.digests != bare.digests


def test_regions_across_a_river_are_not_side_by_side():
    banks = [Region(f"{side}{n}", n, y) for y, side in enumerate("ns") for n in range(6)]
    edges = [Edge(f"{side}{n}", f"{side}{n + 1}") for side in "ns" for n in range(5)]
    map_ = replace(Map.of(banks, "planar"), network=(*edges, Edge("n2", "s2", 40)))
    assert "s2" in borders_for("circle", map_)[2]
    assert borders_for("network", map_)[2] == {"n1", "n2", "n3"}
