"""Keeps the account of each alarm on a map, from the monitor's ledgers.

Detecting and describing are different jobs. A detector says where the last few periods are
unusual. The account says where the whole outbreak is, and lasts for as long as that does.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from core.accounts import course
from core.accounts.course import Series
from core.accounts.ledger import Ledger, Ledgers
from core.accounts.survey import Survey, Surveyor
from core.numerics.arrays import Flags, Ints
from core.plans.area_plan import AreaPlan
from core.plans.series_plan import SeriesPlan
from core.results.clusters import NO_REGION, Excess, totals
from core.results.episodes import AROUND_ONE, Episode, Episodes, Footprint
from core.results.overall import AffectedPlace, Overall
from core.streams import calendar
from core.streams.calendar import DAYS_IN

GOES_ON = 2.0
"""The evidence by which an outbreak goes on in a step that does not exceed."""
STILL_RAISED, LINGERING = 1.3, 0.1
"""One lingers while it has this risk, and this share of its mean excess in a period."""
SETTLING_DAYS, CALM_DAYS, AS_HIGH = 182, 84, 0.7
"""A rise is the new level once it has lasted the first time, has surprised no step in the second,
and keeps this share of its height."""
LASTING_DAYS = 28
"""That is enough for one that is too slight to go on."""


class AreaAccounts:
    """Has no state but that of the alarms and the ledgers."""

    def __init__(
        self, plan: AreaPlan | SeriesPlan, episodes: Episodes, strata: list[str] | None
    ) -> None:
        """`strata` are those that the monitor lists."""
        assert plan.config.zones
        self._plan, self._episodes, self._stream = plan, episodes, plan.stream
        self._ids = (*(plan.map.ids if plan.map else ()), NO_REGION)
        self._index = {name: at for at, name in enumerate(self._ids)}
        self._limit = plan.detector.case_limit if isinstance(plan, SeriesPlan) else None
        self._surveyor = Surveyor(plan.map, plan.config.zones) if plan.map else None
        self._strata = strata
        self._ledgers: Ledgers = {}
        self._is_idle = False

    def follow(self, ledgers: Ledgers, position: int, is_provisional: bool) -> None:
        """After a step's clusters have joined their alarms."""
        episodes, self._ledgers = self._episodes, ledgers
        if self._is_idle and not episodes.open:
            return
        own = [self._regions(episode.overall) for episode in episodes.open]
        smallest = np.full(len(self._ids), len(self._ids))
        for regions in sorted(own, key=len, reverse=True):
            smallest[regions] = len(regions)
        over = set()
        for episode, regions in zip(episodes.open, own, strict=True):
            is_other = AROUND_ONE * smallest <= len(regions)
            if self._tell(episode, regions, is_other, position, is_provisional):
                over.add(id(episode))
        episodes.close(position, lambda episode: id(episode) in over)
        episodes.open = [episode for episode in episodes.open if not self._is_no_rise(episode)]
        self._merge(position, is_provisional)
        struck = np.zeros(len(self._ids), np.bool_)
        for episode in episodes.open:
            if self._surveyor and NO_REGION not in (named := episodes.place(episode).regions):
                struck[self._surveyor.around(named)] = True  # where it may be spreading unnoticed
            else:
                struck[-1] = True
        starts = {self._stream.period_at(episode.since) for episode in episodes.open}
        for ledger in ledgers.values():
            ledger.follow(starts, struck[: ledger.regions])
        self._is_idle = not episodes.open

    def _is_no_rise(self, episode: Episode) -> bool:
        """Whether a new one stands out only because the rest of the map has fallen."""
        told, cluster = episode.overall, episode.cluster
        is_new = episode.first_step == calendar.label(
            self._ledgers[self._stratum()].period, self._plan.period
        )
        return (
            is_new
            and told["observed"] <= told["expected"]
            and cluster["observed"] > cluster["expected"]
        )

    def _regions(self, excess: Excess) -> Ints:
        return self._positions(excess["regions"] or [NO_REGION])

    def _positions(self, names: Collection[str]) -> Ints:
        return np.fromiter(map(self._index.__getitem__, names), np.int64, len(names))

    def _stratum(self, excess: Excess | None = None) -> str | None:
        """That of its ledger."""
        own = excess.get("stratum") if excess else None
        return own or next(iter(self._ledgers))

    def _tell(
        self, episode: Episode, own: Ints, is_other: Flags, position: int, is_provisional: bool
    ) -> bool:
        """Bring its account up to this step. Returns whether it has ended."""
        ledger = self._ledgers[self._stratum(episode.overall)]
        series = Series.of(ledger, own if is_other[own].all() else own[~is_other[own]])
        label = calendar.label(ledger.period, self._plan.period)
        is_new = episode.first_step == label
        if episode.last == position or self._goes_on(episode, series, position):
            episode.extend(position, label, self._stream.time_at(ledger.period))
            self._recount(episode, own, is_other, is_new)
        span = {1: 7, 7: 2}.get(int(DAYS_IN[self._plan.period]), 1)
        trend = "growing" if is_new else series.trend(span, is_provisional)
        episode.overall = {**episode.overall, "trend": trend}
        if is_provisional or not (ending := self._ending(episode, series, position)):
            return False
        episode.overall["trend"] = "falling"
        if ending == "new_level":
            episode.overall["trend"], episode.overall["new_level"] = "steady", True
        for its in self._ledgers.values():
            its.told_until[own] = self._stream.period_at(episode.until)
        return True

    def _goes_on(self, episode: Episode, series: Series, position: int) -> bool:
        """By a CUSUM of the evidence since it last did. If it has stayed well above the ordinary
        for as long as can be waited, it goes on at a lower level."""
        if self._limit or not series.expected[0]:
            return False
        evidence = series.evidence(episode.edge).item(0)
        episode.rise = max(episode.rise + evidence, 0)
        lull = position - episode.last
        if lull >= len(series.expected) and self._lingers(episode, series, lull):
            episode.edge = max(episode.edge**0.5, course.SLIGHTEST)
            return bool(series.evidence(course.SLIGHTEST).sum() > GOES_ON)
        return evidence > 0 and episode.rise > GOES_ON

    def _lingers(self, episode: Episode, series: Series, lull: int) -> bool:
        told = episode.overall
        periods = self._stream.period_at(episode.until) - self._stream.period_at(episode.since) + 1
        excess = (series.observed - series.expected)[:lull].mean()
        pace = (told["observed"] - told["expected"]) / periods
        return bool(series.risk(lull) > STILL_RAISED and excess > LINGERING * pace)

    def _ending(self, episode: Episode, series: Series, position: int) -> str | None:
        """A long outbreak has lulls. It is given up to three times as long to go on, and while
        its cases are still raised, as long as it has lasted. After a year, the next
        rise is the next season's."""
        quiet, told, unit = self._plan.resolve_after, episode.overall, self._plan.period
        lull = position - episode.last - episode.waited
        if self._limit:
            return "over" if lull >= quiet else None
        last = self._stream.period_at(episode.until)
        age, rise = last - self._stream.period_at(episode.since), told["relative_risk"] or 1e9
        calm, days = position - episode.stirred, DAYS_IN[unit]
        if not lull and min(calm / max(CALM_DAYS / days, 4), age * days / SETTLING_DAYS) >= 1:
            is_level = series.risk(calm) - 1 >= AS_HIGH * (rise - 1) or age * days > 2 * 365
            return "new_level" if is_level else None
        patience = min(age // 4, 3 * quiet)
        if lull and self._lingers(episode, series, lull):
            patience = min(age, len(series.expected))
        if lull < max(quiet, min(patience, CALM_DAYS // days) * (age * days < 365)):
            return None
        has_lasted = age >= max(LASTING_DAYS / days, 4) and 1 < rise < course.SLIGHTEST
        return (
            "new_level" if has_lasted and series.risk(lull) - 1 >= AS_HIGH * (rise - 1) else "over"
        )

    def _recount(self, episode: Episode, own: Ints, is_other: Flags, is_new: bool) -> None:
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
            survey = self._surveyor.survey(episode, named, ledger, start, is_other)
            start = Series.of(ledger, survey.regions).start(ledger, survey.regions, start, is_new)
        else:  # with no expectation, it is wherever its clusters have been
            regions = np.sort(self._positions(episode.footprint.regions))
            survey = Survey(regions, np.minimum(ledger.since(start)[0, regions], 1.0))
        episode.since = self._stream.time_at(start)
        told = episode.overall = self._account(episode, stratum, survey)
        if episode.cluster["end"] == told["end"]:
            episode.edge = max(episode.edge, course.edge_risk(told["observed"], told["expected"]))
        episode.footprint.regions.update(told["regions"])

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
        account: Overall = {
            "regions": sorted(place["region"] for place in listed),
            **totals(*span, observed.sum(), expected.sum()),
            "places": listed,
            "trend": episode.overall["trend"],
        }
        if map_ and len(survey.regions) == len(map_) > 1:
            account["whole_map"] = True
        if stratum:
            account["stratum"] = stratum
        elif self._strata:
            account["strata"] = self._strata
        if self._limit:
            account["case_limit"] = self._limit
        if episode.peak.get("likely_backlog"):
            account["likely_backlog"] = True
        return account

    def _merge(self, position: int, is_provisional: bool) -> None:
        """Alarms that have turned out to hold the same cases. Reports that are still coming in
        join none that people already know of."""
        holders: dict[str, list[Episode]] = defaultdict(list)
        label = calendar.label(self._ledgers[self._stratum()].period, self._plan.period)
        for younger in [*self._episodes.open] if len(self._episodes.open) > 1 else ():
            regions, kept = younger.overall["regions"], younger
            if not is_provisional or younger.first_step == label:
                for older in {id(e): e for region in regions for e in holders[region]}.values():
                    if position in (older.last, younger.last) and self._are_one(older, younger):
                        self._absorb(kept := older, younger)
                        break
            for region in regions:
                holders[region].append(kept)

    def _are_one(self, older: Episode, younger: Episode) -> bool:
        """Whether their shared regions have half the excess of either. A far wider one takes in
        an older one only if that has half of its excess, and one that began within it never."""
        start = self._stream.period_at(max(older.since, younger.since))
        sums = self._ledgers[self._stratum(older.overall)].since(start)
        a, b = (Footprint(set(episode.overall["regions"])) for episode in (older, younger))
        one, other, shared = (
            np.subtract(*sums[:, self._positions(sorted(regions))].sum(axis=1))
            for regions in (a.regions, b.regions, a.regions & b.regions)
        )
        if not (a.is_of_other_scale(b) or b.lies_within(older.overall)):
            return bool(2 * shared >= min(one, other))
        is_as_old = younger.since <= older.since
        return bool(
            (len(b.regions) > len(a.regions) or is_as_old) and 2 * shared >= max(one, other)
        )

    def _absorb(self, older: Episode, younger: Episode) -> None:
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
