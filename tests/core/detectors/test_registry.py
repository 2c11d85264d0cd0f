"""What holds for every form of every registered detector."""

import doctest
import math
import sys
from itertools import combinations, pairwise

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from core.detectors.registry import DetectorConfig
from core.geography import geometry
from core.geography.zones import ZonesConfig, build_zones
from core.reporting.model import Expectation
from core.streams.calendar import DAY
from tests.core.detectors.scenes import (
    AREA_FORMS,
    POINT_FORMS,
    SERIES_FORMS,
    events,
    map_of,
    name_of,
    periods,
    scattered,
)

ADAPTER = TypeAdapter(DetectorConfig)
FORMS = AREA_FORMS + POINT_FORMS + SERIES_FORMS
MAP = scattered(21)
ZONES = build_zones(ZonesConfig(max_regions=6), MAP)

every_form = pytest.mark.parametrize("config", FORMS, ids=name_of)
every_area = pytest.mark.parametrize("config", AREA_FORMS, ids=name_of)
every_point = pytest.mark.parametrize("config", POINT_FORMS, ids=name_of)


def stored(state):
    """As it comes back from storage: read-only copies."""
    return {k: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape) for k, a in state.items()}


def same(left, right):
    return left.keys() == right.keys() and all(np.array_equal(left[k], right[k]) for k in left)


@every_form
def test_a_configuration_survives_json_and_refuses_unknown_settings(config):
    assert ADAPTER.validate_json(config.model_dump_json()) == config
    with pytest.raises(ValidationError):
        ADAPTER.validate_python(config.model_dump() | {"windw": 3})


@pytest.mark.parametrize("kind", dict.fromkeys(map(type, FORMS)))
def test_settings_are_described_and_the_example_runs(kind):
    fields = kind.model_fields
    assert all(field.description for name, field in fields.items() if name != "kind")
    failed, attempted = doctest.testmod(sys.modules[kind.__module__])
    assert attempted and not failed


@every_form
def test_published_thresholds_are_finite_and_warn_where_they_fail(config):
    assert math.inf > config.published(1e-12) >= config.published(0.999) > 0
    settings = config.model_dump()
    unproven = settings.get("adaptive") or settings.get("rule") == "weight"
    unsound = config.kind in ("posterior", "point_shiryaev_roberts", "multiscale")
    assert bool(config.published_warning()) == bool(unproven or unsound)


@pytest.mark.parametrize("window", [1, 4, 11])
@every_area
def test_an_area_detector_restored_at_any_step_continues_bit_for_bit(config, window):
    config = config.model_copy(update={"window": window})
    steps = list(periods(MAP, window + 6))
    detector = config.build(ZONES)
    states, results = [], []
    for step in steps:
        states.append(stored(detector.state()))
        results.append(detector.update(*step, 0.2))
    for position, state in enumerate(states):
        resumed = config.build(ZONES)
        resumed.restore(state)
        assert same(resumed.state(), state)
        assert [resumed.update(*step, 0.2) for step in steps[position:]] == results[position:]
        assert same(resumed.state(), detector.state())


@every_area
def test_the_threshold_changes_only_the_further_clusters(config):
    high, low = config.build(ZONES), config.build(ZONES)
    for step in periods(MAP, 8):
        one, many = high.update(*step, math.inf), low.update(*step, -math.inf)
        assert one.clusters == many.clusters[:1]
        assert one.statistic == many.statistic == one.clusters[0].statistic
        places = [set(cluster.regions(ZONES).tolist()) for cluster in many.clusters]
        for smaller, larger in combinations(sorted(places, key=len), 2):
            is_nested = config.learns_variance and len(larger) >= 3 * len(smaller)
            assert is_nested or smaller.isdisjoint(larger)


@every_area
def test_only_a_low_statistic_may_come_without_its_cluster(config):
    steps, full, sparing = list(periods(MAP, 12)), config.build(ZONES), config.build(ZONES)
    wanted = [full.update(*step, math.inf) for step in steps]
    least = sorted(result.statistic for result in wanted)[6]
    for step, result in zip(steps, wanted, strict=True):
        found = sparing.update(*step, math.inf, named_from=least)
        assert found.statistic == result.statistic == result.clusters[0].statistic
        assert found == result or (found.statistic < least and not found.clusters)
    assert same(sparing.state(), full.state())


EXTREMES = [(0, 0), (0, 2), (5, 1e-9), (5, 1e-300), (5e6, 1), (5e6, 5e6), (0, 5e6), (1e12, 1e-9)]


@pytest.mark.parametrize("regions", [1, 9])
@every_area
def test_statistics_stay_finite_at_the_extremes(config, regions):
    zones = build_zones(ZonesConfig(max_regions=9), scattered(regions))
    random = np.random.default_rng(3)
    uniform = [np.tile(cell, (regions, 1)) for cell in EXTREMES for _ in range(5)]
    mixed = [random.choice(EXTREMES, regions) for _ in range(40)]
    detector = config.build(zones)
    for step, cells in enumerate(uniform + mixed):
        result = detector.update(
            cells[:, 0], Expectation(cells[:, 1], (math.inf, 1e-3, 1e9)[step % 3]), 0.5
        )
        for cluster in result.clusters:
            assert math.isfinite(cluster.statistic + cluster.observed + cluster.expected)
            assert 1 <= cluster.length <= min(step + 1, config.window)


@every_area
def test_cases_without_an_expectation_add_no_evidence(config):
    clean, noisy = config.build(ZONES), config.build(ZONES)
    for observed, told in periods(MAP, 6):
        stray = np.where(told.expected > 0, observed, 50)
        wanted = clean.update(observed, told, 0.5)
        assert noisy.update(stray, told, 0.5) == wanted


@every_area
def test_two_simultaneous_outbreaks_are_two_clusters(config):
    towns = map_of(
        [(x + 50 * town, x * x) for town in range(6) for x in range(2)],
        pairs=np.arange(12).reshape(6, 2),
    )
    zones = build_zones(ZonesConfig(max_regions=2), towns)
    detector, expected = config.build(zones), np.full(12, 10.0)
    # The posterior allows for one cluster, so two plain ones get about half the probability each.
    threshold = 0.4 if config.is_probability else -math.log(0.01)
    for _ in range(max(6, config.periods)):
        assert detector.update(expected, Expectation(expected), threshold).statistic < threshold
    observed = expected * np.repeat([6, 1, 1, 1, 1.0, 4], 2)
    for _ in range(3):
        result = detector.update(observed, Expectation(expected), threshold)
    found = [sorted(cluster.regions(zones).tolist()) for cluster in result.clusters]
    assert sorted(found) == [[0, 1], [10, 11]]
    assert result.clusters[0].statistic >= threshold <= result.clusters[1].statistic


@every_area
def test_memory_and_state_do_not_grow_with_age(config):
    detector = config.build(ZONES)
    before = detector.nbytes
    for step in periods(MAP, 50):
        detector.update(*step, math.inf)
    assert detector.nbytes == before > 0 < config.cost(ZONES)
    cells = 16 * len(MAP) * config.periods
    # One that learns its variance keeps that too, and five values of a cell, not two.
    most = 4 * cells + 4000 if config.learns_variance else max(5000, 1.2 * cells)
    assert sum(array.nbytes for array in detector.state().values()) < most


@every_area
def test_a_period_of_the_wrong_size_is_refused(config):
    with pytest.raises(ValueError, match="21 regions"):
        config.build(ZONES).update(np.ones(1), Expectation(np.ones(1)), math.inf)


def run_in_pieces(config, points, times, cuts, restoring):
    detector = config.build("planar")
    statistics, scores, circles = [], [], []
    for begin, end in pairwise([0, *cuts, len(times)]):
        if restoring:
            state, detector = stored(detector.state()), config.build("planar")
            detector.restore(state)
        result = detector.update(points[begin:end], times[begin:end], 1.5)
        statistics += result.statistics.tolist()
        scores += [] if result.scores is None else result.scores.tolist()
        circles += [
            (begin + c.event, c.centre, c.start, c.observed, c.expected, c.statistic, c.ellipse)
            for c in result.clusters
        ]
    return statistics, scores, circles, {k: a.tobytes() for k, a in detector.state().items()}


@pytest.mark.parametrize("restoring", [False, True])
@pytest.mark.parametrize("cuts", [range(500), [0, 3, 3, 200, 201, 480]], ids=["singly", "uneven"])
@every_point
def test_neither_batches_nor_restoring_change_a_point_detector(config, cuts, restoring):
    _, points, times = events(500)
    whole = run_in_pieces(config, points, times, [], restoring=False)
    assert whole[2]
    assert run_in_pieces(config, points, times, cuts, restoring) == whole


@every_point
def test_a_very_long_batch_equals_short_ones(config):
    _, points, times = events(40_000)
    whole = run_in_pieces(config, points, times, [], restoring=False)
    assert run_in_pieces(config, points, times, range(0, 40_000, 999), restoring=False) == whole


@every_point
def test_a_point_detector_remembers_its_history_in_a_ring(config):
    _, points, times = events(300)
    detector = config.build("planar")
    detector.update(points[:-1], times[:-1], math.inf)
    before = stored(detector.state())
    detector.update(points[-1:], times[-1:], math.inf)
    assert (detector.state()["points"] != before["points"]).any(axis=1).sum() == 1
    remembered = detector.remembered()
    assert np.array_equal(remembered[0], points[-90:])
    assert np.array_equal(remembered[1], times[-90:])


@pytest.mark.parametrize("threshold", [0, 3])
@every_point
def test_thousands_of_events_on_one_spot_and_day(config, threshold):
    places, _, times = events(200)
    places = np.vstack([places, np.full((3000, 2), 7.0), [(1e12, -1e12)]])
    times = np.append(times, np.full(3001, times[-1] + DAY))
    detector = config.model_copy(update={"history": 2500}).build("planar")
    result = detector.update(geometry.embed(places, "planar"), times, threshold)
    assert np.isfinite(result.statistics).all()
    assert result.scores is None or np.isfinite(result.scores).all()
    exceeding = np.flatnonzero(result.statistics >= threshold).tolist()
    assert sorted({circle.event for circle in result.clusters}) == exceeding
    assert all(circle.observed >= 1 and circle.expected > 0 for circle in result.clusters)
