"""What people are told while reports arrive, by `../shared/trial/live.py` and its service."""

import importlib
import sys

from validation import data
from validation.real_feeds import FEEDS, PROGRAM
from validation.report import on_all_cores, table

PERIODS, BATCHES = 40, 16


def scorer():
    sys.path.append(str(data.SHARED / "trial"))
    return importlib.import_module("live")


def _row(name):
    live = scorer()
    feed = live.trial.Feed(data.path(f"feeds/{name}"))
    with live.served(str(PROGRAM)) as service:
        found = live.score(service, feed, {}, PERIODS, BATCHES)
    cells = [found["whole"], found["in_parts"], found["at_once"]]
    return [f"`{name}`", *(("no", "yes")[c] if isinstance(c, bool) else c for c in cells)]


def messages():
    headings = ["feed", "whole", "in parts", "at once"]
    return table(headings, on_all_cores(_row, [feed.name for feed in FEEDS]))


SECTIONS = {"live": messages}
