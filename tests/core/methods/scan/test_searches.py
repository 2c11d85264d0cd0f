"""The kernels against the formulas."""

from functools import partial

import numpy as np
import pytest

from core.geography.zones import ZonesConfig, build_zones
from core.methods.scan import models
from core.methods.scan.cylinders import Cylinders
from core.methods.scan.growth import Growth
from tests.core.methods.scan import naive
from tests.core.methods.scan.running import grid

MAP = grid(3)
ZONES = build_zones(ZonesConfig(max_regions=5), MAP)
PERIODS, EXCESS = 11, 0.2
MODELS = ["poisson", "bernoulli", "permutation", "expectation", "score"]


def study_of(model, level, seed=0):
    """With the totals that its formula needs."""
    random = np.random.default_rng(seed)
    expected = level * random.uniform(0.3, 2, (PERIODS, len(MAP)))
    people = np.ceil(3 * expected)
    observed = random.binomial(people.astype(int), expected / people).astype(float)
    if model != "permutation":
        observed[2, 3] = expected[2, 3] = people[2, 3] = 0
    study = {
        "poisson": lambda: models.poisson(observed, expected, PERIODS),
        "bernoulli": lambda: models.bernoulli(observed, people, PERIODS),
        "permutation": lambda: models.permutation(observed, observed >= 0, PERIODS),
        "expectation": lambda: models.expectation(observed, expected, np.zeros(1)),
        "score": lambda: models.score(observed, expected, np.array(EXCESS)),
    }[model]()
    return study, {"total": observed.sum(), "everyone": people.sum()}


def spans_of(search):
    ends = [PERIODS - 1] if search.prospective else range(PERIODS)
    lengths = range(search.shortest, search.longest + 1)
    return [(end - n + 1, end) for end in ends for n in lengths if n <= end + 1]


@pytest.mark.parametrize("level", [0.2, 4, 1e5])
@pytest.mark.parametrize(
    "search", [Cylinders(ZONES, 10), Cylinders(ZONES, 3, 2, False)], ids=["present", "past"]
)
@pytest.mark.parametrize("model", MODELS)
def test_cylinders_of_the_data_and_of_replicates(model, search, level):
    study, totals = study_of(model, level)
    spans = spans_of(search)

    def scores(observed):
        return naive.cylinder_scores(
            model, observed, study.expected, ZONES, spans, EXCESS, **totals
        )

    best, wanted = search.best(study), scores(study.observed)
    for zone, row in enumerate(wanted):
        statistic = study.scoring.statistic(best.scores[zone])
        span = best.ends[zone] - best.lengths[zone] + 1, best.ends[zone]
        assert statistic == pytest.approx(row.max(), abs=1e-6)
        assert statistic == pytest.approx(row[spans.index(span)], abs=1e-6)
    assert search.best(study, np.inf).scores.max() == best.scores.max()

    counts = study.null()(np.random.default_rng(1), 70)
    *_, maxima = search.maxima(study, counts)
    for n in (0, 33, 69):
        statistic = study.scoring.statistic(maxima[n])
        assert statistic == pytest.approx(scores(counts[n].astype(float)).max(), abs=1e-6)
    alone = [list(search.maxima(study, counts[n : n + 1]))[-1][0] for n in range(70)]
    assert maxima.tolist() == alone


@pytest.mark.parametrize("level", [0.3, 30, 300])
@pytest.mark.parametrize("model", ["poisson", "bernoulli", "permutation"])
def test_no_replicate_s_best_cylinder_is_passed_over(model, level):
    study, totals = study_of(model, level)
    search, counts = Cylinders(ZONES, 10), study.null()(np.random.default_rng(2), 40)
    *_, maxima = search.maxima(study, counts)
    wanted = [
        naive.cylinder_scores(
            model, table.astype(float), study.expected, ZONES, spans_of(search), EXCESS, **totals
        ).max()
        for table in counts
    ]
    assert maxima == pytest.approx(wanted, abs=1e-6)


def test_counts_beyond_32_bits_are_searched_too():
    study, _ = study_of("poisson", 1e8)
    counts = study.null()(np.random.default_rng(1), 200)
    assert (counts.sum(axis=(1, 2)) == study.scoring.total).all()
    assert study.scoring.total > 2**32
    *_, maxima = Cylinders(ZONES, 11).maxima(study, counts)
    assert 2 < maxima.mean() < 5


@pytest.mark.parametrize(("most", "longest"), [(4, PERIODS), (30, 2)])
@pytest.mark.parametrize("doubly", [False, True])
@pytest.mark.parametrize("model", ["poisson", "expectation"])
def test_grown_clusters(model, doubly, most, longest):
    study, totals = study_of(model, 1.5, seed=most)
    search = Growth(MAP.graph, doubly, most, longest)
    score = partial(naive.likelihood_ratio, model, **totals)

    def from_each_seed(observed):
        return [
            naive.grow(
                (PERIODS - 1, r), observed, study.expected, MAP, doubly, most, longest, score
            )
            for r in range(len(MAP))
        ]

    taken, wanted = set(), []
    for value, cells in sorted(from_each_seed(study.observed), reverse=True):
        if value > 0 and not taken & (regions := {region for _, region in cells}):
            taken |= regions
            wanted.append((pytest.approx(value), cells))
    found = [(s, [divmod(cell, len(MAP)) for cell in cells]) for s, cells in search.clusters(study)]
    assert found == wanted

    counts = study.null()(np.random.default_rng(1), 2)
    *_, maxima = search.maxima(study, counts)
    assert maxima == pytest.approx([max(from_each_seed(table))[0] for table in counts])
