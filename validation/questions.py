"""Asking for a risk map or a context tree of data held in arrays."""

from datetime import date

from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from core.calibration.result import remembering
from core.methods.context_tree import lattices
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig


def ask(question, map_, feed):
    config = AnalysisConfig.model_validate(question).root.filled(feed.stream, map_, {})
    return config.run(Inputs(feed.stream, map_, feed, date.max, remembering(), lambda share: None))


def risk_map(map_, observed, expected, **settings):
    stream = StreamConfig(kind="counts", map="m", period="year", clock="data").filled(map_)
    cells = zip(map_.ids, observed.tolist(), expected.tolist(), strict=True)
    feed = MemoryFeed(stream, [Count(2020, region, "", "", int(y), e) for region, y, e in cells])
    return ask({"kind": "risk_map"} | settings, map_, feed)


def context_tree(lattice, **settings):
    question = {"kind": "context_tree", "lattice": lattices.as_rows(lattice), "sweeps": 0}
    return ask(question | settings, None, MemoryFeed(StreamConfig(kind="events")))
