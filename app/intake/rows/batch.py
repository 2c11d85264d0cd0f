"""What was read of a table: its good rows, its bad ones, and when the bad ones refuse it."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from app.intake.packed import Packed
from app.intake.problems import InputError, Problems

Row = TypeVar("Row")

NOT_IN_PART = (
    "With `replace`, a bad row would be withdrawn, so `partial` does not apply; correct it, or "
    "leave it out with where=COLUMN!=VALUE or other_regions=skip"
)


@dataclass(slots=True)
class Batch(Generic[Row]):
    rows: Packed[Row]
    received: int
    problems: Problems
    warnings: list[str]
    how: dict[str, Any]
    """How the table was read, with each field's columns."""
    rejected: int = 0
    filtered: int = 0
    """Rows that were left out on purpose."""
    adds: bool = False
    """Whether each row is the new cases of one report date, to be added to its cell."""
    span: tuple[int, int] | None = None
    """Of a file that replaces what is stored: its first and its last time."""
    sources: set[str] = field(default_factory=set)
    """And the sources that it speaks for."""

    @property
    def replaces(self) -> bool:
        return bool(self.how.get("replace"))

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def merged(self) -> int:
        """How many rows have become part of another."""
        return self.received - self.rejected - self.filtered - len(self.rows)

    def whole(self) -> Packed[Row]:
        """The rows, if none is bad."""
        refuse_bad_rows(self.problems)
        return self.rows


def refuse_bad_rows(problems: Problems, partial: bool = False, replaces: bool = False) -> None:
    """A file that replaces cannot be taken in part, since its bad rows would pass for vanished."""
    if problems and (replaces or not partial):
        error = InputError.of_rows(problems)
        raise InputError(f"{error}. {NOT_IN_PART}", problems) if partial else error
