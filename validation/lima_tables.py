"""Lima (2011), Tables 3.2, 4.3 and 5.2, simulated as the thesis describes them."""

import csv
import math
from typing import NamedTuple

import numpy as np

from app.intake.rows.maps import read_map
from core.analyses.evaluation import accuracy
from core.geography.maps import Map
from core.geography.zones import ZonesConfig, build_zones
from core.plans.monitor_config import MonitorConfig
from core.reporting.model import Expectation
from validation import data
from validation.report import on_all_cores, table

STRUCK = ("Chaves", "Eddy", "Lea", "Otero")
PERIODS, ONSET, RATE, RUNS = 20, 10, 1e-4, 1000
GROWING = "1.3 a period"


class Row(NamedTuple):
    name: str
    detector: dict
    shape: str
    risk: float | str
    printed: tuple[float, float, float]
    """Sensitivity, predictive value and delay, at alpha = 0.05."""


def _alr(rule):
    return {"kind": "alr", "rule": rule, "adaptive": True, "window": PERIODS}


def _posterior(reference):
    settings = {"window": 6, "m": 8, "p0": 0.5, "size_penalty": 1, "adaptive": True}
    return {"kind": "posterior", "reference": reference, **settings}


BAYES = {"kind": "bayes_factor", "window": 3, "adaptive": True, "rho": 0.2, "high_only": False}
BAYES |= {"prior": 100, "learn": True, "discount": 0.9, "keep": 3}

ROWS = [
    Row("3.2, GMIX", _alr("mix"), "circle", 1.5, (0.791, 0.644, 4.914)),
    Row("3.2, GMIX", _alr("mix"), "circle", 2, (0.871, 0.718, 2.490)),
    Row("3.2, GMIX", _alr("mix"), "circle", GROWING, (0.861, 0.750, 3.198)),
    Row("3.2, GWEIGHT", _alr("weight"), "circle", 1.5, (0.729, 0.616, 4.197)),
    Row("3.2, GWEIGHT", _alr("weight"), "circle", 2, (0.791, 0.664, 2.366)),
    Row("3.2, GWEIGHT", _alr("weight"), "circle", GROWING, (0.805, 0.681, 3.017)),
    Row("4.3, ρ = 0.2", BAYES, "ellipse", 1.5, (0.608, 0.781, 1.989)),
    Row("4.3, ρ = 0.2", BAYES, "ellipse", 2, (0.746, 0.724, 1.429)),
    Row("4.3, ρ = 0.2", BAYES, "ellipse", 3, (0.838, 0.681, 1.195)),
    Row("5.2, Weibull, m = 8", _posterior("weibull"), "circle", 1.5, (0.933, 0.958, 1.845)),
    Row("5.2, Weibull, m = 8", _posterior("weibull"), "circle", 2, (0.907, 0.946, 0.581)),
    Row("5.2, Weibull, m = 8", _posterior("weibull"), "circle", 3, (0.877, 0.897, 0.463)),
    Row("5.2, uniform, m = 8", _posterior("uniform"), "circle", 2, (0.809, 0.833, 0.933)),
]


def _new_mexico():
    found = read_map(data.path("nm_brain/regions.csv").read_bytes(), "planar")
    map_ = Map.of(found.regions, "planar")
    men = np.zeros(len(map_))
    with data.path("nm_brain/counts_by_age_sex.csv").open() as file:
        for row in csv.DictReader(file):
            if row["period"] == "1991" and row["sex"] == "M":
                men[map_.index[row["region"]]] += float(row["population"])
    return map_, men


def simulate(row, runs=RUNS):
    """The share of runs with an alarm after the onset, and the means of the printed measures."""
    map_, men = _new_mexico()
    zones = build_zones(ZonesConfig(shape=row.shape, max_regions=8), map_)
    config = MonitorConfig(detector=row.detector).detector
    threshold = config.published(0.05)
    struck = np.array([map_.index[name] for name in STRUCK])
    risks = np.ones((PERIODS, len(map_)))
    ages = np.arange(1, PERIODS - ONSET + 1)[:, None]
    risks[ONSET:, struck] = 1.3**ages if row.risk == GROWING else row.risk
    random = np.random.default_rng(2011)
    finds, early = [], 0
    for _ in range(runs):
        noise = 1 if config.kind == "alr" else random.gamma(100, 0.01, risks.shape)
        detector = config.build(zones)
        for period, observed in enumerate(random.poisson(RATE * men * risks * noise).astype(float)):
            result = detector.update(observed, Expectation(RATE * men), math.inf)
            if result.statistic >= threshold:
                if period < ONSET:
                    early += 1
                else:
                    found = zones.regions(result.clusters[0].zone)
                    finds.append((*accuracy(found, struck, men)[:2], period - ONSET))
                break
    return early / runs, len(finds) / (runs - early), np.mean(finds, axis=0)


def tables():
    rows = [
        [
            row.name,
            row.risk,
            f"{early:.0%}",
            f"{found:.0%}",
            *(
                f"{ours:.2f} ({theirs:.2f})"
                for ours, theirs in zip(means, row.printed, strict=True)
            ),
        ]
        for row, (early, found, means) in zip(ROWS, on_all_cores(simulate, ROWS), strict=True)
    ]
    headings = ["table", "risk", "alarm before onset", "found, of the rest"]
    return table([*headings, "sensitivity", "predictive value", "delay"], rows)
