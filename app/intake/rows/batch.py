"""What was read of a table: its good rows, its bad ones, and when the bad ones refuse it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from app.intake.problems import InputError, Problems

Row = TypeVar("Row")

NOT_IN_PART = (
    "With `replace`, a bad row would be withdrawn, so `partial` does not apply; correct it, or "
    "leave it out with where=COLUMN!=VALUE or other_regions=skip"
)


@dataclass
class Batch(Generic[Row]):
    rows: Sequence[Row]
    received: int
    problems: Problems
    warnings: list[str]
    how: dict[str, Any]
    """How the table was read, with each field's columns."""
    rejected: int = 0
    filtered: int = 0
    """Rows that were left out on purpose."""
    remedies: dict[str, str] = field(default_factory=dict)
    """For the bad rows that an option would mend: its code, and what is wrong with the first."""

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def merged(self) -> int:
        """How many rows have become part of another."""
        return max(self.received - self.rejected - self.filtered - len(self.rows), 0)

    def whole(self) -> Sequence[Row]:
        """The rows, if none is bad."""
        refuse_bad_rows(self.problems)
        return self.rows


def refuse_bad_rows(problems: Problems, partial: bool = False, replaces: bool = False) -> None:
    """A file that replaces cannot be taken in part, since its bad rows would pass for vanished."""
    if problems and (replaces or not partial):
        error = InputError.of_rows(problems)
        raise InputError(f"{error}. {NOT_IN_PART}", problems) if partial else error
