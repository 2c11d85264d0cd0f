"""Scores a monitor's `strata`: one part watches them together, and one each alone.

Each part has a baseline, a detector and a simulated threshold of its own. The strata together get
half of the false alarms, and the others share the rest. Their clusters are put on one scale, and
meet one budget and one set of alarms.
"""

from dataclasses import replace

import scipy

from core.accounts.ledger import Ledgers
from core.calibration.result import Calibrator
from core.monitors.area import AreaScorer
from core.monitors.scoring import Scored
from core.monitors.series import SeriesScorer
from core.numerics.arrays import State, nest, pack, part, unpack
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MOST_STRATA, MonitorConfig
from core.plans.registry import plan_of
from core.plans.series_plan import SeriesPlan
from core.results.clusters import Cluster
from core.results.episodes import Detection
from core.results.footprints import Footprint
from core.results.status import MonitorStatus
from core.results.steps import StratumStep
from core.results.tables import Tables
from core.streams.cells import Cells, of_strata

Part = AreaScorer | SeriesScorer


def scorer_of(plan: AreaPlan | SeriesPlan) -> Part:
    return AreaScorer(plan) if isinstance(plan, AreaPlan) else SeriesScorer(plan)


class StratifiedScorer:
    """Scores its parts, and keeps the best of their clusters."""

    def __init__(self, config: MonitorConfig, plan: AreaPlan | SeriesPlan) -> None:
        self.plan = plan
        self.position = 0
        self._config = config
        self._listed = config.strata if isinstance(config.strata, list) else None
        self._seen: set[str] = set()
        """Those of the listed strata that have had a row."""
        self._too_many = False
        self._parts: dict[str | None, Part] = {}
        """Under None, the strata together."""
        self._watch(self._listed or [])

    def _watch(self, strata: list[str]) -> None:
        """Those that are watched already go on under their new share of the false alarms."""
        # A power of two, so that a new stratum seldom calls for new simulations.
        shares: dict[str | None, int] = dict.fromkeys(strata, 2 << (len(strata) - 1).bit_length())
        if self._listed and len(self._listed) == 1:
            shares = {strata[0]: 1}
        else:
            shares = {None: 2 if strata else 1} | shares
        before, self._parts, plan = self._parts, {}, self.plan
        for name, parts in shares.items():
            config = self._config.of_strata(self._strata(name), parts, plan.period)
            its = plan_of(config, plan.stream, plan.map)
            assert its is not None
            self._parts[name] = scorer_of(its)
            if name in before:
                self._parts[name].restore(before[name].state())

    def _strata(self, name: str | None) -> list[str] | None:
        return self._listed if name is None else [name]

    def _cells(self, cells: Cells, name: str | None) -> Cells:
        return of_strata(cells, strata) if (strata := self._strata(name)) else cells

    @property
    def _alone(self) -> list[str]:
        return [name for name in self._parts if name is not None]

    @property
    def _first(self) -> Part:
        return next(iter(self._parts.values()))

    @property
    def has_report_dates(self) -> bool:
        return any(scorer.has_report_dates for scorer in self._parts.values())

    @property
    def ledgers(self) -> Ledgers:
        return {name: scorer.ledger for name, scorer in self._parts.items()}

    def tables(self, cells: Cells) -> list[Tables]:
        """Of the last step, which took these cells: its own, then those of the step's `strata`."""
        names = [next(iter(self._parts)), *self._alone]
        return [self._parts[name].tables(self._cells(cells, name))[0] for name in names]

    def score(self, cells: Cells, calibrator: Calibrator, is_open: bool) -> Scored:
        self._notice({*(cells.rows.stratum if cells.rows else ()), *cells.unplaced} - {""})
        self.position += 1
        parts = {
            name: scorer.score(self._cells(cells, name), calibrator, is_open)
            for name, scorer in self._parts.items()
        }
        scored = replace(next(iter(parts.values())))
        scored.floor = next((its.floor for its in parts.values() if its.floor is not None), None)
        statistics = {} if scored.floor is None else self._join(scored, parts, scored.floor)
        shown = {name: StratumStep(statistic=statistics.get(name)) for name in self._alone}
        for name, stratum in shown.items():
            if "forecast" in parts[name].extras:
                stratum["forecast"] = parts[name].extras["forecast"]
        scored.extras = {**scored.extras, "strata": shown}
        return scored

    def _notice(self, strata: set[str]) -> None:
        self._seen |= strata & {*(self._listed or ())}
        if self._listed is None and (new := sorted(strata - self._parts.keys())):
            room = MOST_STRATA - len(self._alone)
            self._too_many |= len(new) > room
            if room:
                self._watch(self._alone + new[:room])

    def _join(
        self, scored: Scored, parts: dict[str | None, Scored], floor: float
    ) -> dict[str | None, float]:
        """Returns each part's statistic, on the scale of this floor."""
        statistics, best, proposed = {}, [], []
        for name, its in parts.items():
            if (own := its.floor) is not None and its.statistic is not None:
                statistics[name] = self._moved(its.statistic, own, floor)
                best += [self._named(cluster, name, own, floor) for cluster in its.best]
                proposed += [
                    (name, replace(found, cluster=self._named(found.cluster, name, own, floor)))
                    for found in its.detections
                ]
        detections: list[Detection] = []
        taken = {name: Footprint() for name in parts}
        for name, found in sorted(proposed, key=lambda pair: -pair[1].cluster["statistic"]):
            if not any(place.touches(found.footprint) for by, place in taken.items() if by != name):
                detections.append(found)
                taken[name].grow(found.footprint)
        scored.statistic, scored.detections = max(statistics.values()), detections
        scored.best = sorted(best, key=lambda cluster: -cluster["statistic"])[:1]
        return statistics

    def _moved(self, statistic: float, own: float, floor: float) -> float:
        """As far from the `floor` as it is from its part's `own`."""
        if own == floor or not isinstance(self.plan, AreaPlan):
            return statistic
        detector = self.plan.detector
        low, high = scipy.special.logit([own, floor]) if detector.is_probability else (own, floor)
        moved = detector.raised(statistic, float(high - low))
        return max(moved, floor) if statistic >= own else moved  # whatever the rounding

    def _named(self, cluster: Cluster, name: str | None, own: float, floor: float) -> Cluster:
        named = cluster.copy()
        named["statistic"] = self._moved(cluster["statistic"], own, floor)
        if name is not None:
            named["stratum"] = name
        elif self._listed:
            named["strata"] = self._listed
        return named

    def status(self, origin: int | None) -> MonitorStatus:
        status = self._first.status(origin)
        for name, scorer in self._parts.items():
            if scorer is not self._first and origin is not None and not status.waiting:
                its = scorer.status(origin + self.position - scorer.position)
                said = [its.waiting] if its.waiting else its.warnings
                status.warnings += [f"in the stratum {name}, {text}" for text in said]
        if self.position and (unseen := [s for s in self._listed or () if s not in self._seen]):
            status.warnings.append(f"no row has had these of its `strata`: {', '.join(unseen)}")
        if self.position and not (self._listed or self._alone):
            status.warnings.append("no row has had a `stratum`, so it watches only all together")
        if self._too_many:
            status.warnings.append(
                f"the stream has more than {MOST_STRATA} strata, and only the first so many are "
                "watched alone; list those that matter in `strata`"
            )
        return status

    def state(self) -> State:
        state = {"strata": pack([self.position, self._alone, sorted(self._seen), self._too_many])}
        for number, scorer in enumerate(self._parts.values()):
            state |= nest(str(number), scorer.state())
        return state

    def restore(self, state: State) -> None:
        self.position, strata, seen, self._too_many = unpack(state["strata"])
        self._seen, self._parts = set(seen), {}
        self._watch(strata)
        for number, scorer in enumerate(self._parts.values()):
            scorer.restore(part(str(number), state))
