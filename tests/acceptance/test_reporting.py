"""How and when a feed's senders report is no news to the people who subscribe to it."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.scenes import FIRST_DAY, GRID, day
from tests.support.shared_data import shared

REGIONS = [region for region in GRID if max(region["x"], region["y"]) < 4]
IDS, STRUCK = [region["id"] for region in REGIONS], "r12"
SIZES = np.random.default_rng(0).lognormal(0, 0.6, len(IDS))
WEEK = 1.3, 1.1, 1.0, 1.0, 1.0, 0.8, 0.6
PAST = 70


def by_region(random, level, when, rise):
    """The whole map is higher on some days than on others."""
    means = level * SIZES * WEEK[when.weekday()] * random.lognormal(0, 0.08)
    found = dict(zip(IDS, random.poisson(means).tolist(), strict=True))
    return found | {STRUCK: found[STRUCK] + rise}


def told(client, receiver, past, posts, **settings):
    """What people are sent, by its type and whether it is about the outbreak."""
    stream = client.stream(REGIONS, **settings)
    stream.post(past)
    stream.monitor({})
    stream.settled()
    body = {"url": receiver.url, "streams": [stream.name], "format": "slack"}
    path = f"/webhooks/{client.ok('POST', '/webhooks', body)['id']}"
    for rows in filter(None, posts):
        stream.post(rows)
        stream.settled()
    messages = [delivery["message"] for delivery in client.all(f"{path}/deliveries")]
    client.ok("DELETE", path)
    return Counter(
        (message["type"], STRUCK in message["data"]["regions"])
        for message in messages
        if message["type"].startswith("alarm.")
    )


def by_sender(random, rows):
    senders = random.permutation(sorted({row["source"] for row in rows}))
    return [[row for row in rows if row["source"] == sender] for sender in senders]


@pytest.mark.slow
@pytest.mark.parametrize("level", [3, 40])
def test_counts_posted_sender_by_sender_tell_people_no_more(embedded, receiver, level):
    random, days = np.random.default_rng(level), []
    for number in range(PAST + 21):
        rise = (30 + 3 * level) * (number == PAST + 10)
        found = by_region(random, level, FIRST_DAY + timedelta(number), rise)
        cell = {"period": day(number)}
        days.append([cell | {"region": r, "source": r, "count": n} for r, n in found.items()])
    past = [row for rows in days[:PAST] for row in rows]
    parts = [part for rows in days[PAST:] for part in by_sender(random, rows)]
    whole = told(embedded.client, receiver, past, days[PAST:])
    assert whole["alarm.opened", True]
    assert not told(embedded.client, receiver, past, parts) - whole


@pytest.mark.slow
@pytest.mark.parametrize(("level", "rise"), [(1, 0), (8, 0), (1, 30), (8, 60)])
def test_today_s_cases_posted_in_batches_tell_people_no_more(embedded, receiver, level, rise):
    """Four hospitals serve four regions each, and each posts twice.

    An outbreak's cases come in one batch, since one that grows from batch to batch is news twice.
    """
    random, today, days = np.random.default_rng(level + rise), datetime.now(UTC).date(), []
    for when in (today - timedelta(age) for age in range(PAST, -1, -1)):
        found = by_region(random, level, when, rise * (when == today))
        days.append(
            [
                {"id": f"{when}-{r}-{n}", "time": str(when), "region": r, "source": r[:2]}
                for r, cases in found.items()
                for n in range(cases)
            ]
        )
    past, latest = [row for rows in days[:-1] for row in rows], days[-1]
    early = [row for row in latest[::2] if not (rise and row["region"] == STRUCK)]
    batches = by_sender(random, early) + by_sender(random, [r for r in latest if r not in early])
    settings = {"kind": "events", "clock": "wall"}
    whole = told(embedded.client, receiver, past, [latest], **settings)
    assert whole["alarm.opened", True] == bool(rise)
    assert not told(embedded.client, receiver, past, batches, **settings) - whole


@pytest.mark.parametrize("is_daily", [False, True], ids=["at once", "day by day"])
def test_a_region_that_turns_from_daily_to_weekly_reports_raises_no_alarm(embedded, is_daily):
    files = shared("cases/daily-turns-weekly")
    stream = embedded.client.stream((files / "map.csv").read_bytes())
    stream.monitor({})
    header, *days = (files / "in.csv").read_text().splitlines(keepends=True)
    for rows in ["".join(days[:50]), *days[50:]] if is_daily else ["".join(days)]:
        stream.post(header + rows)
        stream.settled()
    assert sum(step["statistic"] is not None for step in stream.timeline()) == len(days) - 21
    assert stream.alarms() == []
