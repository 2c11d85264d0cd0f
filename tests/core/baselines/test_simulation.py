from itertools import islice

import numpy as np
import pytest

from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.baselines.model import SteadyModel
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.baselines.registry import MODELS
from core.baselines.simulation import in_blocks
from core.baselines.steady_periods import SteadyPeriods
from core.geography.maps import Map, Region
from core.reporting.senders import ORDINARY
from core.streams.cells import Cells

MAP = Map.of([Region(str(n), n, 0) for n in range(40)], "planar")
MEANS = np.linspace(0.05, 8, len(MAP))


def config(kind):
    return BaselineConfig(kind=kind).filled("week", kind)


@pytest.mark.parametrize(
    "kind", [kind for kind, model in MODELS.items() if issubclass(model, SteadyModel)]
)
@pytest.mark.parametrize("scale", [1, 0.002])
def test_expectations_are_those_of_the_real_baseline(kind, scale):
    counts = np.random.default_rng(0).poisson(scale * MEANS, (50, len(MAP))).astype(float)
    counts = np.maximum(counts, scale * MEANS > ORDINARY)  # a simulation has no gaps in reporting
    real = Baseline(config(kind), MAP, "week")
    stepped = [real.update(Cells.whole(n, row, MEANS)) for n, row in enumerate(counts)]
    past = real.config.span, real.config.guard, PERIOD_DEFAULTS["week"].recent
    expected = real.model.fit_steady(SteadyPeriods(counts, MEANS, *past)).expected
    assert len(expected) == 22
    assert expected == pytest.approx(np.array([step.expected for step in stepped[-22:]]))


def test_dispersions_follow_those_of_the_real_baseline_across_blocks():
    periods = list(
        islice(in_blocks(config("share"), "week", MEANS, 0.3, np.random.default_rng(1)), 2700)
    )
    real = Baseline(config("share"), MAP, "week")
    stepped = [real.update(Cells.whole(n, counts)) for n, (counts, _) in enumerate(periods)]
    replayed = [told.dispersion for _, told in periods[100:]]
    assert replayed == pytest.approx([step.dispersion for step in stepped[100:]], rel=0.03)
