"""Which of the statements that hospitals have made still stand, and which of them are one case.

The answer depends on the set of statements alone. Arrival decides only between statements about
one thing that have the same stamp, or none.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from core.streams.observations import Event, supersedes

Effect = Literal["filtered", "unchanged", "updated", "created"]
Key = tuple[str, str]
"""A statement's source and id."""

CORRECTED = 2
"""The stage from which a report takes back what was said before."""

_PATIENT = ("patient", "subject")
_WITHIN_ORDER = ("test", "panel", "local panel")


@dataclass(frozen=True, slots=True, repr=False)
class Identity:
    """All that tells a report from another. As read it holds numbers, and as stored, digests."""

    number: str
    """Of the visit, the order or the resource, together with its sender."""
    aliases: tuple[str, ...] = ()
    """Numbers by which another report may call the same thing."""
    traits: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Such as the specimen. Reports differ if both state a trait and share no value of it."""
    resource: str = ""
    """The alias that is its alone, where several resources may carry one number."""
    visits: tuple[str, ...] = ()
    """Names of the patient's visit. Positive reports that share one are one case."""

    def having(self, **traits: Iterable[str]) -> "Identity":
        """With those of these traits that are stated."""
        given = {name.replace("_", " "): {*values} - {""} for name, values in traits.items()}
        stated = {name: tuple(sorted(values)) for name, values in given.items() if values}
        return replace(self, traits={**self.traits, **stated})

    def digested(self, digest: Callable[[str], str]) -> "Identity":
        traits = {
            name: tuple(sorted(digest(f"{name}:{value}") for value in values))
            for name, values in sorted(self.traits.items())
        }
        aliases, visits = (tuple(sorted({*map(digest, n)})) for n in (self.aliases, self.visits))
        resource = self.resource and digest(self.resource)
        return Identity(digest(self.number), aliases, traits, resource, visits)

    @property
    def names(self) -> tuple[str, ...]:
        """Any report that bears on this one has one of these among its own."""
        return (self.number, *self.aliases, *self.visits)


@dataclass(frozen=True, slots=True, repr=False)
class Statement:
    """What one report says to one stream about one diagnosis or test: a case, or none."""

    event: Event
    identity: Identity
    stage: int = 0
    """0 while preliminary, 1 when final, then `CORRECTED`, and 3 when withdrawn."""
    arrival: int = 0

    @property
    def key(self) -> Key:
        return self.event.source, self.event.id

    @property
    def is_positive(self) -> bool:
        return not self.event.retracted

    def digested(self, digest: Callable[[str], str]) -> "Statement":
        """As it is stored. One that has only a number keeps that as its id."""
        own = self.identity.digested(digest)
        parts = [*own.aliases, own.resource, *(v for values in own.traits.values() for v in values)]
        id_ = digest(" ".join([own.number, *parts])) if any(parts) else own.number
        own = own if self.is_positive else replace(own, visits=())
        return Statement(self.event._replace(id=id_), own, self.stage)


def _agree(a: Statement, b: Statement, apart_from: tuple[str, ...] = ()) -> bool:
    one, other = a.identity, b.identity
    numbered_alike = one.number in (other.number, *other.aliases) or other.number in one.aliases
    if a.event.source != b.event.source or not numbered_alike:
        return False
    if one.resource and one.resource == other.resource:
        return True
    return all(
        name in apart_from
        or name not in other.traits
        or not {*values}.isdisjoint(other.traits[name])
        for name, values in one.traits.items()
    )


def _one_case(a: Statement, b: Statement) -> bool:
    """The tests of one order are, and so are its specimens if they are surely one patient's."""
    if not {*a.identity.visits}.isdisjoint(b.identity.visits):
        return True
    known = any(name in a.identity.traits and name in b.identity.traits for name in _PATIENT)
    return _agree(a, b, (*_WITHIN_ORDER, "specimen") if known else _WITHIN_ORDER)


def _may_replace(new: Statement, old: Statement) -> bool:
    """A negative resource beside a positive one of the same stage is a sibling, not an update."""
    ids = new.identity.resource, old.identity.resource
    sibling = all(ids) and ids[0] != ids[1] and new.stage <= old.stage and new.stage < CORRECTED
    return _agree(new, old) and (new.is_positive or not sibling)


def _standing(statements: list[Statement]) -> list[Statement]:
    """The positive ones that nothing has replaced."""

    def outdated(old: Statement) -> bool:
        return any(not supersedes(old.event, s.event) and _may_replace(s, old) for s in statements)

    def followed(old: Statement) -> bool:
        later = (
            s for s in statements if s.arrival > old.arrival and supersedes(s.event, old.event)
        )
        return any(_may_replace(s, old) and not outdated(s) for s in later)

    return [s for s in statements if s.is_positive and not outdated(s) and not followed(s)]


def _precedence(statement: Statement) -> tuple[bool, int, Key]:
    return statement.event.x is None, statement.event.time or 0, statement.key


def cases(statements: Iterable[Statement]) -> list[list[Statement]]:
    """The statements of each case. The first, the earliest with a place, stands for them all."""
    groups: list[list[Statement]] = []
    for statement in _standing([*statements]):
        joined, apart = [statement], []
        for group in groups:
            if any(_one_case(statement, member) for member in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]
    return [sorted(group, key=_precedence) for group in groups]


def _case(group: list[Statement]) -> Event:
    """Its first statement's, with the kept fields that only the others have."""
    event = group[0].event
    if not any(statement.event.kept for statement in group[1:]):
        return event
    parts = (json.loads(statement.event.kept or "{}") for statement in reversed(group))
    kept = dict(sorted({name: value for part in parts for name, value in part.items()}.items()))
    return event._replace(kept=json.dumps(kept, ensure_ascii=False, separators=(",", ":")))


class Ledger:
    """Stored statements with new ones entered among them, and what must be written as a result."""

    def __init__(self, stored: Iterable[Statement], now: int) -> None:
        self._statements: dict[Key, Statement] = {}
        self._named: dict[str, dict[str, set[Key]]] = {}
        """By name and then by patient, since some senders give all their orders one number."""
        self._arrival = now
        self.entered: dict[Key, Statement] = {}
        self.events: dict[Key, Event] = {}
        """One for each statement that was entered, or has begun or ceased to lead a case."""
        self.reported: list[Event] = []
        """Of each new positive statement, even an outdated one: its case was known by then."""
        for statement in stored:
            self._keep(statement)
            self._arrival = max(self._arrival, statement.arrival)

    def enter(self, statements: list[Statement]) -> Effect:
        """Those of one report. Returns what they did to the stream's cases."""
        around = self._around(statements)
        before = {group[0].key: _case(group) for group in cases(around.values())}
        entered = set()
        for statement in statements:
            old = around.get(statement.key)
            self.reported += [statement.event] * statement.is_positive
            if old is None or supersedes(statement.event, old.event):
                self._arrival += 1
                new = replace(statement, arrival=self._arrival)
                around[new.key] = self.entered[new.key] = new
                entered.add(new.key)
                self._keep(new)
        groups = cases(around.values())
        after = {group[0].key: _case(group) for group in groups}
        altered = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
        for key in sorted(entered | altered):
            stamp = around[key].event.reported_at
            self.events[key] = after.get(key) or Event(
                *key, None, retracted=True, reported_at=stamp
            )
        if len(after) > len(before):
            return "created"
        if _outline(after.values()) != _outline(before.values()):
            return "updated"
        members = [member for group in groups for member in group]
        of_a_case = (s.is_positive or any(_agree(s, m) for m in members) for s in statements)
        return "unchanged" if any(of_a_case) else "filtered"

    def _keep(self, statement: Statement) -> None:
        self._statements[statement.key] = statement
        for name in statement.identity.names:
            for patient in statement.identity.traits.get("patient", ("",)):
                self._named.setdefault(name, {}).setdefault(patient, set()).add(statement.key)

    def _candidates(self, own: Identity) -> Iterator[Key]:
        patients = () if own.resource else own.traits.get("patient", ())
        for name in own.names:
            known = self._named.get(name, {})
            for patient in (*patients, "") if patients and name not in own.visits else known:
                yield from known.get(patient, ())

    def _around(self, statements: list[Statement]) -> dict[Key, Statement]:
        """All the known statements that bear on these, directly or through others."""
        found: dict[Key, Statement] = {}
        waiting = [*statements]
        while waiting:
            statement = waiting.pop()
            for key in {*self._candidates(statement.identity)} - found.keys():
                other = self._statements[key]
                if key == statement.key or _one_case(statement, other):
                    found[key] = other
                    waiting.append(other)
        return found


def _outline(events: Iterable[Event]) -> list[str]:
    return sorted(repr((event.time, event.x, event.y, event.region)) for event in events)
