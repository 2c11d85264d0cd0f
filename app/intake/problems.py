"""What can be wrong with input. Messages never quote free text, which may name a patient."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_CODE = re.compile(r"[\w.:/+-]{1,40}")
_UNION_MEMBER = re.compile(r"constrained-\w+|(literal|dict|list|function-\w+)\[.*\]|\[key\]")


class Problem(NamedTuple):
    row: int | None
    """A file's line, or the place in a JSON array, from 1."""
    field: str | None
    detail: str


class InputError(ValueError):
    def __init__(self, detail: str, problems: list[Problem]) -> None:
        super().__init__(detail)
        self.problems = problems

    @classmethod
    def single(cls, detail: str, row: int | None = None, field: str | None = None) -> "InputError":
        return cls(detail, [Problem(row, field, detail)])

    @classmethod
    def of_rows(cls, problems: list[Problem]) -> "InputError":
        rows = len({problem.row for problem in problems})
        first = problems[0]
        return cls(
            f"{rows:,} bad row{'s' * (rows > 1)}, so nothing was stored; the first is row "
            f"{first.row}, {first.field}: {first.detail}",
            problems,
        )


def code(value: str) -> str:
    """The value, if it looks like a code and not like text."""
    return f"`{value}`" if _CODE.fullmatch(value) else "this value"


def of_validation(errors: Iterable[Mapping[str, Any]], skip: int = 0) -> InputError:
    """pydantic's errors, with one for each field. `skip` drops the start of each location."""
    details: dict[str | None, list[str]] = {}
    for error in errors:
        path = [str(part) for part in error["loc"][skip:] if not _UNION_MEMBER.fullmatch(str(part))]
        if path[:1] == ["detector"]:
            del path[1:2]  # the detector's kind
        detail = str(error["msg"]).removeprefix("Value error, ")
        if error["type"] == "json_invalid":
            path, detail = [], f"not valid JSON: {error.get('ctx', {}).get('error', detail)}"
        elif error["type"] == "extra_forbidden":
            detail = "is not a known setting"
        details.setdefault(_printable(".".join(path)) or None, []).append(_printable(detail))
    problems = [Problem(None, field, "; or ".join(texts)) for field, texts in details.items()]
    said = (f"{p.field}: {p.detail}" if p.field else p.detail for p in problems[:5])
    return InputError("; ".join(said), problems)


def _printable(text: str) -> str:
    return text[:300].encode(errors="replace").decode()
