"""Which of two hospital reports about the same thing is the later."""

from typing import NamedTuple

FINAL, CORRECTED, WITHDRAWN = 1, 2, 3
"""The stages that follow the preliminary one, 0."""


class Version(NamedTuple):
    """Its times are microseconds since 1970, UTC."""

    stage: int = 0
    written: int | None = None
    """When its content last changed, which sending it again leaves as it is."""
    sent: int | None = None
    span: int = 1
    """How long its `time` lasts: a whole day if it is a plain date."""
    only_advances: bool = False
    """Whether its stages cannot go back, as those of an HL7 result cannot (table 0085)."""

    @property
    def time(self) -> int | None:
        return self.sent if self.written is None else self.written


def is_later(one: Version, other: Version) -> bool:
    """If neither is, the order of arrival decides."""
    mine, theirs = one.time, other.time
    if mine is None or theirs is None:
        return False
    if mine >= theirs + other.span:
        return not _is_resent(one, other)
    if theirs >= mine + one.span:
        return _is_resent(other, one)
    if one.stage != other.stage or None in (one.written, other.written):
        return one.stage > other.stage
    return (one.sent or 0) > (other.sent or 0)


def _is_resent(late: Version, early: Version) -> bool:
    """One that says only when it was sent may have been written at any time before that."""
    if late.written is not None or late.stage >= early.stage:
        return False
    only_advances = late.only_advances or early.only_advances
    return (only_advances and late.stage < CORRECTED) or (early.sent or 0) >= (late.sent or 0)
