from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from core.config import ConfigError
from core.methods.scan.adjustments import log_trend
from tests.core.methods.scan.running import counts_of, grid, scan

MAP = grid(2, populations=[100] * 4)
DAYS = np.arange(14)[:, None]


@pytest.mark.parametrize(
    ("table", "adjustment"),
    [
        (2.0**DAYS, {"trend": "log_linear"}),
        (2.0 ** (DAYS * (DAYS - 13) / 2 + 21), {"trend": "log_quadratic"}),
        (DAYS % 5 * 9, {"trend": "nonparametric"}),
        (DAYS % 5 * 9, {"trend": "rescaled"}),
        (DAYS % 7 * 9, {"weekday": True}),
        (0 * DAYS + [9, 9, 9, 40], {"spatial_adjustment": "nonparametric"}),
        (DAYS * [1, 2, 3, 9], {"spatial_adjustment": "rescaled", "trend": "nonparametric"}),
    ],
)
def test_an_adjustment_removes_the_pattern_that_it_is_for(table, adjustment):
    rows = counts_of(table * np.ones(4), MAP)
    assert scan(MAP, rows, replicates=0)["clusters"][0]["statistic"] > 5
    adjusted = scan(MAP, rows, replicates=0, **adjustment)["clusters"]
    assert sum(cluster["statistic"] for cluster in adjusted) < 1e-6


def test_a_trend_is_given_and_reported_in_percent_a_year():
    rows = counts_of(2.0 ** DAYS[:8] * np.ones(4), MAP)
    rows = [row._replace(period=2000 + row.period - rows[0].period) for row in rows]
    settings = {"stream": {"period": "year"}, "trend": "log_linear", "replicates": 0}
    assert scan(MAP, rows, **settings)["study"]["trend_percent"] == pytest.approx(100)
    best = scan(MAP, rows, trend_percent=50, window=1, **settings)["clusters"][0]
    assert best["expected"] == pytest.approx(510 * 1.5**7 / (1.5 ** np.arange(8)).sum())


@pytest.mark.parametrize("degree", [1, 2])
def test_a_fit_solves_the_likelihood_equations_or_is_refused_where_they_have_no_solution(degree):
    powers, expected = np.vander(np.arange(5.0), degree + 1), np.array([1, 9, 2, 0.1, 4])
    for pattern in list(product((0, 1), repeat=5))[1:]:
        cases, none = np.array(pattern) * [900.0, 1, 7, 2, 30], np.array(pattern) == 0
        # Is there a polynomial that is 0 where there are cases, and falls somewhere else?
        limits = powers[none], np.zeros(none.sum()), powers[~none], np.zeros((~none).sum())
        if linprog(powers[none].sum(axis=0), *limits, bounds=(-1, 1)).fun < -1e-9:
            with pytest.raises(ConfigError, match="too few steps"):
                log_trend(cases, expected, degree)
            continue
        means = expected * np.exp(log_trend(cases, expected, degree))
        assert means @ powers / means.sum() == pytest.approx(cases @ powers / cases.sum())
