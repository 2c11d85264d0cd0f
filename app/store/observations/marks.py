"""What a write notes down, so that it can be taken back.

A value is known to be an import's by its version, and what it replaced is among the earlier
values. Marks are for what those two do not tell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple


class Mark(NamedTuple):
    """About the value that a key had under a version.

    - `displaced`: it was replaced. `detail` is a case's kept fields. A count has this mark only
      if it is so blank that it would pass for a withdrawal.
    - `repeated`: it was sent again. With no key, all of that version were.
    - `restamped`: it was sent again, and `detail` is its stamp before and after.
    - `overtaken`: it came too late to stand, and was kept for its date.
    - `reported`: cases were added to a cell, in the versions after this one up to `detail[0]`.
      `detail[1]` has each report date, with the cases, expected and population that it had had.
    """

    what: Literal["displaced", "repeated", "restamped", "overtaken", "reported"]
    key: Sequence[Any]
    version: int
    when: int | None
    """The period or time with which it expires."""
    detail: Any = None


@dataclass(slots=True)
class Trace:
    marks: list[Mark] = field(default_factory=list)
    versions: list[list[int]] = field(default_factory=list)
    """The stream's, before and after each run of writes."""

    def spans(self, before: int, after: int) -> None:
        if self.versions and self.versions[-1][1] == before:
            self.versions[-1][1] = after
        else:
            self.versions.append([before, after])


def is_within(version: int, spans: Sequence[Sequence[int]]) -> bool:
    return any(before < version <= after for before, after in spans)
