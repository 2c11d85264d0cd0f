"""The `nowcast` analysis, replayed by report date on three real feeds."""

import csv
from bisect import bisect_left
from datetime import date
from typing import NamedTuple

import numpy as np

from core.analyses.nowcast import Nowcast
from core.analyses.protocol import Inputs
from core.delays.triangle import LEARNT
from core.geography.maps import Map, Region
from core.streams import calendar, report_history
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from validation import data
from validation.report import on_all_cores, table

ALPHAS = np.array([0.05, 0.1, 0.2, 0.5])
"""The weighted interval score is of the central 95, 90, 80 and 50% intervals, and the median."""


class DelayedFeed(NamedTuple):
    name: str
    period: str
    recent: int
    """The newest periods of each nowcast, which are scored."""
    learning: int
    """Days before the first nowcast."""
    maturing: int
    """The last days, whose totals are not final."""

    def read(self):
        """Its map, and each cell's count after each of its reports."""
        with data.path(f"delays/{self.name}/counts.csv").open() as file:
            rows = [*csv.DictReader(file)]
        reports = sorted(
            (
                Count(
                    calendar.period_of(date.fromisoformat(row["period"]), self.period),
                    *(row["region"], "", "", int(row["count"]), None, None),
                    calendar.midnight(date.fromisoformat(row["report_date"])),
                )
                for row in rows
            ),
            key=lambda count: count[:2],
        )
        with data.path(f"delays/{self.name}/regions.csv").open() as file:
            regions = [
                Region(r["id"], float(r["lon"]), float(r["lat"])) for r in csv.DictReader(file)
            ]
        return Map.of(regions, "geographic"), [*report_history.so_far(reports)]

    def replay(self, days=slice(None), by_region=False):
        """For each report date and recent period: the final count, the count then, the median,
        and the intervals' lower and upper ends."""
        map_, history = self.read()
        stream = StreamConfig(kind="counts", map="m", period=self.period).filled(map_)
        final = {count[:2]: count.cases for count in history}
        dates = sorted({count.reported_at for count in history})
        first = stream.time_at(history[0].period) + self.learning * calendar.DAY
        last = dates[-1] - self.maturing * calendar.DAY
        levels = [*ALPHAS / 2, *1 - ALPHAS / 2]
        analysis = Nowcast(
            kind="nowcast", periods=self.recent, quantiles=levels, by_region=by_region
        )
        found = []
        for now in [time for time in dates if first <= time <= last][days]:
            newest = stream.period_at(now)
            ends = (bisect_left(history, (p,)) for p in (newest - LEARNT[self.period], newest + 1))
            known = [count for count in history[slice(*ends)] if count.reported_at <= now]
            feed = MemoryFeed(stream, known)
            result = analysis.run(Inputs(stream, map_, feed, calendar.day_of(now), None, float))
            parts = [([part["region"]], part["periods"]) for part in result["regions"]]
            for regions, periods in parts or [(map_.ids, result["periods"])]:
                for period, row in enumerate(periods, newest - self.recent + 1):
                    truth = sum(final.get((period, region), 0) for region in regions)
                    found.append([truth, row["reported"], row["median"], *row["quantiles"]])
        return np.array(found, dtype=float)


FEEDS = [
    DelayedFeed("de_covid_hosp", "day", 14, 42, 56),
    DelayedFeed("de_pneumococcal", "week", 4, 112, 91),
    DelayedFeed("pr_dengue", "week", 4, 112, 91),
]


def scores(replayed):
    """The coverage of the 90% intervals, and the weighted interval score (Bracher et al. 2021)
    over the uncorrected counts' absolute error."""
    truth, reported, median = replayed[:, :3].T
    low, high = np.split(replayed[:, 3:].T, 2)
    missed = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    weighted = (ALPHAS[:, None] / 2 * (high - low) + missed).sum(0) + np.abs(truth - median) / 2
    score = weighted.mean() / (len(ALPHAS) + 0.5)
    return (missed[1] == 0).mean(), score / np.abs(truth - reported).mean()


def _row(feed):
    whole = feed.replay()
    by_region = (
        feed.replay(slice(None, None, 5), by_region=True) if len(feed.read()[0]) > 1 else whole
    )
    later = whole[len(whole) // feed.recent // 2 * feed.recent :]
    cells = ("{:.1%}, {:.2f}".format(*scores(part)) for part in (whole, later, by_region))
    return [f"`{feed.name}`", f"{len(whole) // feed.recent:,}", feed.recent, *cells]


def nowcasts():
    headings = ["feed", "report dates", "periods", "whole map", "its later half", "each region"]
    return table(headings, on_all_cores(_row, FEEDS))


SECTIONS = {"nowcasts": nowcasts}
