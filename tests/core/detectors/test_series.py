"""The detectors of series, against their naive versions; and what holds for every form of each."""

from datetime import date

import numpy as np
import pytest

from core.detectors.config import Series
from core.detectors.kernels.count_quantiles import upper_quantiles
from core.detectors.series.count import CountConfig
from core.detectors.series.ears import EarsConfig
from core.detectors.series.farrington import FarringtonConfig
from core.streams import calendar
from tests.core.detectors import naive_series as naive
from tests.core.detectors.scenes import SERIES_FORMS, name_of
from tests.core.detectors.test_registry import stored
from validation.agency_methods import simulated

FIRST = date(2010, 6, 7)
every_form = pytest.mark.parametrize("config", SERIES_FORMS, ids=name_of)


def built(config, zones, period="month"):
    return config.filled(period).build(Series(zones, period, resolve_after=2))


def stepped(detector, counts, period="month", skipped=0):
    rows = enumerate(np.array(counts, float), calendar.period_of(FIRST, period) + skipped)
    return [detector.update(number, row, ~np.isnan(row)) for number, row in rows]


def check_farrington(config, period, judged):
    config, origin = config.filled(period), calendar.period_of(FIRST, period)
    warm_up, a_year = config.warm_up(origin, period), 365.25 / calendar.DAYS_IN[period]
    counts = simulated(warm_up + judged, a_year, [8, 40, 3000], seed=1)
    counts[5:warm_up:17, 0] = np.nan
    counts[-1] *= 5
    results = stepped(built(config, 3, period), counts, period)
    assert all(np.isnan(result.statistics).all() for result in results[:warm_up])
    for zone, series in enumerate(counts.T):
        by_period = dict(enumerate(series, origin))
        for number, result in enumerate(results[warm_up:], origin + warm_up):
            mean, bound, alarm = naive.farrington(by_period, number, period, config)
            assert result.expected[zone] == pytest.approx(mean, rel=1e-7)
            assert result.upper_bounds[zone] == pytest.approx(bound, rel=1e-7)
            assert (result.statistics[zone] >= 1) == alarm
    assert (results[-1].statistics >= 1).any()


@pytest.mark.parametrize(
    "config", [form for form in SERIES_FORMS if form.kind == "farrington"], ids=name_of
)
def test_every_form_of_farrington_is_its_regression(config):
    settings = {"no_periods": 4, "weights_threshold": 1.5, "p_threshold_trend": 0.3}
    check_farrington(config.model_copy(update=settings), "month", 2)


@pytest.mark.parametrize(
    ("period", "settings", "judged"),
    [
        ("week", {}, 32),  # to the 53rd week of 2015, and beyond
        ("epiweek", {"b": 2, "no_periods": 1, "past_weeks_not_included": 1}, 5),
        ("day", {"b": 3}, 2),
        ("day", {"b": 1, "epoch_as_date": False}, 2),
    ],
)
def test_farrington_finds_the_same_time_of_earlier_years(period, settings, judged):
    check_farrington(FarringtonConfig(**settings), period, judged)


def test_a_leap_day_is_set_against_the_first_of_march():
    ages = FarringtonConfig(b=4).ages(date(2024, 2, 29).toordinal(), "day")
    assert ages == (365, 730, 1095, 1461)


@pytest.mark.parametrize("method", ["nbPlugin", "muan", "delta"])
def test_after_years_with_no_case_farrington_alarms_at_five_in_four_weeks(method):
    counts = np.array([0] * 270 + [4, 0, 0, 0, 2, 2, 1, 0])[:, None]
    results = stepped(built(FarringtonConfig(threshold_method=method), 1, "week"), counts, "week")
    assert {(r.expected[0], r.upper_bounds[0]) for r in results[264:]} == {(0, 0)}
    assert [r.statistics[0] >= 1 for r in results[270:]] == [False] * 6 + [True, False]


@pytest.mark.parametrize("as_in", ["r", "paper"])
@pytest.mark.parametrize("method", ["nbPlugin", "muan", "delta"])
def test_a_lone_case_anywhere_in_the_past_leaves_farrington_its_sight(method, as_in):
    """At the edge of its season, such a case calls for an endless slope. `muan` then takes
    the expected count for unknown, and has no bound."""
    config = FarringtonConfig(threshold_method=method, as_in=as_in, past_weeks_not_included=0)
    counts = np.vstack([np.eye(264), np.full(264, 10**6)])
    result = stepped(built(config, 264, "week"), counts, "week")[-1]
    assert (result.expected <= 1).all()
    assert np.isfinite(result.statistics).all()
    assert np.flatnonzero(result.statistics < 1).tolist() == [*range(7 * (method == "muan"))]


@pytest.mark.parametrize("alpha", [0.3, 0.01, 1e-9])
def test_quantiles_are_those_of_the_distributions(alpha):
    means, dispersions = np.meshgrid([1e-4, 0.7, 12, 590, 1900, 88_821, 3e9], [1, 1.01, 3, 4000])
    wanted = np.vectorize(naive.quantile)(means, dispersions, alpha).ravel()
    assert upper_quantiles(means.ravel(), dispersions.ravel(), alpha) == pytest.approx(
        wanted, rel=1e-9
    )


@pytest.mark.parametrize("settings", [{}, {"baseline": 4, "min_sigma": 6, "alpha": 0.05}])
@pytest.mark.parametrize("config", [f for f in SERIES_FORMS if f.kind == "ears"], ids=name_of)
def test_ears_is_its_formula(config, settings):
    config = config.model_copy(update=settings).filled("day")
    counts = simulated(80, 365, [20, 500], seed=2)
    results = stepped(built(config, 2, "day"), counts, "day")
    warm_up = config.warm_up(0, "day")
    assert all(np.isnan(result.statistics).all() for result in results[:warm_up])
    for end, result in enumerate(results[warm_up:], warm_up + 1):
        means, alarms = zip(*(naive.ears(series, config) for series in counts[:end].T), strict=True)
        assert result.expected == pytest.approx(means)
        assert tuple(result.statistics >= 1) == alarms
    assert any((result.statistics >= 1).any() for result in results)


@pytest.mark.parametrize("level", [0, 7, 10**12])
def test_after_equal_counts_ears_alarms_only_at_a_higher_one(level):
    counts = np.array([[level, level]] * 7 + [[level, level + 1]])
    assert stepped(built(EarsConfig(), 2), counts)[-1].statistics.tolist() == [0, 1]


@pytest.mark.parametrize(("cases", "window"), [(1, 1), (1, 4), (3, 1), (4, 5)])
def test_count_is_its_rule(cases, window):
    config, counts = CountConfig(cases=cases, window=window), simulated(60, 12, [0.2, 1], 3, 0.1)
    results = stepped(built(config, 2), counts)
    for end, result in enumerate(results, 1):
        for zone, series in enumerate(counts[:end].T):
            total, in_cluster = naive.count(series, config, resolve_after=2)
            assert result.statistics[zone] == total
            assert result.observed[zone] == (in_cluster or total)
            assert result.observed[zone] == np.nansum(series[-result.lengths[zone] :])
    assert any((result.statistics >= cases).any() for result in results)


@every_form
def test_a_restored_detector_continues_bit_for_bit_and_its_state_never_grows(config):
    counts, whole = simulated(48, 12, [0, 0.3, 9], seed=4, missing=0.02), built(config, 3)
    results = stepped(whole, counts)
    for position in 5, 43:
        stepped(earlier := built(config, 3), counts[:position])
        (resumed := built(config, 3)).restore(state := stored(earlier.state()))
        continued = stepped(resumed, counts[position:], skipped=position)
        assert np.array_equal(continued, results[position:], equal_nan=True)
        np.testing.assert_equal(resumed.state(), whole.state())
        size = sum(array.nbytes for array in state.values())
        assert size <= 8 * 3 * (config.filled("month").periods("month") + 4)


@every_form
def test_statistics_of_series_stay_finite_at_the_extremes(config):
    random, warm_up = np.random.default_rng(5), config.filled("month").warm_up(0, "month")
    counts = random.choice([0, 0, 1, 5e6, 1e12], (warm_up + 3, 12))
    counts[:, :3] = 0, 1, 1e12
    for result in stepped(built(config, 12), counts)[warm_up:]:
        assert np.isfinite(result.statistics).all()


@every_form
def test_a_period_of_the_wrong_number_of_zones_is_refused(config):
    with pytest.raises(ValueError, match="3 zones"):
        stepped(built(config, 3), [[1]])
