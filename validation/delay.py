"""How soon a planted outbreak is found, through the `evaluation` analysis."""

import math
from typing import NamedTuple

import numpy as np

from core.analyses.background import Background
from core.analyses.evaluation import Evaluation
from core.calibration.result import remembering
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.streams.settings import StreamConfig
from validation.false_alarms import DETECTORS
from validation.feeds import WEEKDAYS, uneven_map
from validation.report import figure, on_all_cores, table

PROMISE = 60
STREAM = StreamConfig(kind="counts", map="m", period="day", clock="data")


class Trial(NamedTuple):
    detector: dict
    risk: float = 3
    mean: float = 3
    replicates: int = 600
    steps: int = 12_000

    def measure(self):
        """100 uneven regions, dispersion 10, and an outbreak in 5 neighbours at random."""
        map_ = uneven_map(100)
        means = self.mean * map_.populations / map_.populations.mean()
        config = MonitorConfig(detector=self.detector, threshold={"false_alarm_every": PROMISE})
        evaluation = Evaluation(
            kind="evaluation",
            outbreak={"size": 5, "risk": self.risk},
            replicates=self.replicates,
            steps=self.steps,
        )
        plan = AreaPlan(config.filled(STREAM, map_), STREAM, map_)
        background = Background(means, np.array(WEEKDAYS), 0.1, means > 0)
        return evaluation.measure(plan, background, remembering(), lambda share: None)


def _measure(trial):
    return trial.measure()


def days_to_alarm(result, duration=14):
    """The mean number of days of outbreak up to the alarm. One that is missed counts them all."""
    found = result["detected"]["value"]
    delay = result["delay"]["value"] if result["delay"] else math.nan
    return found * (delay + 1) + (1 - found) * duration


def defaults():
    kinds = ("shiryaev_roberts", *DETECTORS)
    results = on_all_cores(_measure, [Trial({"kind": kind}) for kind in kinds])
    rows = [
        [
            f"`{kind}`",
            figure(result["run_length"], 0),
            f"{result['detected']['value']:.1%}",
            result["median_delay"],
            figure(result["delay"]),
            f"{days_to_alarm(result) / days_to_alarm(results[0]):.2f}",
            f"{result['sensitivity']['value']:.2f}",
            f"{result['predictive_value']['value']:.2f}",
        ]
        for kind, result in zip(kinds, results, strict=True)
    ]
    headings = ["detector", "run length", "found", "median delay", "mean delay"]
    return table([*headings, "days to alarm, relative", "sensitivity", "predictive value"], rows)


CHOICES = [
    {"kind": "bayes_factor"},
    {"kind": "bayes_factor", "learn": True, "prior": 100, "rho": 0.2},
    {"kind": "bayes_factor", "prior": 100, "rho": 0.2},
    {"kind": "bayes_factor", "rho": 0.2},
    {"kind": "posterior"},
    {"kind": "posterior", "reference": "weibull", "m": 8, "p0": 0.5},
    {"kind": "posterior", "p0": 0.5},
    {"kind": "posterior", "shape": 10, "m": 30},
]


def choices():
    outbreaks = [(3, 3), (2, 3), (5, 0.1)]
    trials = [
        Trial(d | {"tempered": False}, risk, mean, 200, 3000)
        for d in CHOICES
        for risk, mean in outbreaks
    ]
    results = iter(on_all_cores(_measure, trials))
    rows = []
    for detector in CHOICES:
        settings = ", ".join(f"`{k}` {v}".lower() for k, v in detector.items() if k != "kind")
        found = [next(results) for _ in outbreaks]
        cells = (f"{days_to_alarm(r):.2f} ({r['run_length']['value']:.0f})" for r in found)
        rows.append([f"`{detector['kind']}`", settings or "**the defaults**", *cells])
    headings = (f"risk {risk}, {mean} cases a day" for risk, mean in outbreaks)
    return table(["detector", "settings", *headings], rows)
