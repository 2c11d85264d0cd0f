"""What can be wrong with input. Messages never quote free text, which may name a patient."""

import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from app import limits

_CODE = re.compile(r"[\w.:/+-]{1,40}")
_HEADING = re.compile(r"[\w.:/+*%<>≤≥()#?,-]{1,60}")


class Problem(NamedTuple):
    row: int | None
    """A file's line, or the place in a JSON array, from 1."""
    field: str | None
    detail: str


class Problems:
    """Of rows, in their order. A million rows usually share a few reasons."""

    def __init__(self) -> None:
        self._rows = array("q")
        self._reasons: list[tuple[str | None, str]] = []

    def add(self, rows: Sequence[int], field: str | None, detail: str) -> None:
        self._rows.extend(rows)
        self._reasons += [(field, detail)] * len(rows)

    def extend(self, rows: Iterable[int], fields: Iterable[str], details: Iterable[str]) -> None:
        known: dict[tuple[str | None, str], tuple[str | None, str]] = {}
        self._rows.extend(rows)
        self._reasons += (
            known.setdefault(pair, pair) for pair in zip(fields, details, strict=True)
        )

    def copy(self) -> "Problems":
        other = Problems()
        other._rows, other._reasons = self._rows[:], self._reasons[:]
        return other

    def joined(self, others: Iterable["Problems"]) -> "Problems":
        every = self.copy()
        for other in others:
            every._rows.extend(other._rows)
            every._reasons += other._reasons
        return every

    def rows(self) -> int:
        """How many have a problem."""
        return int(np.count_nonzero(np.bincount(self._rows))) if self._rows else 0

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Problem]:
        for place in np.argsort(self._rows, kind="stable") if self._rows else ():
            yield Problem(self._rows[place], *self._reasons[place])


class InputError(ValueError):
    def __init__(self, detail: str, problems: list[Problem] | Problems) -> None:
        super().__init__(detail)
        self.problems = problems

    @classmethod
    def single(cls, detail: str, row: int | None = None, field: str | None = None) -> "InputError":
        return cls(detail, [Problem(row, field, detail)])

    @classmethod
    def of_rows(cls, problems: Problems) -> "InputError":
        rows, first = problems.rows(), next(iter(problems))
        where = f"row {first.row}, {first.field}" if first.field else f"row {first.row}"
        return cls(
            f"{counted(rows, 'bad row')}, so nothing was stored; the first is {where}: "
            f"{first.detail}",
            problems,
        )


class TooLargeError(InputError):
    """Past one of `app.limits`."""

    @classmethod
    def of_rows_or_cells(cls) -> InputError:
        return cls.single(
            f"over the limit of {limits.ROWS:,} rows or {limits.CELLS:,} values; send it in parts"
        )


class RemediableError(ValueError):
    """Of a cell that an option would mend. `remedy` is the code of the question about it."""

    def __init__(self, detail: str, remedy: str) -> None:
        super().__init__(detail)
        self.remedy = remedy


class UndecidedError(InputError):
    """The same, of a whole file."""

    remedy = ""

    @classmethod
    def of(cls, remedy: str, detail: str) -> "UndecidedError":
        error = cls(detail, [Problem(None, None, detail)])
        error.remedy = remedy
        return error


class ForeignSourceError(Exception):
    """A row names a source that its sender may not send as. It refuses the whole request."""


def code(value: str) -> str:
    """The value, if it looks like a code and not like text."""
    return f"`{value}`" if _CODE.fullmatch(value) else "this value"


def column_name(name: str) -> str:
    """A table's name for a column, unless it is a whole sentence."""
    return f"`{name}`" if _HEADING.fullmatch(name) else "one with a long name"


def column_names(names: Iterable[str], most: int = 30) -> str:
    shown = list(map(column_name, names))
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def some(ids: Sequence[str], most: int = 3) -> str:
    """The first few of a map's ids."""
    shown = ", ".join(f"`{_printable(id_)[:64]}`" for id_ in ids[:most])
    return shown + f" and {len(ids) - most:,} more" * (len(ids) > most)


def counted(number: int, one: str, several: str = "") -> str:
    return f"{number:,} {one if number == 1 else several or one + 's'}"


def of_validation(
    errors: Iterable[Mapping[str, Any]], document: object, skip: int = 0
) -> InputError:
    """pydantic's errors about a document, one for each field. `skip` shortens their locations."""
    details: dict[str | None, list[str]] = {}
    for error in errors:
        path = _path(error["loc"][skip:], document, error["type"] == "missing")
        detail = str(error["msg"]).removeprefix("Value error, ")
        if error["type"] == "json_invalid":
            path, detail = [], f"not valid JSON: {error.get('ctx', {}).get('error', detail)}"
        elif error["type"] == "extra_forbidden":
            detail = "is not a known setting"
        details.setdefault(_printable(".".join(path)) or None, []).append(_printable(detail))
    problems = [Problem(None, field, "; or ".join(texts)) for field, texts in details.items()]
    said = (f"{p.field}: {p.detail}" if p.field else p.detail for p in problems[:5])
    return InputError("; ".join(said), problems)


def _path(location: Sequence[str | int], document: Any, missing: bool) -> list[str]:
    """Without the names of union members, which pydantic puts among the keys."""
    if not isinstance(document, dict):
        return [str(part) for part in location[:1]]
    path = []
    for number, part in enumerate(location, 1):
        in_list = isinstance(document, list) and isinstance(part, int)
        if in_list or (isinstance(document, dict) and part in document):
            document = document[part]
        elif not (missing and number == len(location)):
            continue
        path.append(str(part))
    return path


def _printable(text: str) -> str:
    return text[:300].encode(errors="replace").decode()
