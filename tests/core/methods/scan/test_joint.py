"""Data sets, and totals that are fixed step by step, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from core.config import ConfigError
from core.geography.maps import Census
from core.geography.zones import ZonesConfig, build_zones
from core.methods.scan import models
from core.methods.scan.joint_cylinders import JointCylinders
from tests.core.methods.scan import naive
from tests.core.methods.scan.running import counts_of, grid, scan

MAP = grid(3, populations=[100] * 9)
ZONES = build_zones(ZonesConfig(max_regions=3), MAP)
RANDOM = np.random.default_rng(2)
PEOPLE = RANDOM.integers(1, 12, (3, 6, 9)).astype(float)
CASES = RANDOM.binomial(PEOPLE.astype(int), [[[0.5]], [[0.1]], [[0.02]]]).astype(float)


def study_of(model, by_step, signed):
    if by_step:
        parts = [models.within_steps(model, *two, 6, 3) for two in zip(CASES, PEOPLE, strict=True)]
    else:
        parts = [getattr(models, model)(*two, 6, 3) for two in zip(CASES, PEOPLE, strict=True)]
    return models.joint(parts, signed)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("by_step", [False, True])
@pytest.mark.parametrize("model", ["poisson", "bernoulli"])
def test_the_data_and_the_replicates_score_as_the_formula_says(model, by_step, signed):
    study, search = study_of(model, by_step, signed), JointCylinders(ZONES, 3, 2, False)
    spans = [range(first, first + n) for n in (2, 3) for first in range(7 - n)]

    def scores(cases):
        rule = {"by_step": by_step, "signed": signed, "least": 3}
        return np.array(
            [
                [
                    naive.joint_score(model, cases, PEOPLE, ZONES.regions(z), s, **rule)
                    for s in spans
                ]
                for z in range(len(ZONES))
            ]
        )

    wanted, best = scores(CASES), search.best(study)
    assert best.scores == pytest.approx(wanted.max(axis=1), abs=1e-9)
    for zone in np.flatnonzero(best.scores):
        steps = range(best.ends[zone] + 1 - best.lengths[zone], best.ends[zone] + 1)
        assert wanted[zone, spans.index(steps)] == pytest.approx(best.scores[zone])

    counts = study.null()(np.random.default_rng(1), 4)
    kept = (3,) if by_step else (2, 3)
    assert (counts.sum(axis=kept) == CASES[None].sum(axis=kept)).all()
    *_, maxima = search.maxima(study, counts)
    assert maxima == pytest.approx([scores(cases).max() for cases in counts])


def test_replicates_within_steps_and_within_regions_have_the_expected_means():
    level = PEOPLE[0] * CASES[0].sum(axis=0) / PEOPLE[0].sum(axis=0)
    for study in (
        models.within_regions(CASES[0], level, 4, 2),
        models.within_steps("bernoulli", CASES[0], PEOPLE[0], 4, 2),
    ):
        counts = study.null()(np.random.default_rng(1), 2000).reshape(2000, 4, 9)
        assert (
            abs(counts.mean(axis=0) - study.expected) < 4 * np.sqrt(study.expected / 2000)
        ).all()
    counts = models.within_regions(CASES[0], level, 6, 2).null()(np.random.default_rng(1), 9)
    assert (counts.sum(axis=1) == CASES[0].sum(axis=0)).all()


def rows_of(**tables):
    return [
        count._replace(stratum=name)
        for name, table in tables.items()
        for count in counts_of(table, MAP)
    ]


def raised(cases, rise):
    table = np.full((6, 9), float(cases))
    table[-1, 4] += rise
    return table


SETTINGS = {"zones": {"shape": "single"}, "window": 1, "replicates": 0}


def test_a_fall_in_one_data_set_counts_only_for_adjustment():
    rows = rows_of(fever=raised(2, 10), rash=raised(4, -4))
    rise = naive.likelihood_ratio("poisson", 12, 118 / 54, 118)
    fall = 212 * np.log(212 / (212 - 212 / 54))
    for purpose, shares in {"multivariate": [rise, 0], "adjustment": [rise, -fall]}.items():
        result = scan(MAP, rows, data_sets={"purpose": purpose}, **SETTINGS)
        best = result["clusters"][0]
        assert (best["regions"], best["observed"]) == (["r4"], 12)
        assert best["statistic"] == pytest.approx(sum(shares))
        assert [one["statistic"] for one in best["data_sets"]] == pytest.approx(shares)
    assert result["study"]["data_sets"] == [
        {"name": "fever", "cases": 118},
        {"name": "rash", "cases": 212},
    ]


@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_one_data_set_of_all_strata_is_the_usual_scan(model):
    rows = rows_of(a=CASES[0], b=CASES[1])
    settings = {"model": model, "prospective": False, "replicates": 0}
    plain = scan(MAP, rows, **settings)["clusters"]
    joint = scan(MAP, rows, data_sets={"sets": {"all": ["a", "b"]}}, **settings)["clusters"]
    assert [c["regions"] for c in joint] == [c["regions"] for c in plain]
    assert [c["statistic"] for c in joint] == pytest.approx([c["statistic"] for c in plain])


def test_each_data_set_has_its_own_population_and_its_own_missing_cells():
    census = [Census(r, "old", 1, 300 if r == "r4" else 100) for r in MAP.ids]
    census += [Census(r, "", 1, 100) for r in MAP.ids]
    young = raised(1, 0)
    young[-1, 4] = np.nan
    rows = rows_of(old=raised(2, 20), young=young)
    best = scan(replace(MAP, census=tuple(census)), rows, data_sets={}, **SETTINGS)["clusters"][0]
    assert [one["expected"] for one in best["data_sets"]] == pytest.approx([128 * 3 / 66, 0])


@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_strata_that_are_left_out_or_misspelt_are_named(model):
    sets = {"sets": {"one": ["a"], "two": ["bb"]}}
    settings = SETTINGS | {"model": model, "replicates": 9}
    result = scan(MAP, rows_of(a=raised(1, 9), b=raised(1, 0)), data_sets=sets, **settings)
    assert result["clusters"][0]["p_value"] == 0.1
    assert result["warnings"] == [
        "these strata are in no data set, and were left out: 'b'",
        "these strata have no rows in the study period: 'bb'",
        "data set 'two': it has no cases in the study period",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data_sets": {}}, "no `stratum`"),
        ({"data_sets": {"sets": {"a": ["x"], "b": ["x"]}}}, "in two data sets"),
        ({"data_sets": {}, "model": "score"}, "`data_sets` go only with"),
        ({"data_sets": {}, "search": "dmst"}, "only with the search `cylinder`"),
        ({"trend": "log_linear", "model": "bernoulli"}, "`trend` goes only with"),
        ({"trend_percent": 3}, "only with the trend `log_linear`"),
        ({"trend": "nonparametric", "zones": {"shape": "whole"}}, "nothing to find"),
        ({"spatial_adjustment": "nonparametric", "spatial": True}, "a `spatial` scan has no"),
        ({"zones": {"shape": "network"}}, "needs the map's network"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises((ValidationError, ConfigError), match=message):
        scan(MAP, counts_of(CASES[0], MAP), **settings)
