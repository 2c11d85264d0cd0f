"""What one hospital report says to one stream."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from core.streams.observations import Event
from core.streams.report_identity import Identity
from core.streams.report_versions import Version

Key = tuple[str, str]
"""A statement's source and id."""

MERGED = "merged "
"""Before a record's or a visit's number, it names the merges of that number."""


@dataclass(frozen=True, slots=True, repr=False)
class Statement:
    """About one diagnosis or test: a case, or none."""

    event: Event
    identity: Identity
    version: Version
    lacks: tuple[str, ...] = ()
    """What was not sent with it, and stays as an earlier version had it: the `place`, the `time`,
    the `visits`, or the kept fields of a resource such as `Patient`."""
    known_at: int | None = None
    """The first stamp under which it said that there is a case."""
    arrival: int = 0

    @property
    def key(self) -> Key:
        return self.event.source, self.event.id

    @property
    def is_positive(self) -> bool:
        return not self.event.retracted

    def digested(self, digest: Callable[[str], str]) -> "Statement":
        """As it is stored. One that has only a number keeps that as its id.

        What it lacks is part of its id, so that it never overwrites a version that has more.
        """
        own = self.identity
        if not (self.is_positive or own.is_merge) and (own.visits or own.stays):
            own = replace(own, visits=(), stays=())
        own = own.digested(digest)
        parts = [*own.aliases, own.resource, *(v for values in own.traits.values() for v in values)]
        parts += self.lacks
        id_ = digest(" ".join([own.number, *parts])) if any(parts) else own.number
        return Statement(self.event._replace(id=id_), own, self.version, self.lacks, self.known_at)

    @property
    def names(self) -> tuple[str, ...]:
        """Besides its number, those by which it is found."""
        own = self.identity
        if own.is_merge:
            return (*(MERGED + name for name in (*own.records, *own.aliases)), *own.visits)
        return (*own.aliases, *own.visits, *(own.records if self.is_positive else ()))

    @property
    def sought(self) -> tuple[str, ...]:
        """The numbers and names of the statements that bear on it."""
        own = self.identity
        merges = (MERGED + name for name in (*own.records, *(own.aliases * own.is_merge)))
        others = own.records if own.is_merge else (MERGED + own.number,)
        return (own.number, *own.aliases, *own.visits, *merges, *others)
