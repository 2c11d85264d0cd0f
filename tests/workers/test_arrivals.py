"""When cases became known depends on their report dates, and not on the order of the posts."""

from collections import Counter
from datetime import date

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from app.store.observations import lookup
from app.store.observations.feed import StoredFeed
from core.geography.maps import Region
from core.streams.calendar import DAY, midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event

REGIONS = [Region(name, x, 0) for x, name in enumerate("ab")]
FIRST = date(2024, 1, 1)
DAY_0 = FIRST.toordinal()
MONITOR = {"threshold": {"value": 3}}


def on(day):
    return midnight(FIRST) + day * DAY


def count(cases, day, period=0, region="a"):
    return Count(DAY_0 + period, region, "", "", cases, reported_at=on(day))


def stored(stream):
    with stream.database.read() as connection:
        return known(StoredFeed(connection, stream.stream))


def known(feed):
    """The cases of each period and region that became known on each day."""
    cases = Counter()
    for period, region, _, _, number, day in feed.arrivals(DAY_0):
        cases[period - DAY_0, region, day - DAY_0] += number
    return dict(cases)


def post_in_parts(stream, rows, random):
    for part in np.split(np.arange(len(rows)), sorted(random.integers(len(rows), size=12))):
        stream.post([rows[n] for n in part])


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_counts_in_any_order_give_the_most_that_was_reported_by_each_day(rig, seed):
    random = np.random.default_rng(seed)
    rows = [
        count(int(random.choice([0, 1, 2, 2, 3, 5])), period + day, period, region)
        for period in range(2)
        for region in "ab"
        for day in random.integers(6, size=6).tolist()
    ]
    rows += [rows[n] for n in random.integers(len(rows), size=8)]
    rows = [rows[n] for n in random.permutation(len(rows))]
    stream = rig(MONITOR, REGIONS)
    post_in_parts(stream, rows, random)

    naive = {}
    for key in {row[:2] for row in rows}:
        its = [row for row in rows if row[:2] == key]
        now = max(reversed(its), key=lambda row: row.reported_at).cases
        by = [
            min(now, max([0] + [r.cases for r in its if r.reported_at <= on(d)]))
            for d in range(-1, 8)
        ]
        naive |= {(key[0] - DAY_0, key[1], d): n for d, n in enumerate(np.diff(by).tolist()) if n}
    assert stored(stream) == naive == known(MemoryFeed(stream.stream.config, rows))


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_a_case_is_known_from_its_first_report_in_any_order(rig, seed):
    random = np.random.default_rng(seed)
    rows = [
        Event("", str(n), None, retracted=True, reported_at=on(day))
        if random.random() < 0.2
        else Event("", str(n), on(0), float(random.integers(2)), 0.0, "a", reported_at=on(day))
        for n in range(6)
        for day in random.integers(6, size=4).tolist()
    ]
    rows = [rows[n] for n in random.permutation(len(rows))]
    stream = rig(MONITOR, REGIONS, kind="events")
    post_in_parts(stream, rows, random)

    feed = MemoryFeed(stream.stream.config, events=rows)
    firsts = (
        min(row.reported_at for row in rows if row.id == case.id and not row.retracted)
        for case in feed.events(0)
    )
    naive = Counter((0, "a", (first - on(0)) // DAY) for first in firsts)
    assert stored(stream) == naive == known(feed)


def test_a_file_that_is_sent_every_night_keeps_its_first_date_and_does_not_pile_up(rig):
    stream = rig(MONITOR, REGIONS, clock="wall")
    versions = {stream.post([count(5, day)]).version for day in range(1, 9)}
    assert len(versions) == 1
    assert stored(stream) == {(0, "a", 1): 5}
    with stream.database.read() as connection:
        query = f"SELECT count(*) FROM earlier_counts WHERE stream_id = {stream.stream.id}"
        assert connection.exec_driver_sql(query).scalar() == 1
        assert len(lookup.find(connection, stream.stream, region="a")) == 1


def test_an_overtaken_report_is_a_new_version_once(rig):
    stream = rig(MONITOR, REGIONS)
    first, second, third = (stream.post([count(*row)]) for row in [(5, 4), (2, 1), (2, 1)])
    assert first.version < second.version == third.version
    assert (second.unchanged, second.stale) == (1, 1)
    assert stored(stream) == {(0, "a", 1): 2, (0, "a", 4): 3}


def test_a_row_that_loses_its_date_within_one_post_is_a_new_version(rig):
    stream = rig(MONITOR, REGIONS)
    before = stream.post([count(5, 1)]).version
    undated = [count(cases, 0)._replace(reported_at=None) for cases in (6, 5)]
    assert stream.post(undated).version > before
    assert stored(stream) == {}
