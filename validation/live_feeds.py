"""What people are told while reports arrive, by `../shared/trial/live.py` and its service."""

import importlib
import sys
import time
from datetime import UTC, date, datetime

import numpy as np

from validation import data
from validation.real_feeds import FEEDS, PROGRAM
from validation.report import on_all_cores, table

PERIODS, BATCHES = 40, 16
AS_CASES = (
    "nyc_ili_daily",
    "us_legionellosis",
    "de_hepatitis_a",
    "jp_ehec",
    "de_salmonella_newport",
)
"""Feeds that are small enough to be sent case by case."""


def scorer():
    sys.path.append(str(data.SHARED / "trial"))
    return importlib.import_module("live")


def as_cases(service, feed):
    """The same periods as single cases on the wall clock, moved so that the last ended lately.
    Each period comes whole, or in batches of cases from all over the map."""
    random, name = np.random.default_rng(0), feed.folder.name
    last = len(feed.counts) - feed.year // 6
    first, live = max(0, last - PERIODS - (460 if feed.daily else 130)), last - PERIODS
    weeks = (datetime.now(UTC).date().toordinal() - feed.origin - last * feed.step) // 7

    def cases(at, counts):
        day = str(date.fromordinal(feed.origin + 7 * weeks + at * feed.step))
        regions = np.repeat(feed.ids, np.nan_to_num(counts).astype(int)).tolist()
        return [{"id": f"{at}-{n}", "time": day, "region": r} for n, r in enumerate(regions)]

    def post(stream, rows):
        version = service.call("POST", f"/streams/{stream}/events", rows)["version"]
        while (
            service.call("GET", f"/streams/{stream}/monitors/m?wait={version}")["version"] < version
        ):
            pass

    told = []
    for batches in 1, BATCHES:
        stream = f"{name}-cases-{batches}"
        service.call(
            "PUT", f"/streams/{stream}", {"kind": "events", "map": name, "period": feed.period}
        )
        service.call("PUT", f"/streams/{stream}/monitors/m", {})
        post(stream, [case for at in range(first, live) for case in cases(at, feed.counts[at])])
        url = f"http://127.0.0.1:{service.chat.server_port}/{stream}"
        kinds = [f"alarm.{kind}" for kind in ("opened", "updated", "resolved", "retracted")]
        service.call(
            "POST",
            "/webhooks",
            {"url": url, "format": "slack", "streams": [stream], "types": kinds},
        )
        for at in range(live, last):
            rows = cases(at, feed.counts[at])
            random.shuffle(rows)
            for batch in range(min(batches, len(rows))):
                post(stream, rows[batch::batches])
        time.sleep(3)
        told.append(service.told.count(stream))
    usual = np.nan_to_num(feed.counts[last - 14 : last]).max(0)
    struck = int(np.argsort(usual)[len(usual) * 3 // 4])
    post(stream, cases(last, (5 * usual + 30) * (np.arange(len(usual)) == struck)))
    alarms = service.call("GET", f"/alarms?stream={stream}&state=open")["items"]
    return [*told, any(feed.ids[struck] in alarm["cluster"]["regions"] for alarm in alarms)]


def _row(name):
    live = scorer()
    feed = live.trial.Feed(data.path(f"feeds/{name}"))
    with live.served(str(PROGRAM)) as service:
        found = live.score(service, feed, {}, PERIODS, BATCHES)
        cases = as_cases(service, feed) if name in AS_CASES else [""] * 3
    cells = [found["whole"], found["in_parts"], found["at_once"], *cases]
    return [f"`{name}`", *(("no", "yes")[c] if isinstance(c, bool) else c for c in cells)]


def messages():
    headings = [
        "feed",
        "counts, whole",
        "in parts",
        "at once",
        "cases, whole",
        "in batches",
        "at once",
    ]
    return table(headings, on_all_cores(_row, [feed.name for feed in FEEDS]))


SECTIONS = {"live": messages}
