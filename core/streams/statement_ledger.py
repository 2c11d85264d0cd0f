"""Entering new statements among the stored ones, and what must be written as a result."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from core.streams import linkage
from core.streams.observations import Event
from core.streams.report_identity import Identity, match, records_differ, same_patient, share
from core.streams.report_versions import WITHDRAWN, is_later
from core.streams.statement import Key, Statement

Effect = Literal["filtered", "unchanged", "updated", "created"]
Doubt = Literal["joined", "apart"]

_ANYBODY = ""


class Entry(NamedTuple):
    """What one report did to a stream's cases."""

    effect: Effect
    is_placed: bool
    """Whether it is part of a case that has a place."""
    doubt: Doubt | None
    """What became of it, if another patient's report may have the same number."""


class Ledger:
    """Of one stream."""

    def __init__(self, stored: Iterable[Statement], now: int) -> None:
        self._statements: dict[Key, Statement] = {}
        self._named: dict[str, dict[object, set[Key]]] = {}
        """By name and then by `_marks`, since some senders give all their orders one number."""
        self._arrival = now
        self.entered: dict[Key, Statement] = {}
        self.events: dict[Key, Event] = {}
        """One for each statement that was entered, or has begun or ceased to lead a case."""
        self.reported: list[Event] = []
        """Of positive statements, even outdated ones: their cases were known by then."""
        for statement in stored:
            self._keep(statement)
            self._arrival = max(self._arrival, statement.arrival)

    def enter(self, statements: list[Statement]) -> Entry:
        """Those of one report."""
        around, passed = self._around(statements)
        before = {case[0].key: linkage.event_of(case) for case in linkage.cases(around.values())}
        entered = set()
        for statement in statements:
            old, new = around.get(statement.key), self._resulting(statement, around)
            if new.known_at != (old and old.known_at):
                self.reported.append(statement.event)
            if new is not old:
                around[new.key] = self.entered[new.key] = new
                entered.add(new.key)
                self._keep(new)
        cases, said = linkage.cases(around.values()), linkage.after_merges(around.values())
        after = {case[0].key: linkage.event_of(case) for case in cases}
        altered = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
        for key in sorted(entered | altered):
            self._write(around[key], after.get(key), said)
        keys = {statement.key for statement in statements}
        new_ones = [statement for statement in said if statement.key in keys]
        ours = [
            case[0].event
            for case in cases
            if any(linkage.agree(new, member) for new in new_ones for member in case)
        ]
        effect: Effect = "filtered"
        if len(after) > len(before):
            effect = "created"
        elif before != after and _outline(after.values()) != _outline(before.values()):
            effect = "updated"
        elif ours or any(statement.is_positive for statement in statements):
            effect = "unchanged"
        is_placed = any(event.x is not None or event.region for event in ours)
        return Entry(effect, is_placed, _doubt(new_ones, [*said, *passed]))

    def _resulting(self, new: Statement, around: dict[Key, Statement]) -> Statement:
        """What is to be stored under its key."""
        if new.version.time is None and new.version.stage == WITHDRAWN:
            # An undated deletion follows all that is known, so that none of it can come back.
            versions = (s.version for s in around.values() if linkage.may_replace(new, s))
            last = max(versions, key=lambda version: version.time or 0, default=new.version)
            new = replace(new, version=last._replace(stage=WITHDRAWN))
        self._arrival += 1
        event, known_at, arrival = new.event, new.known_at, self._arrival
        if old := around.get(new.key):
            stamp = _latest(event.reported_at, old.event.reported_at)
            known_at = min((at for at in (known_at, old.known_at) if at is not None), default=None)
            if is_later(old.version, new.version):
                if (stamp, known_at) == (old.event.reported_at, old.known_at):
                    return old
                new, arrival = old, old.arrival
            event = new.event._replace(reported_at=stamp)
        return Statement(event, new.identity, new.version, new.lacks, known_at, arrival)

    def _write(self, statement: Statement, case: Event | None, said: list[Statement]) -> None:
        """A key's stamp never goes back, since the stream would turn its event away."""
        key, stamp = statement.key, statement.event.reported_at
        if case and (stamp := _latest(stamp, case.reported_at)) != statement.event.reported_at:
            statement = replace(statement, event=statement.event._replace(reported_at=stamp))
            self._statements[key] = self.entered[key] = statement
        event = case or Event(*key, None, retracted=True)
        self.events[key] = event._replace(reported_at=stamp)
        if case:
            others = (s for s in said if s.key != key and s.known_at is not None)
            versions = (s for s in others if linkage.agree(s, statement))
            self.reported += [case._replace(reported_at=s.known_at) for s in versions]

    def _keep(self, statement: Statement) -> None:
        self._statements[key := statement.key] = statement
        marks = _marks(statement.identity) or (_ANYBODY,)
        # The store finds a negative one only by way of a positive one with the same number.
        for name in {statement.identity.number, *statement.names, *statement.identity.records}:
            known = self._named.setdefault(name, {})
            for mark in marks:
                known.setdefault(mark, set()).add(key)

    def _candidates(self, statement: Statement) -> Iterator[Key]:
        own = statement.identity
        marks = _marks(own)
        for name in statement.sought:
            if known := self._named.get(name):
                for mark in (*marks, _ANYBODY) if marks and name not in own.visits else known:
                    yield from known.get(mark, ())

    def _around(self, statements: list[Statement]) -> tuple[dict[Key, Statement], list[Statement]]:
        """The known statements that bear on these, directly or through others, and those that
        only came close."""
        found: dict[Key, Statement] = {}
        passed: dict[Key, Statement] = {}
        waiting = [*statements]
        while waiting:
            statement = waiting.pop()
            own = {statement.key} & self._statements.keys()
            for key in own.union(self._candidates(statement)) - found.keys():
                other = self._statements[key]
                is_merge = statement.identity.is_merge or other.identity.is_merge
                if key in own or is_merge or linkage.one_case(statement, other):
                    found[key] = other
                    waiting.append(other)
                else:
                    passed[key] = other
        return found, [other for key, other in passed.items() if key not in found]


def _marks(own: Identity) -> tuple[object, ...]:
    """One patient's reports share one of these. Without any, it may be anybody's."""
    if own.day is None or not own.records:
        return ()
    return (*own.records, *own.signs.get("person", ()), own.day)


def _doubt(new_ones: list[Statement], others: list[Statement]) -> Doubt | None:
    for new, other in ((new, other) for new in new_ones for other in others if other is not new):
        one, its = new.identity, other.identity
        if new.event.source == other.event.source and records_differ(one, its) and match(one, its):
            if not same_patient(one, its):
                return "apart"
            if not share(one.signs, its.signs, "person"):
                return "joined"
    return None


def _latest(*stamps: int | None) -> int | None:
    return max((stamp for stamp in stamps if stamp is not None), default=None)


def _outline(events: Iterable[Event]) -> list[str]:
    return sorted(repr((event.time, event.x, event.y, event.region)) for event in events)
