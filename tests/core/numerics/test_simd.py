import numpy as np

from core.numerics.arrays import kernel
from core.numerics.simd import WIDTH, exp, filled, load, log, log_of_ratio, store


@kernel(cache=False)
def logs_and_powers(values):
    logs, powers = np.empty(len(values)), np.empty(len(values))
    for at in range(0, len(values), WIDTH):
        store(logs, at, log(load(values, at)))
        store(powers, at, exp(load(values, at)))
    return logs, powers


def test_logarithms_are_accurate_over_all_floats_and_near_one():
    values = np.concatenate(
        [np.geomspace(1e-307, 1e308, 8000), 1 + np.linspace(-0.5, 1, 8000) ** 9]
    )
    assert np.allclose(logs_and_powers(values)[0], np.log(values), rtol=2e-15, atol=0)


def test_the_short_logarithm_is_accurate_within_its_reach():
    @kernel(cache=False)
    def in_place(values):
        for at in range(0, len(values), WIDTH):
            store(values, at, log_of_ratio(load(values, at)))
        return values

    values = np.linspace(-1 / 3, 1 / 3, 8000)
    assert np.allclose(in_place(values.copy()), 2 * np.arctanh(values), rtol=1e-13, atol=0)


def test_exponentials_are_accurate():
    values = np.concatenate([np.linspace(-708, 709, 8000), np.linspace(-1, 1, 8000)])
    errors = np.abs(logs_and_powers(values)[1] / np.exp(values) - 1)
    assert (errors < 2e-16 * (4 + np.abs(values))).all()


def test_exponentials_vanish_below_and_stay_finite_above():
    powers = logs_and_powers(np.array([-np.inf, -1e300, -709, 0, 710, 1e300, np.inf, 0]))[1]
    assert powers[:4].tolist() == [0, 0, 0, 1]
    assert np.isfinite(powers).all()


def test_rows_are_padded_and_aligned():
    array = filled(2.5, 3, WIDTH + 1)
    assert array.shape == (3, 2 * WIDTH) and (array == 2.5).all()
    assert array.ctypes.data % 64 == 0
