"""The record of each accepted request."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class About:
    """What only the reader of a request knows of it."""

    by: str
    """The name of the key."""
    source: str | None = None
    file: str | None = None
    digest: str | None = None
    plan: dict[str, Any] | None = None
    received: int = 0
    rejected: int = 0
    filtered: int = 0
    refused: Iterable[tuple[int | None, str | None, str]] = ()
    """Each refused row's number, field and reason. None may quote a cell of a line list."""
