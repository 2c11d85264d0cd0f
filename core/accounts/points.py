"""The alarms of a point monitor, each of which lasts as long as its outbreak.

Exceeding steps only open alarms. From then on the cases decide. Accounts change when an alarm opens
and when a day is complete, so it makes no difference how the cases are split between passes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from core.accounts.case_memory import Cases
from core.accounts.circle import Account, Look, Scale, is_overdue
from core.calibration.points import ResolveAfter
from core.detectors.protocol import STRONG
from core.numerics.arrays import Ints, State, pack, unpack
from core.results import circles
from core.results.clusters import Place
from core.results.episodes import Episode, Episodes
from core.streams import calendar
from core.streams.calendar import DAY

MOST_PAST = 200
STRAYS = 0.05
"""The greatest share of the cases that can be stray ones from before a feed began."""


@dataclass
class Past:
    """An outbreak that is over, whose cases may keep a statistic high for long."""

    circle: Place
    end: int
    unusual: tuple[int, int]
    """The days that do not show what is now usual there."""
    asked: int = 0
    """The last day on which it was checked for a new rise."""


class PointAccounts:
    """Gives each open episode its `overall`, joins those that meet, and resolves them."""

    def __init__(self, episodes: Episodes, history: int, has_map: bool) -> None:
        self._episodes, self._history, self._has_map = episodes, history, has_map
        self._open: list[tuple[Episode, Account]] = []
        """In the order of the open episodes, of which the newest may not be here yet."""
        self._past: list[Past] = []

    @property
    def first(self) -> int | None:
        """The position of the oldest case that any rests on."""
        return min((account.first for _, account in self._open), default=None)

    def exceeded(self, alarms: Sequence[Episode], cases: Cases, scale: Scale) -> None:
        """After a step that belongs to these alarms, whose case is the last."""
        for episode, account in self._open:
            if any(episode is alarm for alarm in alarms):
                account.is_stale = True
                if circles.apart(account.circle, episode.cluster) > account.circle["radius"]:
                    account.fitted_to = 0
                episode.footprint.circles = circles.footprint(account.circle).circles
        self.adopt(cases, scale)

    def adopt(self, cases: Cases, scale: Scale) -> None:
        """Begin an account for each new episode. One that shows no new rise is no alarm."""
        new = self._episodes.open[len(self._open) :]
        for episode in new:
            if look := self._begin(episode, cases, scale):
                self._open.append((episode, look.account))
                self._tell(episode, look)
        if new:
            self._join(cases, scale)

    def _begin(self, episode: Episode, cases: Cases, scale: Scale) -> Look | None:
        cluster, today = episode.cluster, int(cases.times[-1]) // DAY
        near = [past for past in self._past if circles.meet(past.circle, cluster)]
        began = calendar.midnight(date.fromisoformat(cluster["start"])) // DAY
        echoed = [past for past in near if began <= past.end]
        if any(past.asked == today for past in echoed):
            return None
        for past in echoed:
            past.asked = today
        cases = cases.between(cases.end - self._history, cases.end)
        account = Account(
            {"centre": cluster["centre"], "radius": cluster["radius"]},
            cases.first + _strays(cases.times),
            max((past.end + 1 for past in near), default=int(cases.times[0]) // DAY),
            [past.unusual for past in near],
            opened=today,
            start=today,
            end=today,
            position=episode.last,
            time=episode.until,
        )
        look = Look(account, cases, self._others(account))
        if look.begin(scale, began) <= STRONG * bool(echoed):
            return None
        told = look.overall()
        return look if told["observed"] > told["expected"] else None

    def _tell(self, episode: Episode, look: Look) -> None:
        account, told = look.account, look.overall()
        if self._has_map and told["places"]:
            told["regions"] = [place["region"] for place in told["places"]]
        episode.overall, episode.since = told, account.start * DAY
        regions = episode.footprint.regions | {*told.get("regions", ())}
        episode.footprint = circles.footprint(account.circle)
        episode.footprint.regions = regions
        if account.position > episode.last:
            episode.extend(account.position, account.position + 1, account.time)

    def _others(self, account: Account) -> list[Place]:
        return [other.circle for _, other in self._open if other is not account]

    def recount(self, cases: Cases) -> None:
        """Add the cases of a day that may not be complete. No checkpoint may follow."""
        for episode, account in self._open:
            look = Look(account, cases, self._others(account))
            look.go_on()
            self._tell(episode, look)

    def end_day(self, cases: Cases, scale: Scale, now: int, wait: ResolveAfter) -> None:
        """The day of the last case is complete, and it is time `now`."""
        for episode, account in self._open:
            look = Look(account, cases, self._others(account))
            look.go_on()
            look.refit(scale)
            self._tell(episode, look)
            if look.has_settled():
                episode.overall["new_level"], episode.overall["trend"] = True, "steady"
        self._join(cases, scale)
        for episode, account in self._open:
            told = episode.overall
            is_quiet = cases.end - 1 - account.position >= wait.steps
            is_quiet |= now - account.time > wait.time
            if "new_level" in told:
                before = int(cases.times[0]) // DAY, account.start - 1
                self._resolve(episode, cases.end, Past(account.circle, account.end, before))
            elif told["observed"] <= told["expected"] or (
                is_quiet and is_overdue(account, told, now // DAY)
            ):
                told["trend"], days = "falling", (account.start, account.end)
                self._resolve(episode, cases.end, Past(account.circle, account.end, days))
        self._open = [pair for pair in self._open if pair[0].closed_at is None]

    def _resolve(self, episode: Episode, position: int, past: Past) -> None:
        self._episodes.close(position, lambda other: other is episode)
        self._past = [*self._past, past][-MOST_PAST:]

    def _join(self, cases: Cases, scale: Scale) -> None:
        """Where two circles meet, the older alarm takes in the younger."""
        kept: list[tuple[Episode, Account]] = []
        grown = []
        for episode, account in self._open:
            older = next((p for p in kept if circles.meet(p[1].circle, account.circle)), None)
            if older is None:
                kept.append((episode, account))
            else:
                older[1].circle = scale.around(older[1].circle, account.circle)
                _absorb(older[1], account)
                self._episodes.merge(older[0], episode)
                grown.append(older)
        self._open, self._episodes.open = kept, [episode for episode, _ in kept]
        for episode, account in grown:
            self._tell(episode, Look(account, cases, self._others(account)))

    def forget_hours(self) -> None:
        for episode, account in self._open:
            episode.until -= episode.until % DAY
            account.time -= account.time % DAY

    def state(self) -> State:
        accounts = [vars(account) for _, account in self._open]
        return {"open": pack(accounts), "past": pack([vars(past) for past in self._past])}

    def restore(self, state: State) -> None:
        accounts = (Account(**stored) for stored in unpack(state["open"]))
        self._open = [*zip(self._episodes.open, accounts, strict=False)]
        self._past = [Past(**stored) for stored in unpack(state["past"])]


def _absorb(account: Account, its: Account) -> None:
    """It takes the days of both, so that neither's total shrinks."""
    if its.start < account.start:
        account.start, account.first, account.unusual = its.start, its.first, its.unusual
        account.earliest = its.earliest
    account.end, account.is_stale = max(account.end, its.end), True
    account.fitted_to = 0
    account.position, account.time = max((account.position, account.time), (its.position, its.time))


def _strays(times: Ints) -> int:
    """How many first cases lie before a silence that is longer than all the time after it."""
    first = times[: int(STRAYS * len(times)) + 1]
    silences = np.flatnonzero(np.diff(first) > times[-1] - first[1:])
    return int(silences[-1]) + 1 if len(silences) else 0
