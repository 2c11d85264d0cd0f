"""Feeds with no outbreak. They share no code with the calibrator, and break its assumptions.

The calibrator simulates a steady level on lognormal regions. These have a city of small, close,
populous regions, gamma-distributed sizes, weekdays, a season and a trend.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from core.geography.maps import Map, Region
from core.streams.calendar import DAY, midnight
from core.streams.observations import Event

FIRST_DAY = date(2001, 1, 1)
WEEKDAYS = np.array([1.3, 1.15, 1.05, 1.0, 1.0, 0.7, 0.8])
SEASON = 0.3
TREND = 0.08


def activity(days, random, weekdays=True):
    """The level of each day: weekdays, a yearly season of ±30% and 8% growth a year."""
    years = days / 365.25
    season = np.exp(SEASON * np.sin(2 * np.pi * (years + random.random())))
    level = season * (1 + TREND) ** (years - years.mean())
    return level * WEEKDAYS[days % 7] if weekdays else level


def uneven_map(regions, seed=0):
    random = np.random.default_rng([seed, regions])
    urban = random.random(regions) < 0.3
    places = np.where(
        urban[:, None], random.normal(35, 6, (regions, 2)), random.uniform(0, 100, (regions, 2))
    )
    people = 500 + random.gamma(1.5, np.where(urban, 20_000, 7_000))
    rows = zip(places.tolist(), people.round().tolist(), strict=True)
    return Map.of([Region(f"r{n}", *place, None, p) for n, (place, p) in enumerate(rows)], "planar")


class CountFeed(NamedTuple):
    regions: int
    mean: float
    """Cases in a region and period."""
    dispersion: float | None
    days_per_period: int = 1

    def draw(self, map_, periods, random):
        """The true means and the counts, by period and region."""
        days = np.arange(periods) * self.days_per_period
        levels = activity(days, random, weekdays=self.days_per_period == 1)
        means = self.mean * np.outer(levels, map_.populations / map_.populations.mean())
        if self.dispersion is None:
            return means, random.poisson(means).astype(float)
        size = self.dispersion
        return means, random.negative_binomial(size, size / (size + means)).astype(float)


class EventFeed(NamedTuple):
    per_day: float
    dates_only: bool

    def draw(self, size, random):
        """Three towns of different sizes in thinly settled country."""
        days = np.arange(round(size / self.per_day))
        levels = activity(days, random)
        offsets = random.choice(days, size, p=levels / levels.sum()) * DAY
        if not self.dates_only:
            offsets += random.integers(DAY, size=size)
        kind = random.choice(4, size, p=[0.35, 0.2, 0.1, 0.35])
        centres = np.array([[30, 30], [70, 60], [25, 80], [0, 0]])[kind]
        towns = random.normal(centres, np.array([6, 4, 2, 0])[kind, None])
        places = np.where(kind[:, None] == 3, random.uniform(0, 100, (size, 2)), towns)
        times = midnight(FIRST_DAY) + np.sort(offsets)
        rows = zip(times.tolist(), places.tolist(), strict=True)
        return [Event("", str(n), time, *place) for n, (time, place) in enumerate(rows)]
