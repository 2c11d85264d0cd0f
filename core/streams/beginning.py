"""Where a stream begins, when a stray row lies long before the rest.

One mistyped year would otherwise put months of zeros before the feed, and a baseline that had
learnt from those would take the feed itself for an outbreak.
"""

from itertools import takewhile
from typing import NamedTuple

from core.geography.maps import Map
from core.streams import calendar
from core.streams.feed import Feed, periods_from
from core.streams.settings import StreamConfig

MOST_STRAY_PERIODS = 2
GAP_DAYS, GAP_PERIODS = 180, 8
"""Stray rows are parted from the rest by the longer of these."""
FEED_PERIODS, FEED_REPORTS = 14, 10
"""A feed has rows in this many of its first periods. An outbreak of a rare disease may too, but
not in half of the map's regions."""


class Gap(NamedTuple):
    """A long time with no row, after a stream's first one or two periods."""

    last_before: int
    first_after: int

    def described(self, stream: StreamConfig) -> str:
        before, after = (calendar.label(period, stream.unit) for period in self)
        return f"the rows up to {before} lie long before all others, which begin in {after}"


def leading_gap(feed: Feed, stream: StreamConfig) -> Gap | None:
    """None for a stream that has a `start`, since that settles where it begins."""
    if stream.start or not stream.map or not (extent := feed.extent()):
        return None
    longest = max(GAP_DAYS / calendar.DAYS_IN[stream.unit], GAP_PERIODS)
    gap = None
    period, end = map(stream.period_at, extent)
    for _ in range(MOST_STRAY_PERIODS):
        if end - period <= longest or not (rest := feed.extent(stream.time_at(period + 1))):
            break
        if (following := stream.period_at(rest[0])) - period > longest:
            gap = Gap(period, following)
        period = following
    return gap


def after_strays(feed: Feed, stream: StreamConfig, map_: Map | None) -> Gap | None:
    """The leading gap, if what follows it is plainly a feed and not an outbreak."""
    if map_ is None or (gap := leading_gap(feed, stream)) is None:
        return None
    end = gap.first_after + FEED_PERIODS
    periods = takewhile(lambda found: found[0] < end, periods_from(feed, stream, gap.first_after))
    reported = [{count.region for count in counts} for _, counts in periods]
    is_feed = len(reported) >= FEED_REPORTS and 2 * len(set().union(*reported)) >= len(map_)
    return gap if is_feed else None
