"""Lists, a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field

from app.store import histories

Entry = TypeVar("Entry")


class Page(BaseModel, Generic[Entry]):
    items: list[Entry]
    next: str | None = Field(description="The `cursor` of the next page.")


@dataclass(frozen=True, slots=True)
class PageRequest:
    after: int
    limit: int

    @property
    def fetch(self) -> int:
        """One more than is shown, to learn whether there is a next page."""
        return self.limit + 1

    def of_numbered(self, rows: Sequence[tuple[int, Any]]) -> dict[str, Any]:
        """From up to `fetch` rows, each with the number that the next page comes after."""
        shown = rows[: self.limit]
        following = str(shown[-1][0]) if len(rows) > self.limit else None
        return {"items": [item for _, item in shown], "next": following}

    def of_next(self, items: Sequence[Any]) -> dict[str, Any]:
        """From the items that follow the first `after`."""
        return self.of_numbered(list(enumerate(items[: self.fetch], self.after + 1)))


Limit = Annotated[int, Query(ge=1, le=10_000)]
Cursor = Annotated[str, Query(pattern=r"^[0-9]{1,15}$")]


async def _requested(limit: Limit = 1000, cursor: Cursor = "0") -> PageRequest:
    return PageRequest(int(cursor), limit)


async def _of_history(limit: Limit = histories.PAGE, cursor: Cursor = "0") -> PageRequest:
    return PageRequest(int(cursor), limit)


Paging = Annotated[PageRequest, Depends(_requested)]
HistoryPaging = Annotated[PageRequest, Depends(_of_history)]
