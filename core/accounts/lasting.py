"""How long an alarm lasts: as long as its outbreak, whether or not its steps exceed."""

from typing import Literal

from core.accounts.course import SLIGHTEST, Series, edge_risk
from core.results.clusters import Excess
from core.results.episodes import Episode
from core.streams import calendar
from core.streams.calendar import DAYS_IN
from core.streams.settings import StreamConfig

GOES_ON = 2.0
"""The evidence by which an outbreak goes on in a step that does not exceed."""
OWN_SHARE = 0.4
"""Of its cluster's excess, which a new outbreak must hold beside others."""
STILL_RAISED, LINGERING = 1.3, 0.1
"""One lingers while it has this risk, and this share of its mean excess in a period."""
SETTLING_DAYS, CALM_DAYS, AS_HIGH = 182, 84, 0.7
"""A rise is the new level once it has lasted the first time, has surprised no step in the second,
and keeps this share of its height."""
LASTING_DAYS = 28
"""That is enough for one that is too slight to go on."""


def _lies_in(cluster: Excess, account: Excess) -> bool:
    if "centre" in cluster:
        return cluster["radius"] <= account["radius"]
    return {*cluster["regions"]} <= {*account["regions"]}


class Lasting:
    """Judges the open alarms of one monitor in one step."""

    def __init__(
        self, stream: StreamConfig, quiet: int, period: int, position: int, is_provisional: bool
    ) -> None:
        """`quiet` is `resolve_after`, in periods."""
        self._stream, self._quiet, self._days = stream, quiet, DAYS_IN[stream.unit]
        self._period, self.position, self.is_provisional = period, position, is_provisional
        self._label = calendar.label(period, stream.unit)

    def is_new(self, episode: Episode) -> bool:
        return episode.first_step == self._label

    def is_no_rise(self, episode: Episode, is_alone: bool = True) -> bool:
        """Whether a new one stands out only because the rest of the map has fallen, or by the
        cases of other outbreaks: one that has just ended, or others on its whole map."""
        if not self.is_new(episode):
            return False
        told, found = (
            its["observed"] - its["expected"] for its in (episode.overall, episode.cluster)
        )
        is_echo = episode.cluster["start"] < episode.overall["start"]
        is_wide = "whole_map" in episode.cluster and not is_alone
        return found > 0 and told <= found * OWN_SHARE * (is_echo or is_wide)

    def may_merge(self, older: Episode, younger: Episode) -> bool:
        """Only in a step in which one of them goes on. Reports that are still coming in join none
        that people already know of."""
        is_settled = not self.is_provisional or self.is_new(younger)
        return is_settled and self.position in (older.last, younger.last)

    def extends(self, episode: Episode, series: Series) -> bool:
        """Take this step into the alarm if its outbreak goes on in it. Returns whether its account
        gains the period: a statistic stays high for a while after the cases have stopped."""
        exceeds = episode.last == self.position
        if not exceeds and not self._goes_on(episode, series):
            return False
        episode.extend(self.position, self._label, self._stream.time_at(self._period))
        told, cluster = episode.overall, episode.cluster
        has_moved = cluster["end"] == self._label and not _lies_in(cluster, told)
        is_raised = series.evidence(max(episode.edge, SLIGHTEST) ** 0.5)[0] > 0
        return bool(not exceeds or self.is_new(episode) or has_moved or is_raised)

    def ends(self, episode: Episode, series: Series) -> bool:
        """Once its account is up to date: note its trend, and whether it has ended, and how."""
        told = episode.overall = episode.overall.copy()
        if episode.cluster["end"] == self._label:
            episode.edge = max(episode.edge, edge_risk(told["observed"], told["expected"]))
        span = {1: 7, 7: 2}.get(int(self._days), 1)
        told["trend"] = series.trend(span, self.is_provisional)
        ending = None if self.is_provisional else self._ending(episode, series)
        if ending == "over":
            told["trend"] = "falling"
        elif ending:
            told["trend"], told["new_level"] = "steady", True
        return ending is not None

    def _age(self, episode: Episode) -> int:
        return self._stream.period_at(episode.until) - self._stream.period_at(episode.since)

    def _goes_on(self, episode: Episode, series: Series) -> bool:
        """By a CUSUM of the evidence since it last did. If it has lingered for as long as can be
        waited, it goes on at a lower level."""
        if not series.expected[0]:
            return False
        evidence, lull = series.evidence(episode.edge).item(0), self.position - episode.last
        episode.rise = max(episode.rise + evidence, 0)
        if lull >= len(series.expected) and self._lingers(episode, series, lull):
            episode.edge = max(episode.edge**0.5, SLIGHTEST)
            return bool(series.evidence(SLIGHTEST).sum() > GOES_ON)
        return evidence > 0 and episode.rise > GOES_ON

    def _lingers(self, episode: Episode, series: Series, lull: int) -> bool:
        told = episode.overall
        cases, mean = series.observed[:lull].sum(), series.expected[:lull].sum()
        excess = (cases + cases**0.5 - mean) / min(
            lull, len(series.expected)
        )  # as high as it may be
        pace = (told["observed"] - told["expected"]) / (self._age(episode) + 1)
        return bool(series.risk(lull) > STILL_RAISED and excess > LINGERING * pace)

    def _ending(self, episode: Episode, series: Series) -> Literal["over", "new_level"] | None:
        """A long outbreak has lulls. It is given up to three times as long to go on, and while it
        lingers, as long as it has lasted. After a year, the next rise is the next season's."""
        quiet, days, age = self._quiet, self._days, self._age(episode)
        lull = self.position - episode.last - episode.waited
        if (risk := episode.overall["relative_risk"]) is None:
            return "over" if lull >= quiet else None
        calm = self.position - episode.stirred
        if not lull and calm >= max(CALM_DAYS / days, 4) and age * days >= SETTLING_DAYS:
            is_level = series.risk(calm) - 1 >= AS_HIGH * (risk - 1) or age * days > 2 * 365
            return "new_level" if is_level else None
        patience = min(age + 1 if series.risk(lull) >= 2 else age // 4, 3 * quiet)
        if lull >= quiet and self._lingers(episode, series, lull):
            patience = min(age, len(series.expected))
        if lull < max(quiet, min(patience, CALM_DAYS // days) * (age * days < 365)):
            return None
        has_lasted = age >= max(LASTING_DAYS / days, 4) and 1 < risk < SLIGHTEST
        is_level = has_lasted and series.risk(lull) - 1 >= AS_HIGH * (risk - 1)
        return "new_level" if is_level else "over"
