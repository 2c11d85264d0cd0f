"""The requests that fill a folder of release 3ea8b54 in which all kinds of monitor have a cut-off.

`python -m tests.releases.expiry_story PROGRAM FOLDER` saves it from the `epivigia` of a release.
"""

import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tests.releases import story
from tests.support.scenes import FIRST_DAY, GRID, day
from tests.support.service import Stream, eventually

REGIONS = [region for region in GRID if max(region["x"], region["y"]) < 3]
MULTISCALE = {"detector": {"kind": "multiscale"}}
UNCHANGED = {
    "ears": {"detector": {"kind": "ears"}},
    "ears-by-stratum": {"detector": {"kind": "ears"}, "strata": "each"},
    "simulated": {"detector": {"kind": "shiryaev_roberts", "window": 3}},
    "alr": {"detector": {"kind": "alr"}, "threshold": {"value": 5}},
    "scan": {"detector": {"kind": "scan", "model": "permutation"}, "threshold": {"value": 9}},
}
MONITORS = {
    "fever": {"multiscale": MULTISCALE, **UNCHANGED},
    "batches": {"multiscale": MULTISCALE, "stratified": MULTISCALE | {"strata": "each"}},
    "unmapped": {
        "multiscale": MULTISCALE,
        "knox": {"detector": {"kind": "knox_cusum"}, "threshold": {"value": 9}},
    },
}
CUT_OFF = 213
"""1 August, a Thursday."""
SAVED_DAYS, LATER_DAYS = range(CUT_OFF + 1), range(CUT_OFF + 1, CUT_OFF + 22)
STRUCK, OUTBREAK = "r22", range(CUT_OFF + 12, CUT_OFF + 16)
PAST_OUTBREAKS = range(40, 190, 12)


def _rise(region, number):
    """In `fever`, more past outbreaks than a budget allows, of every size."""
    if number in PAST_OUTBREAKS and region == REGIONS[number // 12 % 8]["id"]:
        return number // 2
    return 30 * (region == STRUCK and number in OUTBREAK)


def _cases(number):
    return np.random.default_rng(number).poisson(20, len(REGIONS)).tolist()


def _row(region, number, count, source=""):
    cell = {"region": region, "period": day(number), "stratum": "adult"}
    return cell | {"source": source, "count": count}


def fever(number):
    ids = [region["id"] for region in REGIONS]
    return [
        _row(region, number, count + _rise(region, number))
        for region, count in zip(ids, _cases(number), strict=True)
    ]


def batches(number):
    """Two regions fall behind just before the cut-off, and catch up after it: one sends zeros
    meanwhile, and the other no rows. A third has a second source, which is never late."""
    behind = range(CUT_OFF - 5, CUT_OFF + 1)
    rows = [_row("r11", number, 3 + number % 3, "clinic")]
    for n, region in enumerate(region["id"] for region in REGIONS):
        count = _cases(number)[n] + _rise(region, number) * (number in OUTBREAK)
        if region in ("r00", "r02") and number == behind.stop:
            count += sum(_cases(missed)[n] for missed in behind)
        if region not in ("r00", "r02") or number not in behind:
            rows.append(_row(region, number, count, "hospital"))
        elif region == "r00":
            rows.append(_row(region, number, 0, "hospital"))
    return rows


def unmapped(number):
    random = np.random.default_rng(number)
    places = random.uniform(0, 5, (random.poisson(5), 2)).tolist()
    places += random.uniform(4, 4.2, (8 * (number in OUTBREAK), 2)).tolist()
    return [
        {"id": f"{number}-{n}", "time": day(number), "x": round(x, 3), "y": round(y, 3)}
        for n, (x, y) in enumerate(places)
    ]


ROWS = {"fever": fever, "batches": batches, "unmapped": unmapped}


def settings(name):
    if name == "unmapped":
        return {"kind": "events", "coordinates": "planar", "clock": "data"}
    return {"kind": "counts", "map": "town", "clock": "data"}


def post(client, days):
    for name, rows in ROWS.items():
        Stream(client, name, settings(name)["kind"]).post([r for n in days for r in rows(n)])
    story.settle(client, MONITORS)


def expire(client, name):
    """Then keep a century, so that no later date moves the cut-off."""
    path, age = f"/streams/{name}", (datetime.now(UTC).date() - FIRST_DAY).days - CUT_OFF
    client.ok("PUT", path, settings(name) | {"retain_days": age - 14})
    eventually(lambda: client.ok("GET", path)["kept_from"] == day(CUT_OFF), 300)
    client.ok("PUT", path, settings(name) | {"retain_days": 36_500})


def answers(client):
    return story.answers(client, MONITORS, [])


def fill(client):
    client.ok("PUT", "/maps/town", {"regions": REGIONS})
    for name in MONITORS:
        client.ok("PUT", f"/streams/{name}", settings(name))
    story.put_monitors(client, MONITORS)
    post(client, SAVED_DAYS)
    for name in MONITORS:
        expire(client, name)
    story.settle(client, MONITORS)
    return {"saved": answers(client)}


def go_on(client):
    post(client, LATER_DAYS)
    return answers(client)


if __name__ == "__main__":
    story.save(sys.argv[1], Path(sys.argv[2]), fill, go_on)
