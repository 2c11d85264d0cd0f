from itertools import groupby

import numpy as np
import pytest

from core.calibration.points import _peaks


@pytest.mark.parametrize("first", [0, 1, 37, 199, 200])
@pytest.mark.parametrize("level", [-9, 0, 1, 9])
def test_each_rise_s_heights_are_the_naive_ones(level, first):
    statistics = np.maximum(np.random.default_rng(first).normal(level, 1, 200), 0)
    wanted = []
    for is_rise, group in groupby(enumerate(statistics), lambda step: step[1] > 0):
        steps = list(group)
        before = max((height for n, height in steps if n < first), default=0)
        if is_rise and (greatest := max(height for _, height in steps)) > before:
            wanted.append([before, greatest])
    assert _peaks(statistics, first).tolist() == wanted
