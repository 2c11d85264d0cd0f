"""From the POST that completes an outbreak to its webhook."""

import csv
import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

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
    maps = {"200 regions": scene.grid(200), "3,142 counties": _counties()}
    with ExitStack() as stack:
        servers = {
            version: stack.enter_context(scene.embedded(program))
            for version, program in options.programs.items()
        }
        towns = {
            (name, version): _watched(server.client, regions)
            for name, regions in maps.items()
            for version, server in servers.items()
        }
        yield _table(towns, "with no other load")
        with Client(servers["this version"].url) as client, _others_live(client):
            ours = {label: town for label, town in towns.items() if "this version" in label}
            yield _table(ours, f"beside {OTHERS} other monitors")


def _watched(client: Client, regions: list[dict[str, object]]) -> scene.Town:
    town = scene.Town(client, regions)
    town.post_days(70)
    town.stream.monitor({})
    town.stream.settled()
    return town


def _table(towns: dict[tuple[str, str], scene.Town], load: str) -> Table:
    """The towns take turns, so that all meet the machine in the same state."""
    times = np.array(list(zip(*map(_latencies, towns.values()), strict=True)))
    quantiles = np.quantile(times, (0.5, 0.99), axis=0).T
    return Table(
        f"The monitor `{{}}` under `serve`, {load}; {OUTBREAKS} posts of a day with an outbreak.",
        ["map", "version", "median", "p99"],
        [[*label, *map(duration, found)] for label, found in zip(towns, quantiles, strict=True)],
    )


def _counties() -> list[dict[str, object]]:
    with (national.FOLDER.parents[1] / "data/us_counties/regions.csv").open() as file:
        return [
            {"id": row["id"], "lat": float(row["lat"]), "lon": float(row["lon"])}
            for row in csv.DictReader(file)
        ]


def _latencies(town: scene.Town) -> Iterator[float]:
    """Each outbreak is then corrected away, so that the next one opens an alarm of its own."""
    with Receiver() as receiver:
        webhook = town.stream.subscribe(receiver)
        for number in range(OUTBREAKS):
            rows = town.next_day()
            place = number * 37 % len(rows)
            usual, rows[place] = rows[place], rows[place] | {"count": 60}
            body, heard = orjson.dumps(rows), len(receiver.requests)
            started = time.monotonic()
            town.stream.post(body)
            latency = arrival(receiver, heard, usual["region"]) - started
            town.wait(town.stream.post([usual])["version"])
            time.sleep(0.05)
            yield latency
        town.stream.client.ok("DELETE", f"/webhooks/{webhook['id']}")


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
