"""When a feed really began.

One mistyped year puts months of zeros before a feed, and a baseline that had learnt from those
would take the feed itself for an outbreak. A new disease also begins with a case or two and a
pause. The difference is in what follows: a feed starts at its full level and all over its map.
"""

import math
from collections import Counter
from itertools import pairwise, takewhile
from typing import NamedTuple

from core.geography.maps import Map
from core.streams import calendar
from core.streams.feed import Feed
from core.streams.settings import StreamConfig

MOST_STRAY_PERIODS = 3
SHORTEST_GAP = 4
"""In periods. A long weekend parts nothing."""
FIRST_PERIODS, STEADY_PERIODS = 14, 10
"""What follows a gap is judged by its first periods. Cases in so many of them are a routine."""
LACKING_CASES = 20
"""At the rate of those periods, the gap would have had at least so many."""
AT_ONCE = 5
"""With so many cases in its first period, a feed is known by its spread alone."""


class Gap(NamedTuple):
    """A long time with no row, between stray rows and the feed."""

    last_before: int
    first_after: int

    def described(self, stream: StreamConfig) -> str:
        before, after = (calendar.label(period, stream.unit) for period in self)
        return f"the rows up to {before} lie long before all others, which begin in {after}"


def after_strays(feed: Feed, stream: StreamConfig, map_: Map | None) -> Gap | None:
    """None for a stream that has a `start`, since that settles where it begins."""
    if stream.start or not (extent := feed.extent()):
        return None
    periods, last = [stream.period_at(extent[0])], stream.period_at(extent[1])
    while len(periods) <= MOST_STRAY_PERIODS and periods[-1] < last:
        if not (rest := feed.extent(stream.time_at(periods[-1] + 1))):
            break
        periods.append(stream.period_at(rest[0]))
    gaps = [Gap(*ends) for ends in pairwise(periods) if ends[1] - ends[0] > SHORTEST_GAP]
    return next((gap for gap in gaps[::-1] if _precedes_feed(gap, last, feed, stream, map_)), None)


def first_period(feed: Feed, stream: StreamConfig, strays: Gap | None) -> int | None:
    if stream.start:
        return calendar.period_of(stream.start, stream.unit)
    if strays:
        return strays.first_after
    return stream.period_at(extent[0]) if (extent := feed.extent()) else None


def _precedes_feed(gap: Gap, last: int, feed: Feed, stream: StreamConfig, map_: Map | None) -> bool:
    span = range(gap.first_after, min(gap.first_after + FIRST_PERIODS, last + 1))
    if stream.kind == "counts":
        rows = ((row.period, row.region, row.cases or 0) for row in feed.counts(span.start))
    else:
        events = feed.events(stream.time_at(span.start))
        rows = ((stream.period_at(case.time or 0), case.region or "", 1) for case in events)
    by_period: Counter[int] = Counter()
    by_region: Counter[str] = Counter()
    for period, region, cases in takewhile(lambda row: row[0] in span, rows):
        by_period[period] += cases
        by_region[region] += cases
    totals, cases = [by_period[period] for period in span], by_period.total()
    early = math.ceil(len(totals) / 4)
    has_grown = sum(totals[early:]) > 2 * max(totals[:early]) * len(totals[early:])
    if has_grown or cases / len(span) * (gap.first_after - gap.last_before) < LACKING_CASES:
        return False
    is_routine = len(+by_period) >= STEADY_PERIODS
    if map_ is None or len(map_) < 3:  # no spread can be seen
        return is_routine
    is_spread = len(+by_region) >= max(3, min(len(map_), cases) / 4)
    return is_spread and (is_routine or totals[0] >= AT_ONCE)
