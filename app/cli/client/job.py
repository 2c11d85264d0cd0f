"""What `epivigia send` has been asked to do."""

import dataclasses
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from app.cli.options import Layout
from app.intake.questions import Query


@dataclass(frozen=True, slots=True)
class SendJob:
    path: Path
    layout: Layout
    stream: str | None
    source: str | None
    dry_run: bool
    partial: bool
    rejected: Path | None
    batch: int
    split: str | None = None
    replace: bool | None = None
    confirm: bool = False
    replace_since: date | None = None
    replace_until: date | None = None
    asks: bool = True
    """Whether questions may be put to a terminal."""
    answers: Query = ()

    def answered(self, query: Query) -> "SendJob":
        given = dict(query)
        days = {
            n: date.fromisoformat(given[n])
            for n in ("replace_since", "replace_until")
            if n in given
        }
        return dataclasses.replace(
            self,
            answers=(*self.answers, *query),
            source=given.get("source", self.source),
            partial=self.partial or "partial" in given,
            confirm=self.confirm or "confirm" in given,
            replace_since=days.get("replace_since", self.replace_since),
            replace_until=days.get("replace_until", self.replace_until),
        )
