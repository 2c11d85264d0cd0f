"""Whether the `probability` of `posterior` means what it says."""

from itertools import pairwise

import numpy as np

from core.calibration.result import remembering
from core.monitors.periods import PeriodMonitor
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.cells import Cells
from core.streams.settings import StreamConfig
from validation.feeds import FIRST_DAY, CountFeed, uneven_map
from validation.report import on_all_cores, table

BOUNDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001)
FEEDS = [CountFeed(50, *case) for case in ((0.1, None), (5, 10), (0.7, None, 7), (35, 10, 7))]


def outcomes(feed, seeds=range(3000, 3008)):
    """Each step's probability, and whether an outbreak is under way. About one window in ten has
    one, which is what the default `p0` says."""
    period, window = ("day", 14) if feed.days_per_period == 1 else ("week", 4)
    stream, map_ = StreamConfig(kind="counts", map="m", period=period, clock="data"), uneven_map(50)
    config = MonitorConfig(detector={"kind": "posterior"}).filled(stream, map_)
    first, found = calendar.period_of(FIRST_DAY, period), []
    for seed in seeds:
        random = np.random.default_rng(seed)
        means, counts = feed.draw(map_, 1500, random)
        is_struck = np.zeros(len(counts), bool)
        for start in np.flatnonzero(random.random(len(counts)) < 0.1 / window):
            span = slice(start, start + random.integers(window // 2, window + 1))
            distances = np.linalg.norm(map_.points - map_.points[random.integers(50)], axis=1)
            usual = means[span] * (distances.argsort().argsort() < random.choice([1, 4, 12, 50]))
            cases = 3 + random.uniform(3, 10) * np.sqrt(usual.sum() + (0.1 * usual.sum()) ** 2)
            counts[span] += random.poisson(usual * cases / usual.sum())
            is_struck[span] = True
        monitor = PeriodMonitor(config, stream, map_)
        for step, row in enumerate(counts):
            item = monitor.step(Cells.whole(first + step, row), remembering())
            found += [(item["probability"], is_struck[step])] if "probability" in item else []
    return np.array(found)


def reliability():
    results, rows = on_all_cores(outcomes, FEEDS), []
    for low, high in pairwise(BOUNDS):
        chosen = [found[(low <= found[:, 0]) & (found[:, 0] < high)] for found in results]
        both = np.vstack(chosen)
        shares = (f"{its[:, 1].mean():.2f}" for its in (both, *chosen))
        rows.append(
            [f"{low:g} to {high:.1g}", f"{len(both):,}", f"{both[:, 0].mean():.2f}", *shares]
        )
    feeds = ["daily, rare", "daily, common", "weekly, rare", "weekly, common"]
    return table(["`probability`", "steps", "its mean", "share with an outbreak", *feeds], rows)


SECTIONS = {"probabilities": reliability}
