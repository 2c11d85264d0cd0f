"""From the POST that completes an outbreak to its webhook."""

import csv
import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import orjson

from benchmarks import national, scene
from benchmarks.report import Options, Table, duration
from tests.support.receiver import Receiver
from tests.support.service import Client, eventually

OUTBREAKS = 150
OTHERS = 200
OTHERS_POSTS_A_SECOND = 10


def run(options: Options) -> Iterator[Table]:
    with scene.embedded() as server:
        maps = {"200 regions": scene.grid(200), "3,142 counties": _counties()}
        towns = {name: scene.Town(server.client, regions) for name, regions in maps.items()}
        for town in towns.values():
            town.post_days(70)
            town.stream.monitor({"detector": scene.FIXED["detector"]})
            town.stream.settled()
        alone = {name: _latencies(town) for name, town in towns.items()}
        with Client(server.url) as client, _others_live(client):
            busy = {name: _latencies(town) for name, town in towns.items()}
    rows = []
    for name in towns:
        times = [np.quantile(found[name], q) for found in (alone, busy) for q in (0.5, 0.99)]
        rows.append([name, *map(duration, times), f"{times[3] / times[1]:.2f}"])
    yield Table(
        f"`shiryaev_roberts` under `serve`; {OUTBREAKS} posts of a whole day with an outbreak.",
        ["map", "median", "p99", f"with {OTHERS} others: median", "p99", "p99, ratio"],
        rows,
    )


def _counties() -> list[dict[str, object]]:
    with (national.FOLDER.parents[1] / "data/us_counties/regions.csv").open() as file:
        return [
            {"id": row["id"], "lat": float(row["lat"]), "lon": float(row["lon"])}
            for row in csv.DictReader(file)
        ]


def _latencies(town: scene.Town) -> list[float]:
    """Each outbreak is then corrected away, so that the next one opens an alarm of its own."""
    found = []
    with Receiver() as receiver:
        webhook = town.stream.subscribe(receiver)
        for number in range(OUTBREAKS):
            rows = town.next_day()
            place = number * 37 % len(rows)
            usual, rows[place] = rows[place], rows[place] | {"count": 60}
            body, heard = orjson.dumps(rows), len(receiver.requests)
            started = time.monotonic()
            town.stream.post(body)
            found.append(arrival(receiver, heard, usual["region"]) - started)
            town.wait(town.stream.post([usual])["version"])
            time.sleep(0.05)
        town.stream.client.ok("DELETE", f"/webhooks/{webhook['id']}")
    return found


def arrival(receiver: Receiver, heard: int, region: object) -> float:
    def times() -> list[float]:
        alarms = ((r.at, orjson.loads(r.body)["data"]) for r in receiver.requests[heard:])
        return [at for at, a in alarms if a["state"] == "open" and region in a["regions"]]

    return float(eventually(times, 300)[0])


@contextmanager
def _others_live(client: Client) -> Iterator[None]:
    """Each on a stream of its own, which are sent new days in turn."""
    towns = [scene.Town(client, scene.grid(30)) for _ in range(OTHERS)]
    for town in towns:
        town.post_days(30)
        town.stream.monitor(scene.FIXED)
    for town in towns:
        town.stream.settled()
    stopping = threading.Event()

    def feed() -> None:
        for town in itertools.cycle(towns):
            if stopping.wait(1 / OTHERS_POSTS_A_SECOND):
                return
            town.post_days(1)

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield
    finally:
        stopping.set()
        feeder.join()
