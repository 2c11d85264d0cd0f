"""The real run length of calibrated monitors, over the promised one."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from core.calibration.result import remembering
from core.monitors.one_pass import run_once
from core.monitors.periods import PeriodMonitor
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.cells import Cells
from core.streams.feed import MemoryFeed
from core.streams.settings import StreamConfig
from validation.feeds import FIRST_DAY, CountFeed, EventFeed, uneven_map
from validation.report import on_all_cores, table

DETECTORS = ("multiscale", "alr", "bayes_factor", "posterior")
PAPERS = [{"kind": "shiryaev_roberts"}, *({"kind": k, "tempered": False} for k in DETECTORS[1:])]
RARE, COMMON = 0.05, 5
FEEDS = [CountFeed(*case) for case in product((30, 500), (RARE, COMMON), (None, 10, 2))]
YEARS = 5
LOW, HIGH = 0.8, 2.0


class Ratio(NamedTuple):
    value: float
    alarms: int

    @property
    def is_kept(self):
        return LOW <= self.value <= HIGH

    def __str__(self):
        text = f"{self.value:.2f} ± {self.value / math.sqrt(max(self.alarms, 1)):.2f}"
        return text if self.is_kept else f"**{text}**"


class AreaCase(NamedTuple):
    monitor: dict
    feed: CountFeed
    promise: int = 60
    alarms: int = 160
    """As many steps are run as should give this many, at the promised rate."""

    def measure(self):
        """Streams of five years, each from its first day, so that a young monitor counts too."""
        period = "day" if self.feed.days_per_period == 1 else "week"
        stream = StreamConfig(kind="counts", map="m", period=period, clock="data")
        map_ = uneven_map(self.feed.regions)
        config = MonitorConfig(**self.monitor, threshold={"false_alarm_every": self.promise})
        config = config.filled(stream, map_)
        first = calendar.period_of(FIRST_DAY, period)
        calibrator, quiet, alarms = remembering(), 0, 0
        for seed in range(20 * self.alarms):
            periods = round(YEARS * 365 / self.feed.days_per_period)
            means, counts = self.feed.draw(map_, periods, np.random.default_rng(seed))
            monitor = PeriodMonitor(config, stream, map_)
            for step in range(periods):
                cells = Cells.whole(first + step, counts[step], means[step])
                quiet += _is_quiet(monitor.step(cells, calibrator))
            alarms += len(monitor.episodes.all())
            if quiet >= self.alarms * self.promise:
                break
        return Ratio(quiet / max(alarms, 1) / self.promise, alarms)


class PointCase(NamedTuple):
    detector: dict
    feed: EventFeed
    promise: int = 1000
    streams: int = 20
    size: int = 6400
    first_seed: int = 0

    def measure(self):
        stream = StreamConfig(kind="events", coordinates="planar", clock="data")
        config = MonitorConfig(
            detector=self.detector, threshold={"false_alarm_every": self.promise}
        )
        quiet = alarms = 0
        for seed in range(self.first_seed, self.first_seed + self.streams):
            events = self.feed.draw(self.size, np.random.default_rng(seed))
            outcome = run_once(config, None, MemoryFeed(stream, events=events))
            quiet += sum(map(_is_quiet, outcome.timeline))
            alarms += len(outcome.alarms)
        return Ratio(quiet / max(alarms, 1) / self.promise, alarms)


def _is_quiet(item):
    return item["statistic"] is not None and not item["exceeded"]


def _measure(case):
    return case.measure()


def grid(headings, labels, cases):
    """`cases` has one list for each label."""
    ratios = on_all_cores(_measure, [case for row in cases for case in row])
    found = iter(ratios)
    rows = [[*label, *(next(found) for _ in row)] for label, row in zip(labels, cases, strict=True)]
    kept = sum(ratio.is_kept for ratio in ratios)
    return f"{table(headings, rows)}\n\n{kept} of {len(ratios)} lie between {LOW} and {HIGH:g}."


def _label(feed):
    return [feed.regions, feed.mean, feed.dispersion or "none"]


FEED_HEADINGS = ["regions", "cases per region and day", "dispersion"]


def areas():
    cases = [[AreaCase({"detector": {"kind": k}}, f, 60, 80) for k in DETECTORS] for f in FEEDS]
    return grid([*FEED_HEADINGS, *(f"`{k}`" for k in DETECTORS)], map(_label, FEEDS), cases)


def yearly():
    def weekly(feed):
        return feed._replace(mean=7 * feed.mean, days_per_period=7)

    cases = [[AreaCase({}, feed, 365, 50), AreaCase({}, weekly(feed), 52, 100)] for feed in FEEDS]
    return grid([*FEED_HEADINGS, "by day", "by week"], map(_label, FEEDS), cases)


def papers():
    feeds = [feed for feed in FEEDS if feed.regions == 30]
    cases = [[AreaCase({"detector": detector}, feed) for detector in PAPERS] for feed in feeds]
    return grid([*FEED_HEADINGS, *(f"`{d['kind']}`" for d in PAPERS)], map(_label, feeds), cases)


def variants():
    monitors = {
        **{
            f"`alr`, `{rule}`{', adaptive' * adaptive}": {
                "detector": {"kind": "alr", "rule": rule, "adaptive": adaptive}
            }
            for rule, adaptive in product(("max", "mix", "weight"), (False, True))
        },
        **{
            f"`{kind}`, adaptive": {"detector": {"kind": kind, "adaptive": True}}
            for kind in ("bayes_factor", "posterior")
        },
        **{
            f"`{shape}` zones": {"zones": {"shape": shape}}
            for shape in ("ellipse", "single", "whole")
        },
        **{
            f"`{kind}` baseline": {"baseline": {"kind": kind}}
            for kind in ("given", "forecast", "population", "seasonal")
        },
    }
    feeds = [CountFeed(30, RARE, None), CountFeed(30, COMMON, 10)]
    cases = [
        [AreaCase({"detector": PAPERS[0]} | m, feed) for feed in feeds] for m in monitors.values()
    ]
    weeks = [feed._replace(mean=7 * feed.mean, days_per_period=7) for feed in feeds]
    cases.append([AreaCase({"detector": {"kind": "shiryaev_roberts"}}, feed, 52) for feed in weeks])
    labels = [[name] for name in (*monitors, "weeks, one false alarm in 52")]
    return grid(["monitor", "rare, Poisson", "common, dispersion 10"], labels, cases)


def points():
    feeds = [EventFeed(*case) for case in product((1, 20), (False, True))]
    scores = ("prospective", "rogerson")
    cases = [
        [PointCase({"kind": "knox_cusum", "score": s}, feed) for s in scores] for feed in feeds
    ]
    labels = [[feed.per_day, "dates only" if feed.dates_only else "exact"] for feed in feeds]
    return grid(["cases a day", "times", *(f"`{score}`" for score in scores)], labels, cases)
