"""With no outbreak: are the analyses' p-values uniform, and do the monitors keep their promise?"""

from dataclasses import replace
from datetime import date

import numpy as np
import scipy

from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from core.calibration.result import remembering
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from validation.false_alarms import COMMON, RARE, AreaCase, PointCase, grid
from validation.feeds import FIRST_DAY, CountFeed, EventFeed, uneven_map
from validation.report import on_all_cores, table

RUNS, REPLICATES, DAYS, SIZE = 1000, 99, 14, 10
GIVEN = {"kind": "given", "dispersion": SIZE}
QUESTIONS = {
    "`poisson`": {},
    "`poisson`, retrospective": {"prospective": False},
    "`poisson`, spatial, ellipses": {"spatial": True, "zones": {"shape": "ellipse"}},
    "`poisson`, `dmst`": {"search": "dmst", "max_cells": 10},
    "`poisson`, `doubly`": {"search": "doubly", "max_cells": 10},
    "`bernoulli`": {"model": "bernoulli"},
    "`permutation`": {"model": "permutation"},
    "`permutation`, by weekday": {"model": "permutation", "weekday": True},
    "`expectation`": {"model": "expectation"},
    "`expectation`, dispersion 10": {"model": "expectation", "baseline": GIVEN},
    "`score`, dispersion 10": {"model": "score", "baseline": GIVEN},
    "`knox_test`": {"kind": "knox_test", "radius": 8, "lag": 20},
}


def _counts(question, map_, random):
    people = np.tile(np.ceil(map_.populations / 1000), (DAYS, 1))
    means = 0.2 * people
    if question.get("weekday"):  # every region has a week of its own
        means = means * np.tile(random.uniform(0.3, 1.7, (7, len(map_))), (DAYS // 7, 1))
    if question.get("model") == "bernoulli":
        cases = random.binomial(people.astype(int), 0.2)
    elif "baseline" in question:
        cases = random.negative_binomial(SIZE, SIZE / (SIZE + means))
    else:
        cases = random.poisson(means)
    first = FIRST_DAY.toordinal()
    return [
        Count(first + day, map_.ids[r], "", "", int(n), means[day, r], people[day, r])
        for (day, r), n in np.ndenumerate(cases)
    ]


def p_values(question, runs=RUNS):
    """Of the most likely cluster, in streams that follow the model's null hypothesis."""
    map_ = uneven_map(30)
    triangles = scipy.spatial.Delaunay(map_.places).simplices
    pairs = [(map_.ids[t[n - 1]], map_.ids[t[n]]) for t in triangles for n in range(3)]
    map_, found = replace(map_, adjacency=tuple(pairs)), []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        settings = {"kind": "scan", "replicates": REPLICATES, "seed": seed} | question
        if settings["kind"] == "scan":
            stream = StreamConfig(kind="counts", map="m", clock="data").filled(map_)
            feed = MemoryFeed(stream, _counts(question, map_, random))
            settings["max_clusters"] = 1
        else:
            stream = StreamConfig(kind="events", coordinates="planar", clock="data")
            feed = MemoryFeed(stream, events=EventFeed(1, True).draw(400, random))
        config = AnalysisConfig.model_validate(settings).root.filled(stream, map_, {})
        result = config.run(Inputs(stream, map_, feed, date.max, remembering(), lambda _: None))
        best = (result.get("clusters") or [result])[0]
        found.append((best.get("p_value", 1), best.get("gumbel_p_value") or np.nan))
    return np.array(found).T


def uniform():
    rows, levels = [], np.arange(1, REPLICATES + 2) / (REPLICATES + 1)
    measured = on_all_cores(p_values, QUESTIONS.values())
    for name, (ranked, gumbel) in zip(QUESTIONS, measured, strict=True):
        shares = (ranked[:, None] <= levels + 1e-9).mean(axis=0)
        tail = "-" if np.isnan(gumbel).all() else f"{(gumbel <= 0.01).mean():.3f}"
        chosen = (f"{shares[percent - 1]:.3f}" for percent in (1, 5, 25, 50))
        rows.append([name, *chosen, f"{np.abs(shares - levels).max():.3f}", tail])
    headings = ["p ≤ 0.01", "0.05", "0.25", "0.5", "largest gap", "Gumbel p ≤ 0.01"]
    return table(["analysis", *headings], rows)


def area_monitors():
    models = ("expectation", "score", "poisson", "permutation")
    feeds = [CountFeed(30, RARE, None), CountFeed(30, COMMON, 10)]
    cases = [
        [
            AreaCase({"detector": {"kind": "scan", "model": model}}, feed, alarms=100)
            for feed in feeds
        ]
        for model in models
    ]
    labels = [[f"`{model}`"] for model in models]
    return grid(["`scan`", "rare, Poisson", "common, dispersion 10"], labels, cases)


def point_monitors():
    kinds = ("surface", "point_shiryaev_roberts")
    feeds = [EventFeed(1, False), EventFeed(20, True)]
    cases = [[PointCase({"kind": kind}, feed) for feed in feeds] for kind in kinds]
    headings = ["detector", "a case a day, exact times", "20 a day, dates only"]
    return grid(headings, [[f"`{kind}`"] for kind in kinds], cases)
