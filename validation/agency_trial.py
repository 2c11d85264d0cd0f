"""`farrington` and `ears` beside `multiscale`, by the scorer of `../shared/trial/trial.py`.

All are scored on the same weeks, which are those after the five years that `farrington` learns.
"""

import runpy
from datetime import date
from functools import cache

import numpy as np

from core.calibration.result import remembering
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from validation import data
from validation.real_feeds import BUDGET, FEEDS, SHAPES, SIZES
from validation.report import table

UNSCORED_WEEKS = 264
SEEDS = range(4)
KINDS = ("multiscale", "farrington", "ears")
WEEKLY = [feed for feed in FEEDS if not feed.name.endswith("_daily") and feed.name != "tw_dengue"]
"""No daily feed has more than three years to score after the first five, and Taiwan's weeks are
not ISO weeks."""

_calibrator = remembering()


@cache
def _trial():
    return runpy.run_path(str(data.SHARED / "trial" / "trial.py"))


@cache
def _feed(name):
    feed = _trial()["Feed"](data.path(f"feeds/{name}"))
    feed.start, feed.years = UNSCORED_WEEKS, (len(feed.counts) - UNSCORED_WEEKS) / feed.year
    regions = [
        Region(r["id"], float(r["lon"]), float(r["lat"]), None, float(r.get("population") or "nan"))
        for r in _trial()["_rows"](feed.folder / "regions.csv")
    ]
    return feed, Map.of(regions, "geographic")


def score(name, monitor, seeds=()):
    """In this process, so that the runs on one feed share their calibrations."""
    feed, map_ = _feed(name)
    stream = StreamConfig(kind="counts", map=name, period="week", clock="data").filled(map_)
    origin = calendar.period_of(date.fromordinal(feed.origin), "week")

    def exceeding(counts):
        rows = [
            Count(
                week, feed.ids[region], "", "", None if np.isnan(row[region]) else int(row[region])
            )
            for week, row in enumerate(counts, origin)
            for region in (np.flatnonzero(row) if row.any() else [0])
        ]
        config = MonitorConfig.model_validate(monitor)
        timeline = run_once(config, map_, MemoryFeed(stream, rows), calibrator=_calibrator).timeline
        assert len(timeline) == len(counts)
        return [
            [{feed.index[r] for r in found["regions"]} for found in item["clusters"]]
            * item["exceeded"]
            for item in timeline
        ]

    return _trial()["score"](feed, exceeding, seeds)


def defaults():
    def cell(found):
        known = (
            f", {found['documented_found']} of {found['documented']}"
            if "documented" in found
            else ""
        )
        return f"{found['alarms_a_year']}, {found['busy']:.2f}{known}"

    rows = [
        [
            f"`{feed.name}`",
            len(_feed(feed.name)[1]),
            *(cell(score(feed.name, {"detector": {"kind": k}})) for k in KINDS),
        ]
        for feed in WEEKLY
    ]
    return table(["feed", "regions", *(f"`{kind}`" for kind in KINDS)], rows)


def planted():
    rows = []
    for feed in (feed for feed in WEEKLY if feed.peer):
        for kind in KINDS:
            found = score(feed.name, {"detector": {"kind": kind}} | BUDGET, SEEDS)
            shares = [f"{found[key]:.2f}" for key in ("found", *SHAPES)]
            rows.append(
                [f"`{feed.name}`", f"`{kind}`", found["alarms_a_year"], found["planted"], *shares]
            )
    return table(["feed", "detector", "alarms a year", "planted", "found", *SIZES], rows)


SECTIONS = {"agency_feeds": defaults, "agency_planted": planted}
