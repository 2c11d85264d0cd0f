"""What a monitor keeps under new settings, of all that it learnt from observations that are gone.

A monitor of periods keeps each part of its state that does not depend on what has changed. A
monitor of single cases remembers stand-ins for them, and simply runs over those again.
"""

from typing import NamedTuple, Self

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.monitors.periods import PeriodMonitor
from core.monitors.points import PointMonitor
from core.monitors.unmapped import UnmappedScorer
from core.numerics.arrays import State, nest, pack, part, unpack
from core.plans.monitor_config import MonitorConfig
from core.streams.observations import Event
from core.streams.settings import StreamConfig


class Basis(NamedTuple):
    """All that a state was learnt under, and that can change."""

    config: MonitorConfig
    start: str
    regions: list[str]
    map_digests: list[str]

    @classmethod
    def of(cls, config: MonitorConfig, stream: StreamConfig, map_: Map | None) -> Self:
        ids, digests = (map_.ids, map_.digests) if map_ else ((), ())
        return cls(config, str(stream.start), [*ids], [*digests])

    def state(self) -> State:
        return {"basis": pack([self.config.model_dump(mode="json"), *self[1:]])}

    @classmethod
    def of_state(cls, state: State) -> Self:
        config, *rest = unpack(state["basis"])
        return cls(MonitorConfig.model_validate(config), *rest)

    def has_same(self, other: "Basis", *settings: str) -> bool:
        return all(getattr(self.config, name) == getattr(other.config, name) for name in settings)


def remembered_cases(old: State, stream: StreamConfig) -> list[Event]:
    """None where the monitor counted by region."""
    config = Basis.of_state(old).config
    if config.zones is None:
        (monitor := PointMonitor(config, stream)).restore(old)
        _, points, times, regions, names = monitor.cases()
    elif "sites" in old:
        points, regions, names = old["points"], old["areas"], unpack(old["names"])
        times = np.array([stream.time_at(period) for period in old["periods"].tolist()])
    else:
        return []
    assert stream.coordinates
    places = geometry.places_of(points, stream.coordinates).tolist()
    return [
        Event("", str(number), time, x, y, names[region] if region >= 0 else None)
        for number, (time, (x, y), region) in enumerate(
            zip(times.tolist(), places, regions.tolist(), strict=True)
        )
    ]


def carry_over(old: State, monitor: PeriodMonitor, now: Basis, position: int) -> bool:
    """Into a new monitor, which goes on from this position. Returns whether that kept anything."""
    then = Basis.of_state(old)
    if then.config.zones is None or (then.config.baseline is None) != (now.config.baseline is None):
        return False
    if isinstance(monitor.scorer, UnmappedScorer):
        monitor.scorer.restore_cases(old)
    new = monitor.state()
    blank = part("0", new) if now.config.strata else dict(new)
    if now.config.strata:
        watched = (old if then.has_same(now, "strata") else new)["strata"]
        new["strata"] = pack([position, *unpack(watched)[1:]])
    before, kept = _parts(old, then.config), set[str]()
    for strata, prefix in _parts(new, now.config).items():
        its = dict(blank)
        if strata in before:
            own = part(before[strata], old) if before[strata] else old
            its |= (carried := _carried(own, blank, then, now))
            kept |= {name.partition(".")[0] for name in carried}
        its["counters"] = np.append(position, its["counters"][1:])
        new |= nest(prefix, its) if prefix else its
    names = ["alarming.episodes."] * ("ledger" in kept)
    if judges_alike(then, now):
        names += ["alarming.record.", "alarming.latest"]
        names += ["alarming.budget."] * then.has_same(now, "threshold")
    monitor.restore(new | _named(old, names))
    return bool(kept)


def judges_alike(then: Basis, now: Basis) -> bool:
    """Whether its statistics are what they were."""
    is_same_map = then.map_digests == now.map_digests
    return is_same_map and then.has_same(now, "detector", "zones", "baseline", "strata")


def _parts(state: State, config: MonitorConfig) -> dict[frozenset[str], str]:
    """The prefix of each scorer, by the strata that it watches; by none if it watches all."""
    if not config.strata:
        return {frozenset(): ""}
    listed = config.strata if isinstance(config.strata, list) else []
    watched = [listed] * (len(listed) != 1) + [[name] for name in unpack(state["strata"])[1]]
    return {frozenset(strata): str(number) for number, strata in enumerate(watched)}


def _named(state: State, beginnings: list[str]) -> State:
    return {name: array for name, array in state.items() if name.startswith((*beginnings,))}


def _carried(old: State, blank: State, then: Basis, now: Basis) -> State:
    """Of one scorer."""
    is_same_regions = then.regions == now.regions
    is_same_zones = then.map_digests == now.map_digests and then.has_same(now, "zones")
    names = []
    if is_same_zones and then.has_same(now, "detector", "baseline"):
        names += ["detector.", "counters"]
        names += ["threshold."] * then.has_same(now, "threshold", "resolve_after", "strata")
    # Open alarms go on with the ledger of their cases.
    if old["ledger.ring"].shape == blank["ledger.ring"].shape and is_same_regions:
        is_alike = _case_limit(then) == _case_limit(now) and then.has_same(now, "strata")
        names += ["ledger."] * is_alike
    if now.config.baseline is None:
        return _past_counts(old, blank, then, now) | _named(old, names)
    if is_same_regions and then.has_same(now, "baseline"):
        names += ["baseline.", "repaid_at", "counters"]
    elif now.config.baseline.model.forecasts:
        names += ["baseline.model.total."] + ["baseline.model.shares."] * is_same_regions
    return _named(old, names)


def _case_limit(basis: Basis) -> int | None:
    return getattr(basis.config.detector, "case_limit", None)


def _past_counts(old: State, blank: State, then: Basis, now: Basis) -> State:
    """Every detector of series keeps a ring of its zones' counts. A new region has none."""
    assert now.config.zones
    periods, zones = blank["detector.counts"].shape
    if not then.has_same(now, "zones"):
        return {}
    if now.config.zones.shape == "single":  # and then those in no region
        index = {region: column for column, region in enumerate(then.regions)}
        columns = [*(index.get(region, -1) for region in now.regions), len(index)][:zones]
    elif now.config.zones.shape == "whole" or then.map_digests == now.map_digests:
        columns = [*range(zones)]
    else:
        return {}
    past, counts = old["detector.counts"], np.full((periods, zones), np.nan)
    steps = old["detector.steps"] - np.arange(1, min(periods, len(past)) + 1)
    counts[steps % periods] = np.pad(past, ((0, 0), (0, 1)), constant_values=np.nan)[
        np.ix_(steps % len(past), columns)
    ]
    return {"detector.steps": old["detector.steps"], "detector.counts": counts}
