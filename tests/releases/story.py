"""The requests that fill a release's saved folder, and the questions whose answers are saved.

`python -m tests.releases.story PROGRAM FOLDER` saves them from the `epivigia` of a release.
"""

import gzip
import json
import random
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.support import service
from tests.support.scenes import GRID, day
from tests.support.service import Server, Stream, finished

MONITORS = {
    "fever": {
        "recommended": {},
        "fixed": {"threshold": {"value": 6}},
        "alr": {"detector": {"kind": "alr"}, "threshold": {"false_alarm_every": 60}},
        "whole": {"zones": {"shape": "whole"}, "threshold": {"published": 0.01}},
        "scan": {"detector": {"kind": "scan"}, "threshold": {"value": 9}},
    },
    "dengue": {
        "recommended": {},
        "areas": {"baseline": {"kind": "share"}, "threshold": {"value": 6}},
    },
}
SAVED_DAYS, LATER_DAYS = range(70), range(70, 76)


def counts(days):
    """One outbreak is over before the folder is saved, and another goes on afterwards."""
    rows = []
    for number in days:
        chance = random.Random(number)
        for region in GRID:
            raised = (region["id"] == "r11" and 40 <= number < 44) or (
                region["id"] in ("r44", "r45") and number >= 67
            )
            count = sum(chance.random() < 0.1 for _ in range(20)) + 12 * raised
            rows.append({"region": region["id"], "period": day(number), "count": count})
    return rows


def cases(days):
    rows = []
    for number in days:
        chance = random.Random(-number)
        places = [(5 * chance.random(), 5 * chance.random()) for _ in range(3)]
        places += [(1 + chance.random() / 5, 4.0) for _ in range(4 * (number >= 66))]
        rows += [
            {"id": f"{number}-{n}", "time": day(number), "x": round(x, 3), "y": round(y, 3)}
            for n, (x, y) in enumerate(places)
        ]
    return rows


def streams(client):
    return Stream(client, "fever", "counts"), Stream(client, "dengue", "events")


def put_monitors(client, monitors=MONITORS):
    for stream, bodies in monitors.items():
        for name, body in bodies.items():
            client.ok("PUT", f"/streams/{stream}/monitors/{name}", body)


def post(client, days):
    fever, dengue = streams(client)
    fever.post(counts(days))
    dengue.post(cases(days))
    settle(client)


def settle(client, monitors=MONITORS):
    for stream, names in monitors.items():
        for name in names:
            Stream(client, stream, None).settled(name)


def begin(client):
    client.ok("PUT", "/maps/town", {"regions": GRID})
    for stream in streams(client):
        client.ok("PUT", stream.path, {"kind": stream.kind, "map": "town", "clock": "data"})
    put_monitors(client)
    post(client, SAVED_DAYS)
    streams(client)[0].post({"region": "r00", "period": day(60), "count": 5})
    settle(client)


def answers(client, monitors=MONITORS, more=("/streams/fever/regions", "/streams/dengue/regions")):
    paths = ["/maps/town", "/streams", "/alarms", "/keys", "/webhooks", *more]
    for stream, names in monitors.items():
        for name in names:
            paths += [f"/streams/{stream}/monitors/{name}{tail}" for tail in ("", "/timeline")]
    paths += [f"/alarms/{alarm['id']}" for alarm in client.all("/alarms")]
    paths += [f"/analyses/{found['id']}" for found in client.all("/streams/fever/analyses")]
    return {path: client.ok("GET", path, limit=10_000) for path in paths}


def fill(client):
    begin(client)
    first = client.all("/alarms", stream="fever", monitor="recommended")[0]
    client.ok("POST", f"/alarms/{first['id']}/acknowledge", {"note": "Team sent"})
    hook = {"url": "http://127.0.0.1:9/hook", "types": ["monitor.failed"]}
    client.ok("POST", "/webhooks", hook)
    analyse(client)
    return {"read_key": client.with_key("read").key["key"], "saved": answers(client)}


def analyse(client):
    scan = {"kind": "scan", "model": "permutation", "replicates": 99}
    finished(client, client.ok("POST", "/streams/fever/analyses", scan))


def go_on(client):
    post(client, LATER_DAYS)
    return answers(client)


def save(program, target, fill, go_on):
    """The folder and a backup after `fill`, with what that returns and then what `go_on` does."""
    service.EPIVIGIA = program
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder, backup = Path(scratch) / "data", Path(scratch) / "backup.db"
        with Server(folder) as server:
            saved = fill(server.client)
            done = service.epivigia("backup", "--data", folder, backup)
            assert done.returncode == 0, done.stderr
        with tarfile.open(target / "stored.tar.xz", "w:xz", preset=9) as archive:
            archive.add(folder, "data")
            archive.add(backup, "backup.db")
        with Server(folder) as server:
            saved["later"] = go_on(server.client)
    (target / "answers.json.gz").write_bytes(gzip.compress(json.dumps(saved).encode(), mtime=0))


if __name__ == "__main__":
    save(sys.argv[1], Path(sys.argv[2]), fill, go_on)
