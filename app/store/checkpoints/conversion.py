"""A state of the format before, for a monitor whose observations cannot rebuild it.

Arrays that the present format does not have are left in, since restoring ignores them.
"""

from typing import Any

import numpy as np

from core.calibration.area import AreaThreshold
from core.calibration.budget import Budget
from core.detectors.kernels.cylinder_cells import FIELDS
from core.monitors.passes import Pass, PeriodPass
from core.numerics.arrays import Floats, State, nest, pack, part, sums_by, unpack
from core.plans.area_plan import AreaPlan
from core.reporting import senders
from core.reporting.model import Reporting
from core.results.overall import of_cluster
from core.streams import calendar

FORMAT = 2
"""The one that it converts."""
_EPISODES = "alarming.episodes.open"


def converted(old: State, run: Pass, position: int) -> State:
    """`position` is the number of steps after which it was saved."""
    episodes = [
        episode | {"overall": of_cluster(episode["cluster"]), "stirred": episode["last"]}
        for episode in unpack(old[_EPISODES])
    ]
    if not isinstance(run, PeriodPass):
        blank = run.monitor.state()
        added = {name: blank[name] for name in blank if name.startswith(("accounts", "memory"))}
        run.monitor.restore(old | added | {_EPISODES: pack(episodes)})
        run.monitor.begin_accounts()
        return run.monitor.state()
    assert run.extent
    plan = run.monitor.scorer.plan
    last, state = plan.stream.period_at(run.extent[0]) + position - 1, dict(old)
    ledger = nest("ledger", _ledger(run, episodes, last))
    state[_EPISODES] = pack(episodes)
    for prefix in {f"{name.partition('.')[0]}." for name in old if name[0].isdigit()} or {""}:
        own = {name.removeprefix(prefix): old[name] for name in old if name.startswith(prefix)}
        added = ledger | (_area(own, plan, last) if isinstance(plan, AreaPlan) else {})
        state |= {prefix + name: array for name, array in added.items()}
    if isinstance(plan, AreaPlan) and plan.detector.learns_variance:
        # The record's strengths were weighted by size, and cannot be unweighted. They do not
        # deafen it, since the budget leaves out the overwhelming and never rises above them.
        state |= nest("alarming.budget", Budget(None, run.monitor.alarming.record).state())
    return state


def _ledger(run: PeriodPass, episodes: list[dict[str, Any]], last: int) -> State:
    """Of an open alarm's cases only its latest cluster is known, so its account begins there."""
    stream, map_ = run.monitor.scorer.plan.stream, run.monitor.scorer.plan.map
    ledger = next(iter(run.monitor.scorer.ledgers.values()))
    ledger.period = last
    state = ledger.state()
    for episode in episodes:
        cluster = episode["cluster"]
        start = calendar.period_labelled(cluster["start"], stream.unit)
        episode["since"] = stream.time_at(start)
        columns = [map_.index[region] for region in cluster.get("regions", ()) if map_] or [-1]
        before = state.setdefault(f"before.{start}", np.zeros((2, ledger.regions)))
        before[:, columns] = np.array([[-cluster["observed"]], [-cluster["expected"]]]) / len(
            columns
        )
    return state


def _area(old: State, plan: AreaPlan, last: int) -> State:
    """The arrays that differ. `last` is the period of its last step."""
    regions = len(old["baseline.held"])
    reporting = Reporting(
        regions, plan.period, plan.baseline.learns, plan.baseline.model.forecasts
    ).state()
    reporting |= nest("delays", part("completeness", old))
    cases, fitted = _latest(part("baseline.history", old))
    forecasts = reporting["forecasts"]
    for age, row in enumerate(fitted[: len(forecasts)]):
        forecasts[(last - age) % len(forecasts)] = row
    known = _senders(old, cases, fitted, plan, len(reporting["senders.table"]))
    state = nest("baseline.reporting", reporting | nest("senders", known))
    state |= {"counters": old["counters"][:3], "repaid_at": np.full(regions, -1)}
    state |= nest("threshold", AreaThreshold(plan).state())
    if "sites" in old:
        state |= {"areas": np.full(len(old["periods"]), -1), "names": pack([])}
    if plan.baseline.model.forecasts:
        state |= nest("baseline.model", _seasonal(part("baseline.model", old), plan))
    if plan.detector.learns_variance:
        cells = old["detector.cells"][:, :FIELDS]
        return state | {"detector.cells": cells, "detector.steps": old["detector.steps"].repeat(2)}
    return state | nest("threshold", part("threshold", old))


def _seasonal(old: State, plan: AreaPlan) -> State:
    """Without the clues of the shares, and the effect on the total, that are no longer used."""
    clues, owed = [0, 1, 2, 7, 8], 5
    return {
        "periods": np.delete(old["periods"], 3 + owed, axis=1),
        "shares.cases": np.delete(old["shares.cases"], [3, 4], axis=0),
        "shares.expected": np.delete(old["shares.expected"], [3, 4], axis=0),
        "shares.powers": old["shares.powers"][clues],
        "shares.information": old["shares.information"][np.ix_(clues, clues)],
        "total.means": np.delete(old["total.means"], owed, axis=1),
        "total.covariances": np.delete(np.delete(old["total.covariances"], owed, 1), owed, 2),
        "total.recent": old["total.recent"][[0, 2]],
        "total.misses": np.zeros((3, 7 * (plan.period == "day"))),
    }


def _latest(history: State) -> tuple[Floats, Floats]:
    """The cases of the last periods and what was expected of them, newest first."""
    steps, size = int(history["steps"]), len(history["cases"])
    rows = (steps - 1 - np.arange(min(steps, size))) % size
    return history["cases"][rows], np.abs(history["fitted"][rows])


def _senders(old: State, cases: Floats, fitted: Floats, plan: AreaPlan, fields: int) -> State:
    """Each with its usual part of its region, and with the gap that it is in.

    Without these, the first backlog would be an outbreak, and all but the first to report new.
    """
    pairs, usual, gaps = (old[f"baseline.silence.{name}"] for name in ("pairs", "usual", "gaps"))
    if "sites" in old:  # cases with no map have no rows, so no sender was followed
        regions = np.flatnonzero(np.nansum(cases, axis=0))
        pairs, gaps = regions | senders._hash(""), np.zeros_like(regions)
        usual = fitted[:, regions].sum(axis=0) / max(len(fitted), 1)
    regions, usual = pairs & senders._LAST, usual.astype(np.float64) + 1e-9
    weights = usual / sums_by(regions, usual, 0)[regions]
    # Only the lack of a row was a gap. Now a count of 0 is one too.
    gaps = np.maximum(gaps, np.cumprod(cases == 0, axis=0).sum(axis=0)[regions])
    levels = weights * fitted[:, regions]

    wholes = np.unique(np.append(pairs | senders._LAST, -1))
    members = (wholes[:, None] == pairs | senders._LAST) | (wholes[:, None] == -1)
    keys = np.append(pairs, wholes)
    usual, levels = np.append(usual, members @ usual), np.hstack([levels, levels @ members.T])
    gaps = np.append(gaps, [min(gaps[its], default=0) for its in members])
    ages = np.arange(len(levels))[:, None]
    missed, excess = levels * (ages < gaps), max(float(old["baseline.excess"]), 1e-9)
    surprises = np.log1p(np.minimum(missed, usual) * excess) / excess - senders.ORDINARY

    table = np.zeros((fields, len(keys)), np.float32)
    table[senders._WEIGHT, : len(pairs)] = weights
    table[senders._LATELY], table[senders._GAP] = usual, gaps
    table[senders._SURPRISE] = np.maximum(surprises, 0).sum(axis=0)
    table[senders._OWED] = missed[: senders.spans(plan.period).backlog].sum(axis=0)
    order = np.argsort(keys)
    return {"keys": keys[order], "table": table.take(order, axis=1)}
