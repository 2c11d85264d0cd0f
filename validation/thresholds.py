"""`python -m validation.thresholds` fits the coefficients of core/calibration/formula.py.

Run it after any change to the detectors that learn their variance, and check the result with the
tables of false alarms, which use other seeds and other feeds.
"""

import math

import numpy as np

from core.baselines.baseline import Baseline
from core.calibration.formula import Formula, most_excess
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.cells import Cells
from core.streams.settings import StreamConfig
from validation.feeds import FIRST_DAY, CountFeed, uneven_map
from validation.report import on_all_cores

KINDS = ("multiscale", "alr", "bayes_factor", "posterior")
FEEDS, FIRST_SEED = 160, 50_000
LEVELS = np.arange(0.5, 17, 0.75)
SHORTEST, LONGEST = 15, 2000
"""The run lengths that take part in the fit."""


def counted(number):
    """For each detector, a row for each threshold: it, the alarms, the quiet steps, the terms."""
    random = np.random.default_rng(FIRST_SEED + number)
    regions = int(random.choice([1, 4, 12, 30, 30, 60, 150, 450]))
    period, days = [("day", 1), ("week", 7)][number % 2]
    mean = max(10 ** random.uniform(-2, 2), 0.1 / regions)
    dispersion = [None, None, 50, 10, 10, 4, 2][random.integers(7)]
    feed = CountFeed(regions, mean, dispersion and max(dispersion, 1 / most_excess(mean)), days)
    window = {"window": int(random.choice([1, 3, 8, 24]))} if random.random() < 0.15 else {}
    shape = random.choice(["multiscale"] * 12 + ["single", "whole", "circle"])
    map_ = uneven_map(regions, FIRST_SEED + number)
    stream = StreamConfig(kind="counts", map="m", period=period, clock="data")
    configs = (MonitorConfig(detector={"kind": k} | window, zones={"shape": shape}) for k in KINDS)
    plans = [AreaPlan(config.filled(stream, map_), stream, map_) for config in configs]
    plan, periods = plans[0], 5 * 365 // days
    first, formula = (
        calendar.period_of(FIRST_DAY, period),
        Formula(plan.zones, plan.detector.window, period),
    )
    terms, results = [], [[] for _ in KINDS]
    for _ in range(math.ceil((3600 if regions < 100 else 1800) / periods)):
        baseline = Baseline(plan.baseline, map_, period, plan.has_only_whole_map)
        detectors = [its.detector.build(its.zones) for its in plans]
        for step, counts in enumerate(feed.draw(map_, periods, random)[1]):
            if told := baseline.update(Cells.whole(first + step, counts)):
                for detector, found in zip(detectors, results, strict=True):
                    found.append(detector.update(counts, told, math.inf).clusters[0])
                if step % 20 == 0:
                    terms.append(np.concatenate(formula.terms(baseline.total(), baseline.excess)))
    means = np.mean(terms, axis=0)
    return [[[h, *_alarms(plan, found, h), *means] for h in LEVELS] for found in results]


def _alarms(plan, clusters, threshold):
    alarms, quiet, lately = 0, 0, []
    for step, found in enumerate(clusters):
        if found.statistic < threshold or found.observed <= found.expected:
            quiet += 1
            continue
        place = plan.detection(found, {}, 0)
        lately = [(at, seen) for at, seen in lately if step - at <= plan.resolve_after]
        alarms += not any(seen.touches(place.reach) for _, seen in lately)
        lately.append((step, place.footprint))
    return alarms, quiet


def fit(rows, slopes=6):
    """A Poisson regression of the alarms, in which each feed and threshold has about equal say."""
    busiest = rows[..., 1].argmax(axis=1)[:, None]
    rows = rows[(np.arange(len(LEVELS)) > busiest) & (rows[..., 2] > SHORTEST * rows[..., 1])]
    levels, alarms, quiet, terms = *rows.T[:3], rows[:, 3:]
    design = np.hstack([terms[:, :slopes] * levels[:, None], terms[:, slopes:]])
    found = np.linalg.lstsq(design[alarms > 3], np.log(quiet / (alarms + 0.5))[alarms > 3])[0]
    for _ in range(30):
        means = quiet * np.exp(-design @ found)
        weights = (quiet < LONGEST * means) / (1 + means / 15)
        information = (design.T * means * weights) @ design
        found -= np.linalg.solve(information, design.T @ ((alarms - means) * weights))
    return tuple(found[:slopes].round(3).tolist()), tuple(found[slopes:].round(3).tolist())


if __name__ == "__main__":
    tables = np.array(on_all_cores(counted, range(FEEDS)))
    for number, kind in enumerate(KINDS):
        print(f'    "{kind}": {fit(tables[:, number])},')
