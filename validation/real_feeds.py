"""Long real feeds, scored from outside by `../shared/trial/trial.py`."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from validation import data
from validation.report import table

PROGRAM = Path(sys.executable).with_name("epivigia")


class Feed(NamedTuple):
    name: str
    peer: tuple[float, ...] | None = None
    """The shares that the peer names, as the trial's own notes give them."""


FEEDS = [
    Feed("cl_deaths_daily", (0.24, 0.40, 0.51, 0.00)),
    Feed("kr_asthma_daily", (0.97, 0.97, 0.97, 0.13)),
    Feed("nyc_ili_daily", (0.90, 0.80, 0.26, 0.05)),
    Feed("de_campylobacter", (0.17, 0.62, 0.08, 0.00)),
    Feed("us_legionellosis", (0.33, 0.25, 0.25, 0.02)),
    Feed("de_hepatitis_a", (0.36, 0.47, 0.10, 0.00)),
    *map(Feed, ("de_salmonella", "jp_ehec", "lk_dengue", "tw_dengue", "de_salmonella_newport")),
]
SIX = [feed for feed in FEEDS if feed.peer]
KINDS = ("multiscale", "alr", "bayes_factor", "posterior")
BUDGET = {"threshold": {"alarms_per_year": 4}}
SHAPES = ("one", "few", "wide", "all")
SIZES = ["one region", "a few", "a fifth of the map", "the whole map"]


@cache
def score(folder, monitor, seeds):
    command = [sys.executable, data.SHARED / "trial" / "trial.py", folder, "--program", PROGRAM]
    command += ["--monitor", monitor, "--seeds", str(seeds)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _scores(feeds, monitor):
    def of(feed):
        return score(data.path(f"feeds/{feed.name}"), json.dumps(monitor), 4 if feed.peer else 0)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(of, feeds))


def _named(kind):
    return {} if kind == "multiscale" else {"detector": {"kind": kind}}


def _shares(shares):
    return ", ".join(f"{share:.2f}" for share in shares)


def _means(results):
    """The alarms a year, and the share that is named of each size."""
    named = np.mean([[found["named"][shape] for shape in SHAPES] for found in results], axis=0)
    return np.mean([found["alarms_a_year"] for found in results]), named


def alarms():
    def cell(found):
        known = f" ({found.get('documented_found')} of {found.get('documented')})"
        return f"{found['alarms_a_year']}{known * ('documented' in found)}"

    results = [_scores(FEEDS, _named(kind)) for kind in KINDS]
    rows = [
        [f"`{feed.name}`", *map(cell, row), f"{row[0]['busy']:.2f}"]
        for feed, *row in zip(FEEDS, *results, strict=True)
    ]
    totals = (
        " of ".join(
            str(sum(r.get(key, 0) for r in its)) for key in ("documented_found", "documented")
        )
        for its in results
    )
    rows.append(["documented outbreaks found", *totals, ""])
    return table(["feed", "`{}`", *(f"`{kind}`" for kind in KINDS[1:]), "`{}` is busy"], rows)


def planted():
    results = _scores(SIX, {})
    rows = [
        [f"`{feed.name}`", _shares(_means([found])[1]), _shares(feed.peer)]
        for feed, found in zip(SIX, results, strict=True)
    ]
    by_feed = table(["feed", "`{}`", "the peer"], rows)
    monitors = {f"`{kind}`": _named(kind) for kind in KINDS}
    rows = []
    for name, monitor in monitors.items():
        rate, named = _means(_scores(SIX, monitor))
        rows.append([name, f"{rate:.1f}", *(f"{share:.2f}" for share in (*named, named.mean()))])
    peer = np.mean([feed.peer for feed in SIX], axis=0)
    rows.append(["the peer", "3.7 to 4.0", *(f"{share:.2f}" for share in (*peer, peer.mean()))])
    return table(["monitor", "alarms a year", *SIZES, "mean"], rows) + "\n\n" + by_feed


UNSEEN = {
    "categories/cl_emergency_by_cause": "daily visits to two Chilean emergency departments",
    "delays/de_pneumococcal": "weekly pneumococcal disease in 12 German areas",
    "totals/us_ilinet": "weekly visits for influenza-like illness in 53 US regions",
}


def unseen():
    """Data sets that were kept for other purposes, as plain counts by region and period."""
    rows = []
    for name, what in UNSEEN.items():
        with tempfile.TemporaryDirectory() as folder:
            source = data.path(name)
            shutil.copy(source / "regions.csv", folder)
            with (source / "counts.csv").open(encoding="utf-8") as file:
                counts = [[r["region"], r["period"], r["count"]] for r in csv.DictReader(file)]
            with (Path(folder) / "counts.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([["region", "period", "count"], *counts])
            found = score(folder, "{}", 4)
        rows.append([what, found["alarms_a_year"], found["busy"], _shares(_means([found])[1])])
    return table(["feed", "alarms a year", "busy", "named"], rows)


SECTIONS = {"feeds": alarms, "planted": planted, "unseen": unseen}
