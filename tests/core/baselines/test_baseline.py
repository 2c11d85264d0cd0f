import math
from datetime import date

import numpy as np
import pytest

from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.geography.maps import Census, Map, Region
from core.streams.cells import Cells, gather
from core.streams.observations import Count

WEEK = np.array([1.4, 1.1, 1, 1, 1, 0.7, 0.8])


def line(size, census=(), populations=None):
    people = populations or [None] * size
    return Map.of([Region(f"r{n}", n, 0, None, people[n]) for n in range(size)], "planar", census)


def baseline(map_, period="day", **settings):
    return Baseline(BaselineConfig(**settings).filled(period, "share"), map_, period)


def run(model, counts):
    return [model.update(Cells.whole(day, row.astype(float))) for day, row in enumerate(counts)]


def test_share_is_the_total_times_the_past_share_and_ignores_the_guard():
    counts = np.tile([1000, 3000, 6000], (70, 1))
    counts[62:69] = [8000, 1000, 1000]
    counts[69] = [5000, 5000, 10_000]
    found = run(baseline(line(3)), counts)
    assert found[20] is None
    assert found[21].expected == pytest.approx([1000, 3000, 6000], rel=1e-3)
    assert found[69].expected == pytest.approx([2000, 6000, 12_000], rel=1e-3)


def test_share_never_uses_a_total_below_the_predicted_one():
    counts = np.outer(np.tile(WEEK, 10), [100] * 10).round()
    counts[-1, 1:] = 0
    assert run(baseline(line(10)), counts)[-1].expected == pytest.approx([80] * 10, rel=0.01)


def test_a_region_with_no_case_yet_expects_a_little():
    assert 0 < run(baseline(line(3)), np.tile([0, 30, 50], (70, 1)))[-1].expected[0] < 0.05


def test_missing_cells_expect_nothing_and_do_not_lower_a_share():
    map_, model = line(3), baseline(line(3))
    for day in range(70):
        rows = [Count(day, f"r{n}", "", "", 100) for n in range(3) if n or day % 2]
        found = model.update(gather(day, rows, map_, absent_is_zero=False))
        if day > 40:
            assert found.expected == pytest.approx([100 * (day % 2), 100, 100], rel=0.02)


def test_forecast_learns_weekdays_and_season_and_sees_a_rise_everywhere():
    days = np.arange(3 * 365)
    means = np.outer(WEEK[days % 7] * np.exp(0.5 * np.sin(2 * np.pi * days / 365.25)), [50, 150])
    counts = np.random.default_rng(0).poisson(means)
    counts[-3:] *= 3
    found = run(baseline(line(2), kind="forecast"), counts)
    errors = np.array([item.expected for item in found[-365:]]) / means[-365:] - 1
    assert np.abs(errors).mean() < 0.04
    assert np.abs(errors[-1]).max() < 0.1


@pytest.mark.parametrize("kind", ["share", "forecast", "given"])
@pytest.mark.parametrize(
    ("size", "low", "high"), [(2, 1.7, 2.4), (10, 8, 13), (math.inf, 60, math.inf)]
)
def test_dispersion_is_estimated(kind, size, low, high):
    random = np.random.default_rng(1)
    means = np.tile(random.gamma(2, 2.5, 100), (150, 1))
    counts = random.poisson(means if math.isinf(size) else random.gamma(size, means / size))
    model = baseline(line(100), kind=kind)
    for day, row in enumerate(counts):
        found = model.update(Cells.whole(day, row.astype(float), means[day]))
    assert low <= found.dispersion <= high


def test_one_wild_count_hardly_moves_the_dispersion():
    counts = np.random.default_rng(2).poisson(5, (100, 50))
    counts[60, 7] = 5000
    model = baseline(line(50), kind="given")
    for day, row in enumerate(counts):
        found = model.update(Cells.whole(day, row.astype(float), np.full(50, 5.0)))
    assert found.dispersion > 50


def test_population_uses_each_stratum_s_own_rate():
    map_ = line(2)
    model = baseline(map_, "year", kind="population")
    people = {
        ("r0", "old"): 9000,
        ("r0", "young"): 1000,
        ("r1", "old"): 1000,
        ("r1", "young"): 9000,
    }
    for year in range(2000, 2010):
        rows = [
            Count(year, region, "", stratum, n // (10 if stratum == "old" else 100), None, n)
            for (region, stratum), n in people.items()
        ]
        found = model.update(gather(year, rows, map_, True))
    assert found.expected == pytest.approx([910, 190], rel=1e-3)


def test_a_given_rate_needs_no_warm_up_and_the_census_is_interpolated():
    figures = [(2000, 1000), (2010, 2000)]
    census = [Census("r0", "", date(year, 7, 1).toordinal(), n) for year, n in figures]
    model = baseline(line(2, census, [5, 300]), "year", kind="population", rate=0.01)
    for year, expected in [(1990, 10), (2005, 15), (2020, 20)]:
        found = model.update(Cells.whole(year, np.zeros(2)))
        assert found.expected == pytest.approx([expected, 3], rel=1e-3)


def test_two_sources_do_not_double_a_population():
    map_ = line(1)
    rows = [Count(2000, "r0", source, "", 1, None, 1000) for source in "ab"]
    model = baseline(map_, "year", kind="population", rate=0.01)
    assert model.update(gather(2000, rows, map_, True)).expected == [10]


@pytest.mark.parametrize("kind", ["share", "forecast", "population", "given"])
def test_no_step_looks_ahead(kind):
    counts = np.random.default_rng(3).poisson(4, (60, 5)).astype(float)
    map_ = line(5, populations=[100] * 5)

    def expectations(rows):
        model = baseline(map_, kind=kind)
        found = [
            model.update(Cells.whole(730_000 + n, row, np.ones(5))) for n, row in enumerate(rows)
        ]
        return [(item.expected.tolist(), item.dispersion) for item in found[30:40]]

    assert expectations(counts) == expectations(np.vstack([counts[:40], counts[40:] * 9]))
