"""What alarms say of whole outbreaks: planted ones, and real ones replayed through the service."""

import csv
import gzip
import json
import os
import re
import subprocess
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tests.support.receiver import Receiver
from validation import data
from validation.live_feeds import scorer
from validation.real_feeds import PROGRAM, SIX
from validation.report import on_all_cores, table

FIGURES = ("found", "single", "place", "start", "size", "lasts", "told")
TYPES = [f"alarm.{kind}" for kind in ("opened", "updated", "resolved", "retracted")]
SHOWN = 3
"""Of a long series of messages, the first and the last so many."""


def planted():
    def score(feed):
        command = [sys.executable, data.SHARED / "trial" / "accounts.py", "--program", PROGRAM]
        done = subprocess.run(
            [*command, data.path(f"feeds/{feed.name}")], check=True, stdout=subprocess.PIPE
        )
        return json.loads(done.stdout)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(score, SIX))
    rows = [
        [f"`{r['feed']}`", r["planted"], *(f"{r[name]:.2f}" for name in FIGURES)] for r in results
    ]
    means = (f"{np.mean([r[name] for r in results]):.2f}" for name in FIGURES)
    return table(["feed", "outbreaks", *FIGURES], [*rows, ["mean of the six", "", *means]])


class Replay(NamedTuple):
    title: str
    file: str
    period: str
    first: str
    last: str
    """The days from which and up to which it is live. All before is history."""
    about: str = ""
    """What the messages of this outbreak have in them."""


REPLAYS = [
    Replay(
        "Hepatitis A in Berlin",
        "feeds/de_hepatitis_a/counts.csv",
        "week",
        "2016-10-01",
        "2018-06-01",
        "Berlin Mitte|Berlin Friedr",
    ),
    Replay(
        "Salmonella Newport in Germany",
        "feeds/de_salmonella_newport/counts.csv",
        "week",
        "2011-09-01",
        "2012-07-01",
    ),
    Replay(
        "Dengue in Taiwan", "feeds/tw_dengue/counts.csv", "week", "2014-04-01", "2015-04-01", "高雄"
    ),
    Replay(
        "Dengue in Tainan, with no map",
        "tainan_dengue/events.csv.gz",
        "day",
        "2015-05-01",
        "2016-02-01",
    ),
    Replay(
        "COVID-19 in the United States",
        "us_counties/covid_daily.csv.gz",
        "day",
        "2020-02-15",
        "2020-12-31",
    ),
    Replay(
        "Foot-and-mouth disease in Cumbria, with no map",
        "points/gb_foot_and_mouth/events.csv",
        "day",
        "2001-01-01",
        "2002-01-01",
    ),
    Replay(
        "Meningococcal disease in Germany, with no map",
        "points/de_meningococcal/events.csv",
        "week",
        "2003-01-01",
        "2009-01-01",
    ),
]


def _by_day(path):
    found = defaultdict(list)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if "count" in row:
                found[row["period"]].append(row | {"count": max(int(row["count"] or 0), 0)})
            else:
                place = {axis: float(row[axis]) for axis in ("lat", "lon")}
                found[row["date"]].append(
                    {"id": row["id"], "time": row["date"], "region": row.get("district"), **place}
                )
    return dict(sorted(found.items()))


def _messages(replay):
    """The subjects that a chat channel gets from the monitor `{}`, with the day of the post."""
    path, told = data.path(replay.file), []
    kind, days = (
        "counts"
        if (path.parent / "regions.csv").exists() and "events" not in path.name
        else "events",
        _by_day(path),
    )
    stream = {"kind": kind, "period": replay.period, "clock": "data"}
    with scorer().served(str(PROGRAM)) as service, Receiver() as chat:

        def post(rows):
            version = service.call("POST", f"/streams/s/{kind}", rows)["version"]
            while service.call("GET", f"/streams/s/monitors/m?wait={version}")["version"] < version:
                pass

        if kind == "counts":
            service.call("PUT", "/maps/m", (path.parent / "regions.csv").read_bytes())
        service.call("PUT", "/streams/s", stream | ({"map": "m"} if kind == "counts" else {}))
        service.call("PUT", "/streams/s/monitors/m", {})
        if history := [row for day in days if day < replay.first for row in days[day]]:
            post(history)
        hook = service.call(
            "POST", "/webhooks", {"url": chat.url, "format": "slack", "types": TYPES}
        )
        for day in (day for day in days if replay.first <= day <= replay.last):
            post(days[day])
            while service.call("GET", f"/webhooks/{hook['id']}/deliveries?status=pending")["items"]:
                time.sleep(0.02)
            told += [
                (day, json.loads(request.body)["text"]) for request in chat.requests[len(told) :]
            ]
    return told


def _section(replay):
    told = _messages(replay)
    rows = [
        [day, text.replace(" in s: ", ": ")] for day, text in told if re.search(replay.about, text)
    ]
    heading = (
        f"**{replay.title}.** Messages: {len(rows)}"
        + f", and {len(told) - len(rows)} of other places" * (len(told) > len(rows))
    )
    if len(rows) > 2 * SHOWN + 1 and not os.environ.get("ALL_MESSAGES"):
        rows[SHOWN:-SHOWN] = [["", f"{len(rows) - 2 * SHOWN} more"]]
    return (
        f"{heading}.\n\n{table(['after the data of', 'message'], rows)}" if rows else f"{heading}."
    )


def replays():
    return "\n\n".join(on_all_cores(_section, REPLAYS))


SECTIONS = {"accounts": planted, "replays": replays}
