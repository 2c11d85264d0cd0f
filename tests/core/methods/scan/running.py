"""Analyses of observations held in memory, and the public data sets as such observations."""

import csv
from datetime import date

import numpy as np

from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from core.geography.maps import Map, Region
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from tests.support.shared_data import shared

FIRST = date(2024, 1, 1).toordinal()


def rows(relative):
    with shared(relative).open() as file:
        return list(csv.DictReader(file))


def analyse(question, map_, counts=(), events=(), today=date.max, progress=None, **stream):
    stream = {"kind": "counts", "map": "m"} | stream if map_ else {"kind": "events"} | stream
    stream = StreamConfig(**{"clock": "data"} | stream).filled(map_)
    config = AnalysisConfig.model_validate(question).root.filled(stream, map_, {})
    # The service stores the filled settings, and its worker reads them back.
    config = AnalysisConfig.model_validate(config.model_dump(mode="json")).root
    feed = MemoryFeed(stream, counts, events)
    return config.run(Inputs(stream, map_, feed, today, None, progress or (lambda share: None)))


def scan(map_, counts, stream=None, **settings):
    return analyse({"kind": "scan"} | settings, map_, counts, **stream or {})


def counts_of(table, map_, expected=None, people=None):
    """Daily rows from tables by day and region, in which NaN is a missing count."""
    return [
        Count(
            FIRST + day,
            map_.ids[region],
            "",
            "",
            None if np.isnan(count) else int(count),
            None if expected is None else float(expected[day, region]),
            None if people is None else float(people[day, region]),
        )
        for (day, region), count in np.ndenumerate(table)
    ]


def grid(side, populations=None):
    """Slightly uneven, so that no distances tie. Each region borders on those beside it."""
    shifts = np.random.default_rng(0).uniform(0, 0.2, (side * side, 2))
    regions = [
        Region(f"r{n}", n % side + x, n // side + y, None, populations and populations[n])
        for n, (x, y) in enumerate(shifts.tolist())
    ]
    pairs = [(n, n + 1) for n in range(side * side) if (n + 1) % side]
    pairs += [(n, n + side) for n in range(side * side - side)]
    return Map.of(regions, "planar", adjacency=[(f"r{a}", f"r{b}") for a, b in pairs])


def new_mexico():
    regions = [
        Region(r["id"], float(r["x"]), float(r["y"])) for r in rows("data/nm_brain/regions.csv")
    ]
    pairs = [(r["a"], r["b"]) for r in rows("data/nm_brain/adjacency.csv")]
    counts = [
        Count(
            int(r["period"]),
            r["region"],
            "",
            "",
            int(r["count"]),
            float(r["expected"]),
            float(r["population"]),
        )
        for r in rows("data/nm_brain/counts_annual_population.csv")
    ]
    return Map.of(regions, "planar", adjacency=pairs), counts
