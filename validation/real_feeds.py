"""Ten long real feeds, scored from outside by `../shared/trial/trial.py`."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from validation import data
from validation.report import table


class Feed(NamedTuple):
    """With what the trial's own notes give for `shiryaev_roberts` and for the peer."""

    name: str
    chose_defaults: bool
    earlier_alarms: float
    earlier_found: float | None = None
    peer_found: float | None = None

    @property
    def label(self):
        return [f"`{self.name}`", "tuning" if self.chose_defaults else "**held out**"]


FEEDS = [
    Feed("cl_deaths_daily", True, 67.4, 0.04, 0.23),
    Feed("kr_asthma_daily", True, 34.7, 0.68, 0.74),
    Feed("de_campylobacter", True, 19.0, 0.08, 0.38),
    Feed("us_legionellosis", True, 9.1, 0.20, 0.28),
    Feed("de_salmonella", True, 36.6),
    Feed("lk_dengue", True, 13.6),
    Feed("nyc_ili_daily", False, 5.2, 0.51, 0.49),
    Feed("de_hepatitis_a", False, 7.3, 0.28, 0.38),
    Feed("jp_ehec", False, 12.5),
    Feed("de_salmonella_newport", False, 2.6),
]
BUDGET = {"threshold": {"alarms_per_year": 4}}
SHAPES = ("one", "few", "wide", "all")


def score(feed, monitor, seeds=0):
    command = [sys.executable, data.SHARED / "trial" / "trial.py", data.path(f"feeds/{feed}")]
    command += ["--monitor", json.dumps(monitor), "--seeds", str(seeds)]
    command += ["--program", Path(sys.executable).with_name("epivigia")]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _scores(cases):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda case: score(*case), cases))


def defaults():
    results = _scores([(feed.name, {}) for feed in FEEDS])
    rows = [
        [
            *feed.label,
            found["alarms_a_year"],
            f"{found['busy']:.2f}",
            f"{found['documented_found']} of {found['documented']}"
            if "documented" in found
            else "",
            feed.earlier_alarms,
        ]
        for feed, found in zip(FEEDS, results, strict=True)
    ]
    hits, known = (
        sum(r.get(key, 0) for r in results) for key in ("documented_found", "documented")
    )
    headings = ["feed", "used for", "alarms a year", "busy", "documented outbreaks"]
    shown = table([*headings, "alarms a year of `shiryaev_roberts`"], rows)
    return f"{shown}\n\nIt finds {hits} of the {known} documented outbreaks."


def planted():
    feeds = [feed for feed in FEEDS if feed.peer_found]
    results = _scores([(feed.name, BUDGET, 4) for feed in feeds])
    pairs = list(zip(feeds, results, strict=True))
    rows = [
        [
            *feed.label,
            found["alarms_a_year"],
            f"**{found['found']:.2f}**",
            f"{feed.peer_found:.2f}",
            f"{feed.earlier_found:.2f}",
            *(f"{found[shape]:.2f}" for shape in SHAPES),
        ]
        for feed, found in pairs
    ]
    for name, chosen in (
        ("all six", pairs),
        ("held out", [p for p in pairs if not p[0].chose_defaults]),
    ):
        columns = zip(
            *((r["found"], f.peer_found, f.earlier_found) for f, r in chosen), strict=True
        )
        ours, *others = (f"{mean(column):.2f}" for column in columns)
        rows.append([f"mean, {name}", "", "", f"**{ours}**", *others, *[""] * len(SHAPES)])
    headings = ["feed", "used for", "alarms a year", "found", "the peer", "`shiryaev_roberts`"]
    return table([*headings, "one region", "a few", "a fifth of the map", "the whole map"], rows)


SECTIONS = {"feeds": defaults, "planted": planted}
