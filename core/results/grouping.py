"""Keeping one record for each outbreak, as the alarms of a stream's monitors come and change.

A new alarm begins as an outbreak of its own, which then merges with any that proves to be the
same. So one rule serves for a second monitor, for new settings, and for corrections.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import product

from core.geography.maps import Map
from core.results.clusters import NO_REGION
from core.results.likeness import likeness, regions_under
from core.results.meetings import ANY_CIRCLE, Extent, meetings
from core.results.outbreaks import Outbreak
from core.results.reconciliation import Change, TrackedAlarm
from core.results.sizes import Size
from core.streams.calendar import BEFORE_ALL, DAY

TO_MERGE, TO_JOIN, TO_STAY = 1 / 2, 1 / 4, 1 / 8
"""The share of a wide alarm's excess that a local one must have: for two stored outbreaks to
become one, for a new alarm to join an outbreak, and for the wide one to stay in it."""
TWINS = 1 / 2
"""Two alarms of one monitor that are so alike count the same cases. They part at half of it."""


@dataclass(slots=True)
class Grouping:
    """Some of a stream's outbreaks, oldest first: all those that the changed alarms may meet."""

    outbreaks: list[Outbreak]
    map: Map | None
    new_id: Callable[[], str]
    touched: dict[str, Outbreak] = field(default_factory=dict)
    """Those whose alarms have changed."""
    merged: dict[str, Outbreak] = field(default_factory=dict)
    """By the id of each that is no more, the outbreak that absorbed it."""
    _founded: set[str] = field(default_factory=set)

    def take(self, changes: Sequence[Change]) -> None:
        """Those of one pass."""
        homes = {id_: outbreak for outbreak in self.outbreaks for id_ in outbreak.alarms}
        for alarm in (change.alarm for change in changes):
            home = homes[alarm.id] = homes.get(alarm.id) or self._found(alarm)
            home.alarms[alarm.id] = alarm
            self.touched[home.id] = home
        changed = {change.alarm.id for change in changes}
        for outbreak in [*self.touched.values()]:
            self._choose_lead(outbreak, changed)
            for alarm in self._strays(outbreak):
                homes[alarm.id] = self._found(outbreak.alarms.pop(alarm.id))
        for old, new in self._neighbours(self._founded):
            for alarm in self._displaced(old, new):
                homes[alarm.id] = self._found(old.alarms.pop(alarm.id))
                self.touched[old.id] = old
        for pair in self._candidates():
            one, other = map(self.survivor, pair)
            # Either may have merged since the pair was ranked.
            if one is not other and self._likeness(one, other):
                self._merge(one, other, changed)
        for change in changes:
            if change.part_of in homes:
                whole, part = (
                    self.survivor(homes[id_]) for id_ in (change.part_of, change.alarm.id)
                )
                if whole is not part and not part.standing:
                    self._merge(whole, part, changed)

    def _merge(self, one: Outbreak, other: Outbreak, changed: Collection[str]) -> None:
        """Into the first, unless only the second has been stored."""
        one, other = sorted((one, other), key=self._is_founded)
        one.absorb(other)
        self._choose_lead(one, changed)
        self.merged[other.id], self.touched[one.id] = one, one
        self.touched.pop(other.id, None)

    def survivor(self, outbreak: Outbreak) -> Outbreak:
        while outbreak.id in self.merged:
            outbreak = self.merged[outbreak.id]
        return outbreak

    def _is_founded(self, outbreak: Outbreak) -> bool:
        return outbreak.id in self._founded

    def _found(self, alarm: TrackedAlarm) -> Outbreak:
        outbreak = Outbreak.of(self.new_id(), alarm)
        self.outbreaks.append(outbreak)
        self.touched[outbreak.id] = outbreak
        self._founded.add(outbreak.id)
        return outbreak

    def _choose_lead(self, outbreak: Outbreak, changed: Collection[str]) -> None:
        """A rival must have just changed, since the other monitors may not have the data yet."""
        outbreak.choose_lead()
        account = outbreak.episode.overall
        outbreak.choose_lead(
            [
                alarm.id
                for alarm in outbreak.standing
                if alarm.id in changed and alarm.id != outbreak.lead
                if likeness(alarm.episode.overall, account, self.map, TO_JOIN)
            ]
        )

    def _strays(self, outbreak: Outbreak) -> list[TrackedAlarm]:
        """The open alarms that the record would hide: one that has become a larger outbreak, around
        this one or elsewhere, and a monitor's second that is unlike its first."""
        account, strays = outbreak.episode.overall, []
        firsts: dict[str, TrackedAlarm] = {}
        open_ = [alarm for alarm in outbreak.standing if alarm.state == "open"]
        for alarm in sorted(open_, key=lambda alarm: alarm.id != outbreak.lead):
            own, first = alarm.episode.overall, firsts.get(alarm.monitor)
            is_larger = Size.of(own).excess > Size.of(account).excess
            has_left = is_larger and not likeness(own, account, self.map, TO_STAY)
            if has_left or (first and self._alike(alarm, first) < TWINS / 2):
                strays.append(alarm)
            else:
                firsts.setdefault(alarm.monitor, alarm)
        return strays

    def _alike(self, one: TrackedAlarm, other: TrackedAlarm) -> float:
        return likeness(one.episode.overall, other.episode.overall, self.map, 0)

    def _displaced(self, old: Outbreak, new: Outbreak) -> list[TrackedAlarm]:
        """An alarm that has drifted from the outbreak, which its monitor has now found afresh."""
        lead, fresh = old.alarms.get(old.lead), new.alarms[new.lead]
        if not (lead and lead.state == fresh.state == "open" and self._alike(fresh, lead) > TWINS):
            return []
        own = (alarm for alarm in old.standing if alarm.monitor == fresh.monitor)
        return [a for a in own if a.state == "open" and self._alike(a, fresh) <= TWINS]

    def _neighbours(self, ids: Collection[str]) -> list[tuple[Outbreak, Outbreak]]:
        """The pairs that one of these is in, each with the older first."""
        if not (some := [n for n, outbreak in enumerate(self.outbreaks) if outbreak.id in ids]):
            return []
        extents = [*map(self._extent, self.outbreaks)]
        met = meetings([extents[n] for n in some], extents)
        pairs = {(min(some[n], m), max(some[n], m)) for n, m in met if some[n] != m}
        return [(self.outbreaks[n], self.outbreaks[m]) for n, m in sorted(pairs)]

    def _candidates(self) -> list[tuple[Outbreak, Outbreak]]:
        """The likest first."""
        rated = [(self._likeness(*pair), pair) for pair in self._neighbours(self.touched)]
        return [pair for alike, pair in sorted(rated, key=lambda found: -found[0]) if alike]

    def _extent(self, outbreak: Outbreak) -> Extent:
        overall = outbreak.episode.overall
        places: list[str | None] = [*regions_under(overall, self.map)]
        if "centre" in overall or (self.map is None and places == [NO_REGION]):
            places.append(ANY_CIRCLE)
        since, until = _span(outbreak)
        return Extent(since, -BEFORE_ALL if outbreak.is_open else until, places)

    def _likeness(self, one: Outbreak, other: Outbreak) -> float:
        if not _share_their_time(one, other) or self._must_stay_apart(one, other):
            return 0
        share = TO_JOIN if self._is_founded(one) or self._is_founded(other) else TO_MERGE
        return likeness(one.episode.overall, other.episode.overall, self.map, share)

    def _must_stay_apart(self, one: Outbreak, other: Outbreak) -> bool:
        """A wide alarm does not join two places. And a monitor knows its own alarms to be two
        outbreaks, unless they are twins, a correction has split one, or another's spans both."""
        pairs = [*product(one.standing, other.standing)]
        new, old = (one, other) if self._is_founded(one) else (other, one)
        if self._is_founded(new):
            # One that is in doubt may be the very alarm that the new one has replaced.
            pairs = [(a, b) for a, b in pairs if not (a.is_in_doubt or b.is_in_doubt)]
        if concurrent := [(a, b) for a, b in pairs if _are_concurrent(a, b)]:
            return any(self._alike(a, b) <= TWINS * (a.monitor == b.monitor) for a, b in concurrent)
        is_split = self._is_founded(new) and not self._is_founded(old) and new.until <= old.until
        return bool(pairs) and all(a.monitor == b.monitor for a, b in pairs) and not is_split


def _span(outbreak: Outbreak) -> tuple[int, int]:
    """Both as it was stored and as its alarms now have it."""
    episodes = [alarm.episode for alarm in outbreak.standing]
    since = min([outbreak.since, *(episode.since for episode in episodes)])
    return since, max([outbreak.until, *(episode.until for episode in episodes)])


def _share_their_time(one: Outbreak, other: Outbreak) -> bool:
    """Half of the shorter, so that a later outbreak whose start reaches back is a new one."""
    (a, b), (c, d) = _span(one), _span(other)
    shared, shorter = min(b, d) - max(a, c) + DAY, min(b - a, d - c) + DAY
    return (one.is_open and other.is_open) or 2 * shared >= shorter


def _are_concurrent(one: TrackedAlarm, other: TrackedAlarm) -> bool:
    """One monitor's are compared by their steps, since a later one's start may reach back."""
    a, b = one.episode, other.episode
    if one.standing == other.standing == "open":
        return True
    if one.monitor == other.monitor and type(a.first_step) is type(b.first_step):
        return max(a.first_step, b.first_step) <= min(a.last_step, b.last_step)  # type: ignore[operator]
    return a.since <= b.until and b.since <= a.until
