"""The global and local Knox tests of a stream's events."""

from collections.abc import Mapping
from datetime import date
from itertools import takewhile
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field

from core.analyses.protocol import Analysis, Inputs
from core.config import ConfigError
from core.geography import geometry
from core.geography.maps import Map
from core.methods.knox.pairs import Pairs, Permuted
from core.numerics.arrays import Floats, Ints
from core.plans.monitor_config import MonitorConfig
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL, DAY
from core.streams.observations import Event, in_order
from core.streams.settings import EARLIEST, StreamConfig

MOST_EVENTS = 2_000_000
MOST_LOCAL = 100_000


class PairCounts(TypedDict):
    """All pairs of events, by whether they are near and whether they are recent."""

    both: int
    near_only: int
    recent_only: int
    neither: int


class LocalKnoxTest(TypedDict):
    """One event's test. `observed` counts the others that are both near it and recent."""

    source: str
    id: str
    near: int
    recent: int
    observed: int
    expected: float
    p_value: float | None
    hypergeometric_p_value: float
    poisson_p_value: float


class KnoxTestResult(TypedDict):
    """The pairs that are both near and recent, against those expected."""

    events: int
    unlocated: Annotated[int, about("Events that were left out, since they have no place.")]
    pairs: PairCounts
    observed: int
    expected: float
    relative_risk: float | None
    p_value: Annotated[float | None, about("By permutation. Null with no replicates.")]
    poisson_p_value: float
    local: Annotated[
        list[LocalKnoxTest] | None, about("If asked for, and only for keys that see cases.")
    ]


class KnoxTest(Analysis):
    """Tests whether cases within `radius` of each other fall within `lag` days more often than
    chance would have it."""

    kind: Literal["knox_test"]
    radius: float = Field(
        ge=1e-9, le=1e12, description="Events this far apart or less are near, in km or map units."
    )
    lag: float = Field(
        ge=0, le=36_525, description="Events this many days apart or less are recent."
    )
    start: date | None = Field(None, ge=EARLIEST, description="Leave out events before this day.")
    end: date | None = Field(None, ge=EARLIEST, description="Leave out events after this day.")
    local: bool = Field(
        False, description="Also test each event. Only keys that see cases are shown that."
    )
    replicates: int = Field(999, ge=0, le=99_999, description="Permutations of the times.")
    seed: int = Field(1, ge=0, lt=2**63)

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if stream.kind != "events":
            raise ConfigError("kind", "a Knox test needs a stream of events")
        if self.start and self.end and self.end < self.start:
            raise ConfigError("end", "is before `start`")
        return self

    def run(self, inputs: Inputs) -> KnoxTestResult:
        coordinates = inputs.stream.coordinates
        assert coordinates is not None
        events, unlocated = self._events(inputs)
        points = geometry.embed(np.array([(e.x, e.y) for e in events], np.float64), coordinates)
        times = np.array([event.time for event in events], dtype=np.int64)
        # Places exactly a radius apart are near, however their coordinates were rounded.
        reach = geometry.chord(self.radius, coordinates) * (1 + 1e-9)
        pairs = Pairs(points, times, reach, round(self.lag * DAY))
        permuted = None
        if self.replicates:
            permuted = pairs.permute(self.replicates, self.seed, self.local, inputs.progress)

        near, recent, both = (int(c.sum()) // 2 for c in (pairs.near, pairs.recent, pairs.both))
        every = len(events) * (len(events) - 1) // 2
        expected = near * recent / every
        reached = None if permuted is None else int((permuted.pairs >= both).sum())
        return {
            "events": len(events),
            "unlocated": unlocated,
            "pairs": {
                "both": both,
                "near_only": near - both,
                "recent_only": recent - both,
                "neither": every - near - recent + both,
            },
            "observed": both,
            "expected": expected,
            "relative_risk": both / expected if expected else None,
            "p_value": None if reached is None else (1 + reached) / (1 + self.replicates),
            "poisson_p_value": float(_poisson_tails(np.array(both), np.array(expected))),
            "local": self._each(events, pairs, permuted) if self.local else None,
        }

    def _events(self, inputs: Inputs) -> tuple[list[Event], int]:
        start = self.start or inputs.stream.start
        since = calendar.midnight(start) if start else BEFORE_ALL
        until = calendar.midnight(self.end or date.max) + DAY
        within = takewhile(lambda event: (event.time or 0) < until, inputs.feed.events(since))
        most = MOST_LOCAL if self.local else MOST_EVENTS
        found = []
        for event in within:
            found.append(event)
            if len(found) > most:
                test = "local test" if self.local else "test"
                raise ConfigError("start", f"the {test} takes {most:,} events; give fewer days")
        events = in_order(found)
        if len(events) < 3:
            raise ConfigError("stream", f"3 events with a place are needed, not {len(events)}")
        return events, len(found) - len(events)

    def _each(
        self, events: list[Event], pairs: Pairs, permuted: Permuted | None
    ) -> list[LocalKnoxTest]:
        expected = pairs.near * pairs.recent / (len(events) - 1)
        drawn = (1 + permuted.reached) / (1 + self.replicates) if permuted else None
        exact, poisson = (
            np.maximum(pairs.exact_tails(), 1e-300),
            _poisson_tails(pairs.both, expected),
        )
        return [
            {
                "source": event.source,
                "id": event.id,
                "near": int(pairs.near[n]),
                "recent": int(pairs.recent[n]),
                "observed": int(pairs.both[n]),
                "expected": float(expected[n]),
                "p_value": None if drawn is None else float(drawn[n]),
                "hypergeometric_p_value": float(exact[n]),
                "poisson_p_value": float(poisson[n]),
            }
            for n, event in enumerate(events)
        ]


def _poisson_tails(observed: Ints, expected: Floats) -> Floats:
    """The chance of at least as many. R's surveillance and pointpats give that of more."""
    tails = scipy.special.gammainc(np.maximum(observed, 1), expected)
    return np.where(observed > 0, np.maximum(tails, 1e-300), 1.0)
