"""Keeps the account of each alarm on a map, from the monitor's ledgers.

Detecting and describing are different jobs. A detector says where the last few periods are
unusual. The account says where the whole outbreak is, and lasts for as long as that does.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import numpy as np

from core.accounts.course import Series
from core.accounts.lasting import Lasting
from core.accounts.ledger import Ledgers
from core.accounts.survey import Others, Survey, Surveyor
from core.numerics.arrays import Ints
from core.plans.area_plan import AreaPlan
from core.plans.series_plan import SeriesPlan
from core.results import overall
from core.results.clusters import NO_REGION, Excess, Place, totals
from core.results.episodes import Episode, Episodes
from core.results.footprints import AROUND_ONE, Footprint
from core.results.overall import AffectedPlace, Overall
from core.streams import calendar

EPIDEMIC = 10
"""From this risk on, nearly every case in an outbreak's place is one of its own."""


class AreaAccounts:
    """Has no state but that of the alarms and the ledgers."""

    def __init__(
        self, plan: AreaPlan | SeriesPlan, episodes: Episodes, strata: list[str] | None
    ) -> None:
        """`strata` are those that the monitor lists."""
        assert plan.config.zones
        self._plan, self._episodes, self._stream = plan, episodes, plan.stream
        self._ids = (*(plan.map.ids if plan.map else ()), NO_REGION)
        self._limit = plan.detector.case_limit if isinstance(plan, SeriesPlan) else None
        is_relative = isinstance(plan, AreaPlan) and plan.is_relative
        self._surveyor = Surveyor(plan.map, plan.config.zones, is_relative) if plan.map else None
        self._strata = strata
        self._ledgers: Ledgers = {}
        self._others: dict[int, Others] = {}
        """In the present step, by each open alarm's `id`."""
        self._is_idle = False

    @cached_property
    def _index(self) -> dict[str, int]:
        """A monitor is built anew for each pass, and most passes have no alarm."""
        return {name: at for at, name in enumerate(self._ids)}

    def follow(self, ledgers: Ledgers, lasting: Lasting) -> None:
        """After a step's clusters have joined their alarms."""
        episodes, self._ledgers = self._episodes, ledgers
        if self._is_idle and not episodes.open:
            return
        own = [self._regions(episode.overall) for episode in episodes.open]
        smallest, widest = np.full(len(self._ids), len(self._ids)), np.zeros(len(self._ids))
        holders = np.zeros(len(self._ids), np.int64)
        for number, regions in sorted(enumerate(own), key=lambda pair: len(pair[1])):
            smallest[regions] = np.minimum(smallest[regions], len(regions))
            widest[regions], holders[regions] = len(regions), number
        over, self._others = set(), {}
        for episode, regions in zip(episodes.open, own, strict=True):
            near = self._near(episode)
            at = near[widest[near].argmax()]
            around = own[holders[at]] if widest[at] >= AROUND_ONE * len(regions) else None
            others = self._others[id(episode)] = Others(
                smallest <= len(regions) // AROUND_ONE, around
            )
            if self._tell(episode, regions, others, lasting):
                over.add(id(episode))
        episodes.close(lasting.position, lambda episode: id(episode) in over)
        is_alone = len(episodes.open) == 1
        episodes.open = [e for e in episodes.open if not lasting.is_no_rise(e, is_alone)]
        self._merge(lasting)
        struck = np.zeros(len(self._ids), np.bool_)
        for episode in episodes.open:
            struck[self._near(episode)] = True  # where it may be spreading unnoticed
        starts = {self._stream.period_at(episode.since) for episode in episodes.open}
        for ledger in ledgers.values():
            ledger.follow(starts, struck[: ledger.regions])
        self._is_idle = not episodes.open

    def _near(self, episode: Episode) -> Ints:
        """Its place, and the regions that border on it."""
        named = self._episodes.place(episode).regions
        if self._surveyor and named and NO_REGION not in named:
            return np.sort(self._surveyor.around(named))
        return self._positions([NO_REGION])

    def _regions(self, excess: Excess) -> Ints:
        if len(excess["regions"]) == len(self._ids) - 1 > 0:
            return np.arange(len(self._ids) - 1)
        return self._positions(excess["regions"] or [NO_REGION])

    def _positions(self, names: Collection[str]) -> Ints:
        return np.fromiter(map(self._index.__getitem__, names), np.int64, len(names))

    def _stratum(self, excess: Excess | None = None) -> str | None:
        """That of its ledger."""
        own = excess.get("stratum") if excess else None
        return own or next(iter(self._ledgers))

    def _tell(self, episode: Episode, own: Ints, others: Others, lasting: Lasting) -> bool:
        """Bring its account up to this step. Returns whether it has ended."""
        ledger = self._ledgers[self._stratum(episode.overall)]
        is_other = others.within[own]
        if is_other.any() and not is_other.all():
            series = Series.of(ledger, own[~is_other], own[is_other])
        else:
            series = Series.of(ledger, own)
        if lasting.extends(episode, series):
            self._recount(episode, own, others, lasting.is_new(episode))
        if has_ended := lasting.ends(episode, series):
            for its in self._ledgers.values():
                its.told_until[own] = self._stream.period_at(episode.until)
        return has_ended

    def _recount(self, episode: Episode, own: Ints, others: Others, is_new: bool) -> None:
        """Its stratum, its regions and its start, from all its cases so far."""
        start, stratum = self._stream.period_at(episode.since), self._stratum(episode.peak)
        if (
            not is_new
            and self._ledgers[stratum].since(start)[0, own].sum() < episode.overall["observed"]
        ):
            stratum = self._stratum(episode.overall)
        ledger = self._ledgers[stratum]
        if is_new:
            start = max(start, ledger.period - ledger.length + 1)
        if self._surveyor and own[0] < len(self._ids) - 1 and ledger.since(start)[1, own].any():
            named = self._episodes.place(episode).regions
            survey = self._surveyor.survey(episode, named, ledger, start, others)
            ended = np.sort(ledger.told_until[survey.regions]).item(len(survey.regions) // 2)
            if others.around is not None:  # the earlier cases are the wider outbreak's
                ended = max(ended, start - 1)
            start = Series.of(ledger, survey.regions).start(ledger.period, start, ended, is_new)
        else:  # with no expectation, it is wherever its clusters have been
            regions = np.sort(self._positions(episode.footprint.regions))
            survey = Survey(regions, np.minimum(ledger.since(start)[0, regions], 1.0))
        episode.since = self._stream.time_at(start)
        episode.overall = self._account(episode, stratum, survey)
        # A far wider cluster has had its say, and would else draw the rises around it to this one.
        most = AROUND_ONE * len(survey.regions)
        episode.lately = [seen for seen in episode.lately if len(seen[1].regions) <= most]

    def _account(self, episode: Episode, stratum: str | None, survey: Survey) -> Overall:
        ledger, unit, map_ = self._ledgers[stratum], self._plan.period, self._plan.map
        start = self._stream.period_at(episode.since)
        observed, expected = ledger.since(start)[:, survey.regions]
        order = np.argsort(expected - observed, kind="stable")
        columns = (
            survey.regions,
            observed.round().astype(np.int64),
            expected,
            survey.probabilities.round(3),
        )
        listed: list[AffectedPlace] = [
            {"region": name, "observed": cases, "expected": mean, "probability": probability}
            for region, cases, mean, probability in zip(
                *(c[order].tolist() for c in columns), strict=True
            )
            if (name := self._ids[region]) and (cases or mean or not (map_ and map_.lives))
        ]
        span = calendar.label(start, unit), calendar.label(ledger.period, unit)
        where: Place = {"regions": sorted([place["region"] for place in listed])}
        figures = totals(*span, observed.sum(), expected.sum())
        account = overall.account(where, figures, listed, episode.overall["trend"])
        if map_ and len(survey.regions) == len(map_) > 1:
            account["whole_map"] = True
        if stratum:
            account["stratum"] = stratum
        elif self._strata:
            account["strata"] = self._strata
        if self._limit:
            account["case_limit"] = self._limit
        cluster = episode.cluster
        is_same = all(
            cluster.get(name) == account.get(name) for name in ("start", "end", "regions")
        )
        if is_same and "upper_bound" in cluster:
            account["upper_bound"] = cluster["upper_bound"]
        if episode.peak.get("likely_backlog"):
            account["likely_backlog"] = True
        return account

    def _merge(self, lasting: Lasting) -> None:
        """Alarms that have turned out to hold the same cases."""
        holders: dict[str, list[Episode]] = defaultdict(list)
        for younger in [*self._episodes.open] if len(self._episodes.open) > 1 else ():
            regions, kept = younger.overall["regions"], younger
            for older in {id(e): e for region in regions for e in holders[region]}.values():
                if lasting.may_merge(older, younger) and self._are_one(older, younger):
                    self._absorb(kept := older, younger, lasting)
                    break
            for region in regions:
                holders[region].append(kept)

    def _are_one(self, older: Episode, younger: Episode) -> bool:
        """Whether their shared regions have half the excess of either, or of each if one is far
        the wider. One that began within another is part of it only if that is an epidemic."""
        start = self._stream.period_at(max(older.since, younger.since))
        sums = self._ledgers[self._stratum(older.overall)].since(start)
        a, b = (Footprint(set(episode.overall["regions"])) for episode in (older, younger))
        # Beyond a wider outbreak that both lie in, or the excess would be that one's.
        others, level = self._others[id(younger)], 1.0
        if others.around is not None and len(others.around) >= AROUND_ONE * len(a.regions):
            level = max(others.risk_around(sums, self._regions(younger.overall)), 1)
        one, other, shared = (
            sums[:, self._positions(sorted(regions))].sum(axis=1) @ (1, -level)
            for regions in (a.regions, b.regions, a.regions & b.regions)
        )
        if not (a.is_of_other_scale(b) or b.lies_within(older.overall)):
            return bool(2 * shared >= min(one, other))
        is_steep = older.overall["observed"] >= EPIDEMIC * older.overall["expected"]
        may_join = len(b.regions) > len(a.regions) or younger.since <= older.since or is_steep
        return bool(may_join and 2 * shared >= max(one, other))

    def _absorb(self, older: Episode, younger: Episode, lasting: Lasting) -> None:
        """With the regions of both, if people have been told of both."""
        if lasting.is_new(younger):
            younger.since = older.since
            self._episodes.merge(older, younger)
            wider = max(older, younger, key=lambda episode: len(episode.overall["regions"]))
            others = self._others[id(older)]._replace(around=self._others[id(wider)].around)
            self._recount(older, self._regions(older.overall), others, False)
            return
        chances = np.full(len(self._ids), -1.0)
        for place in (*older.overall["places"], *younger.overall["places"]):
            at = self._index[place["region"]]
            chances[at] = max(chances[at], place["probability"])
        is_same = older.overall.get("stratum") == younger.overall.get("stratum")
        self._episodes.merge(older, younger)
        survey = Survey(np.flatnonzero(chances >= 0), chances[chances >= 0])
        older.overall = self._account(
            older, self._stratum(older.overall if is_same else None), survey
        )
