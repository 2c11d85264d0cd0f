"""Which of the statements that hospitals have made still stand, and which of them are one case.

The answer depends on the set of statements alone. Arrival decides only between statements about
one thing of which neither is the later version.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace

from core.streams.observations import Event
from core.streams.report_identity import Identity, same_order, same_thing, share
from core.streams.report_versions import CORRECTED, is_later
from core.streams.statement import Key, Statement


def agree(a: Statement, b: Statement) -> bool:
    """Whether they are versions of each other."""
    return a.event.source == b.event.source and same_thing(a.identity, b.identity)


def one_case(a: Statement, b: Statement) -> bool:
    """If both are positive."""
    return not {*a.identity.visits}.isdisjoint(b.identity.visits) or (
        a.event.source == b.event.source and same_order(a.identity, b.identity)
    )


def cases(statements: Iterable[Statement]) -> list[list[Statement]]:
    """The statements of each case. The first, the earliest with a place, stands for them all."""
    said = after_merges(statements)
    standing = _standing(said)
    taken = {statement.key for statement in standing}
    groups: list[list[Statement]] = []
    for statement in sorted(standing, key=lambda statement: statement.key):
        statement = _completed(statement, said, taken)
        joined, apart = [statement], []
        for group in groups:
            if any(one_case(statement, member) for member in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]
    return [sorted(group, key=_precedence) for group in groups]


def event_of(case: list[Statement]) -> Event:
    """Its first statement's, with the kept fields that only the others have."""
    event = case[0].event
    if not any(statement.event.kept for statement in case[1:]):
        return event
    parts = (_kept(statement) for statement in reversed(case))
    return _keeping(event, {name: value for part in parts for name, value in part.items()})


def after_merges(statements: Iterable[Statement]) -> list[Statement]:
    """All but the merges, each with every number that its source has merged with its own."""
    said, merges = list[Statement](), list[Statement]()
    for statement in statements:
        (merges if statement.identity.is_merge else said).append(statement)
    return [_merged(statement, merges) for statement in said] if merges else said


def _merged(statement: Statement, merges: list[Statement]) -> Statement:
    ours = [merge.identity for merge in merges if merge.event.source == statement.event.source]

    def joined(names_of: Callable[[Identity], Iterable[str]], *others: str) -> tuple[str, ...]:
        names, size = {*names_of(statement.identity), *others}, 0
        while size < (size := len(names)):
            names.update(*(names_of(merge) for merge in ours if names & {*names_of(merge)}))
        return tuple(names)

    own = statement.identity
    records = joined(lambda identity: identity.records)
    stays = (f"{stay} {record}" for stay in own.stays for record in records)
    own = replace(
        own.having(patient=records),
        aliases=joined(lambda identity: identity.aliases, own.number),
        visits=joined(lambda identity: identity.visits, *stays),
    )
    return replace(statement, identity=own)


def may_replace(new: Statement, old: Statement) -> bool:
    """A negative resource beside a positive one of the same stage is a sibling, not an update."""
    ids, stage = (new.identity.resource, old.identity.resource), new.version.stage
    sibling = all(ids) and ids[0] != ids[1] and stage <= old.version.stage and stage < CORRECTED
    return agree(new, old) and (new.is_positive or not sibling)


def _standing(statements: list[Statement]) -> list[Statement]:
    """The positive ones that nothing has replaced."""

    def outdated(old: Statement) -> bool:
        return any(is_later(s.version, old.version) and may_replace(s, old) for s in statements)

    def followed(old: Statement) -> bool:
        since = (s for s in statements if s.arrival > old.arrival)
        return any(may_replace(s, old) and not outdated(s) for s in since)

    return [s for s in statements if s.is_positive and not outdated(s) and not followed(s)]


def _completed(statement: Statement, said: list[Statement], taken: set[Key]) -> Statement:
    """With what it lacks from its other versions, and their visits under other record numbers.

    It takes the key of its fullest version, unless that is `taken`, so that its case keeps its id.
    """
    own, event = statement.identity, statement.event
    others = [
        other
        for other in said
        if other.is_positive and other is not statement and agree(other, statement)
        if share(own.signs, other.identity.signs, "subject") is not False
    ]
    if not others:
        return statement
    others.sort(key=lambda other: (other.version.time or 0, other.arrival), reverse=True)
    visits = {*own.visits}
    for other in others:
        if own.records and {*own.records}.isdisjoint(other.identity.records):
            visits.update(other.identity.visits)
    givers = []
    for part in statement.lacks:
        if giver := next((other for other in others if part not in other.lacks), None):
            givers.append(giver)
            event = _given(part, event, giver)
            visits.update(giver.identity.visits if part == "visits" else ())
    if free := [giver for giver in givers if giver.key not in taken]:
        fullest = min(free, key=lambda giver: len(giver.lacks))
        taken.add(fullest.key)
        event = event._replace(id=fullest.event.id)
    return replace(statement, event=event, identity=replace(own, visits=tuple(visits)))


def _given(part: str, event: Event, giver: Statement) -> Event:
    if part == "place":
        return event._replace(x=giver.event.x, y=giver.event.y, region=giver.event.region)
    if part == "time":
        return event._replace(time=giver.event.time)
    fields = {name: value for name, value in _kept(giver).items() if name.startswith(f"{part}.")}
    return _keeping(event, fields | json.loads(event.kept or "{}")) if fields else event


def _kept(statement: Statement) -> dict[str, str]:
    fields: dict[str, str] = json.loads(statement.event.kept or "{}")
    return fields


def _keeping(event: Event, fields: dict[str, str]) -> Event:
    kept = json.dumps(fields, ensure_ascii=False, separators=(",", ":"), sort_keys=True)
    return event._replace(kept=kept)


def _precedence(statement: Statement) -> tuple[bool, int, Key]:
    return statement.event.x is None, statement.event.time or 0, statement.key
