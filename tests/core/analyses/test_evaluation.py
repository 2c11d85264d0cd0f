import numpy as np
import pytest

from core.analyses.evaluation import accuracy, mean


def test_the_measures_of_accuracy_are_those_worked_out_by_hand():
    people = np.array([10.0, 20, 30, 40, 100])
    measures = accuracy(np.array([0, 1, 2]), np.array([2, 3]), people)
    assert measures == pytest.approx([1 / 2, 1 / 3, 1 / 3, 30 / 70, (10 + 20 + 40) / 200])


def test_a_mean_has_its_standard_error_and_needs_two_values():
    assert mean([1, 3]) == pytest.approx({"value": 2, "standard_error": 1})
    assert mean([1]) is None
