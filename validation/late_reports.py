"""The recommended monitor on a feed whose reports come late, stepped anew each day."""

from copy import copy
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import scipy

from core.calibration.result import remembering
from core.monitors.periods import PeriodMonitor
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY
from core.streams.cells import Cells
from core.streams.settings import StreamConfig
from validation.feeds import CountFeed, uneven_map
from validation.report import on_all_cores, table

STREAM = StreamConfig(kind="counts", map="m", period="day")
FIRST = date(2001, 1, 1).toordinal()
DELAYS = {
    "all at once": {0: 1},
    "25%, 55%, 69%": {0: 0.25, 1: 0.42, 3: 0.55, 7: 0.69, 14: 0.83, 21: 0.89, 35: 1},
    "1%, 28%, 82%": {0: 0.01, 3: 0.28, 7: 0.82, 14: 0.97, 21: 1},
}
"""The share that is reported after so many days. The second is of German hospital admissions,
and the third of Ebola in Sierra Leone."""
LEARNING, LONGEST_RISE, SETTLING = 150, 14, 35
SEEDS, OUTBREAKS, QUIET_DAYS = range(11, 19), 64, 600
"""Each seed has another season. None of them chose a setting."""
CALIBRATOR = remembering()


class Live:
    """A monitor that is brought up to date each day, from the last step that cannot change."""

    def __init__(self, plan, calibrator, shares):
        self.plan, self.calibrator = plan, calibrator
        self.chances = np.diff(
            np.interp(range(max(shares) + 1), [*shares], [*shares.values()]), prepend=0
        )
        self.settled = self._monitor()
        self.reports = []
        """For each day, the cases by region and delay."""

    def _monitor(self):
        return PeriodMonitor(self.plan.config, STREAM, self.plan.map)

    def add(self, counts, random):
        self.reports.append(random.multinomial(counts.astype(int), self.chances))
        if len(self.reports) - self.settled.position >= len(self.chances):
            self._step(self.settled)

    def _step(self, monitor):
        day = monitor.position
        age = len(self.reports) - 1 - day
        known = self.reports[day][:, : age + 1]
        regions, delays = known.nonzero()
        columns = regions.tolist(), known[regions, delays].tolist(), (FIRST + day + delays).tolist()
        arrivals = [(region, "", "", cases, on) for region, cases, on in zip(*columns, strict=True)]
        cells = Cells.whole(FIRST + day, known.sum(1).astype(float))
        if self.plan.config.late_reports:
            cells = replace(cells, arrivals=arrivals, age=age)
        return monitor.step(cells, self.calibrator)

    def alarms(self):
        monitor = self._monitor()
        monitor.restore(self.settled.state())
        while monitor.position < len(self.reports):
            self._step(monitor)
        return monitor.episodes.all()

    def branch(self):
        twin = copy(self)
        twin.reports, twin.settled = [*self.reports], self._monitor()
        twin.settled.restore(self.settled.state())
        return twin


class Trial(NamedTuple):
    """100 uneven regions with 3 cases a day each, dispersion 10, weekdays and a season."""

    delays: str
    late_reports: bool
    seed: int
    threshold: dict

    def begin(self, days):
        map_, random = uneven_map(100), np.random.default_rng([self.seed, 0])
        config = MonitorConfig(late_reports=self.late_reports, threshold=self.threshold)
        plan = AreaPlan(config.filled(STREAM, map_), STREAM, map_)
        means, counts = CountFeed(100, 3, 10).draw(map_, LEARNING + days, random)
        live = Live(plan, CALIBRATOR, DELAYS[self.delays])
        for row in counts[:LEARNING]:
            live.add(row, random)
        return live, means[LEARNING:], counts[LEARNING:], random

    def days_to_alarm(self, outbreaks):
        """After the first day of a threefold rise in five neighbours; 14 for one that is missed."""
        live, means, counts, random = self.begin(3 * outbreaks + LONGEST_RISE + 1)
        map_, found = live.plan.map, []
        for number in range(outbreaks):
            own = np.random.default_rng([self.seed, 1, number])
            centre = map_.points[own.integers(len(map_))]
            struck = np.argsort(np.linalg.norm(map_.points - centre, axis=1))[:5]
            names = {map_.ids[region] for region in struck}
            rises = own.negative_binomial(10, 10 / (10 + 3 * means[3 * number :, struck]))
            twin = live.branch()
            for day in range(LONGEST_RISE + 1):
                row = counts[3 * number + day].copy()
                row[struck] = rises[day]
                twin.add(row, own)
                begun = STREAM.time_at(FIRST + len(live.reports))
                if any(e.until >= begun and names & {*e.cluster["regions"]} for e in twin.alarms()):
                    break
            found.append(day)
            for row in counts[3 * number : 3 * number + 3]:
                live.add(row, random)
        return found

    def false_alarms(self, days):
        """The alarms that were ever open, and all that ever stood, even if only once they were
        over. Each is counted once. The last weeks are left out, since their reports are not in."""
        live, _, counts, random = self.begin(days + SETTLING)
        seen = []
        for row in counts:
            live.add(row, random)
            for new in live.alarms():
                same = [entry for entry in seen if _overlap(entry["episode"], new)]
                seen += [] if same else [{"first": new.until, "open": False}]
                entry = same[0] if same else seen[-1]
                entry.update(episode=new, open=entry["open"] or new.closed_at is None)
        begins = STREAM.time_at(FIRST + LEARNING)
        counted = [entry for entry in seen if 0 <= entry["first"] - begins < days * DAY]
        return sum(entry["open"] for entry in counted), len(counted)


def _overlap(old, new):
    at_once = old.since <= new.until and new.since <= old.until
    return at_once and old.footprint.touches(new.footprint)


def _delay_row(delays):
    cells = []
    for late_reports in (False, True) if len(DELAYS[delays]) > 1 else (False,):
        trials = (Trial(delays, late_reports, seed, {}) for seed in SEEDS)
        days = [day for trial in trials for day in trial.days_to_alarm(OUTBREAKS // len(SEEDS))]
        cells.append(f"{np.mean(days):.2f} ± {scipy.stats.sem(days):.2f}")
    return [delays, cells[0], cells[-1]]


def days_to_alarm():
    headings = ["reported on the day, by day 3, by day 7", "`late_reports` false", "true"]
    return table(headings, on_all_cores(_delay_row, DELAYS))


def _false_alarms(trial):
    return trial.false_alarms(QUIET_DAYS)


def false_alarms():
    """The same counts in each row. A promise of 30 days gives enough alarms to compare."""
    rows = []
    for delays, late_reports in ("all at once", False), ("25%, 55%, 69%", True):
        trials = [
            Trial(delays, late_reports, seed, {"false_alarm_every": 30}) for seed in SEEDS[:2]
        ]
        rows.append([delays, *np.sum(on_all_cores(_false_alarms, trials), axis=0).tolist()])
    return table(["reports", "alarms that were ever open", "with those found when over"], rows)


SECTIONS = {"late_delay": days_to_alarm, "late_false_alarms": false_alarms}
