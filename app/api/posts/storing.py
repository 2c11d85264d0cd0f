"""From one stream's rows to its receipt."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from app.api import ownership
from app.api.posts.choices import Choices
from app.api.posts.doubts import asking, copies
from app.api.posts.doubts.arrival import Arrival
from app.api.posts.doubts.withdrawals import IN_PARTS
from app.intake import receipts
from app.intake.applying.observations import Framed, Held, Observations, Target
from app.intake.origin import Origin
from app.intake.problems import Problem
from app.intake.questions import Question, QuestionsError
from app.intake.receipts import Receipt
from app.store.imports import plans, storing
from app.store.imports.storing import About, Comparison, Scope, Written
from app.store.observations import sources, totals
from app.store.observations.writing import Action
from app.store.sql.database import Connection, Database
from app.store.streams import Stream
from core.streams import calendar
from core.streams.reporting_cadence import Heard

_QUOTED = re.compile(r"`[^`]*`|\d{4}-\d\d-\d\d")


@dataclass(frozen=True, slots=True)
class Destination:
    """A stream, and what a post asks of it."""

    database: Database
    stream: Stream
    choices: Choices
    model: Stream | None = None
    """The stream that a split file was sent to, which has its plans."""

    def target(self) -> Target:
        stream = self.stream

        def ask(query: Any, *arguments: Any) -> Any:
            with self.database.read(long=True) as connection:
                return query(connection, stream, *arguments)

        held = Held(
            stream.extent,
            stream.expires_before,
            lambda: ask(sources.names),
            lambda cells: ask(totals.before, cells),
        )
        return Target(stream.reading, stream.map, datetime.now(UTC), self.choices.source, held)

    def hear(self, heard: Heard) -> None:
        if not self.choices.dry_run:
            sources.hear(self.database, self.stream, heard, self.choices.caller)

    def store(self, found: Observations, origin: Origin, heard: Heard) -> Receipt:
        """Raises QuestionsError. A dry run has those `questions` in its receipt instead."""
        choices, questions = self.choices, list[Question]()
        action: Action = "put" if not found.adds else "restate" if found.replaces else "add"
        scope = self._scope(found)
        found = self._as_sender(found, scope) if choices.caller.takes_sources else found
        if origin.plan.copies == "skip" and self.stream.extent:
            found = self._without_copies(found, origin)

        def check(comparison: Comparison) -> None:
            questions[:] = asking.questions(Arrival(found, origin, choices, comparison))
            if questions and not choices.dry_run:
                raise QuestionsError(questions, found.problems)

        def pin(connection: Connection) -> None:
            assert origin.to_pin
            plan = origin.to_pin.model_copy(update={"accept": asking.lasting(origin.to_pin.accept)})
            plans.pin(connection, self.model or self.stream, choices.source, plan)

        written = storing.store(
            self.database,
            self.stream,
            found.frame if isinstance(found.rows, Framed) else found.rows,
            about=self._about(found, origin),
            action=action,
            scope=scope,
            passed_over=None if IN_PARTS in origin.plan.accept else found.passed_over,
            more=None if choices.upload else choices.more,
            dry_run=choices.dry_run,
            check=check if self.stream.extent and not self._is_live(found, origin) else None,
            also=pin if origin.to_pin and len(found.rows) else None,
        )
        self.hear(heard._replace(sender=None) if self._is_relayed(found, written) else heard)
        receipt = receipts.of_reading(found) | {"version": written.version}
        for tally in "created", "updated", "unchanged", "filtered":
            receipt[tally] += getattr(written, tally)
        said = asking.warnings(self.database, self.stream, written, not choices.dry_run)
        receipt["warnings"] = found.warnings + said
        if found.replaces or written.withdrawn:
            receipt["withdrawn"] = written.withdrawn
        if choices.dry_run:
            return receipt | receipts.preview(found, self.stream.config) | {"questions": questions}
        return receipt | {"import": written.import_id}

    def _is_live(self, found: Observations, origin: Origin) -> bool:
        """Whether it is a program's few rows, and no new source's first batch."""
        if origin.to_pin or found.replaces or len(found.rows) >= asking.LEAST_ROWS:
            return False
        if len(found.rows) < copies.LEAST_CASES:
            return True
        with self.database.read_once() as connection:
            return {row.source for row in found.rows} <= {*sources.names(connection, self.stream)}

    def _as_sender(self, found: Observations, scope: Scope | None) -> Observations:
        """Once the sources that it writes or replaces are the key's. It withdraws no other's."""
        is_framed, passed = isinstance(found.rows, Framed), found.passed_over
        named = {*found.frame["source"].unique()} if is_framed else {r.source for r in found.rows}
        named.update(scope.sources if scope else ())
        choices = self.choices
        own = ownership.claim(self.database, self.stream, choices.caller, named, choices.dry_run)
        if passed is None or own is None:
            return found
        return replace(found, passed_over=passed.filter(passed["source"].is_in([*own])))

    def _without_copies(self, found: Observations, origin: Origin) -> Observations:
        left = [found]

        def look(comparison: Comparison) -> None:
            arrival = Arrival(found, origin, self.choices, comparison)
            left[0] = copies.without(arrival, again) if (again := copies.find(arrival)) else found

        about = About(self.choices.caller.name)
        storing.store(
            self.database, self.stream, found.frame, about=about, dry_run=True, check=look
        )
        return left[0]

    def _about(self, found: Observations, origin: Origin) -> About:
        def refused() -> Iterator[Problem]:
            for row, field, detail in found.problems:
                yield Problem(row, field, _QUOTED.sub("…", detail) if is_cases else detail)

        is_cases = found.kind == "events"
        plan = origin.plan.model_dump(mode="json", exclude_defaults=True) if origin.to_pin else None
        return About(
            by=self.choices.caller.name,
            source=self.choices.source,
            file=origin.name or None,
            digest=origin.digest,
            plan=plan,
            received=found.received,
            rejected=found.rejected,
            filtered=found.filtered,
            refused=refused() if found.problems else (),
        )

    def _is_relayed(self, found: Observations, written: Written) -> bool:
        """Rows that all name one source may be only a piece of what several have sent: a batch,
        or a live feed's new rows. They then speak for that source by their dates alone."""
        choices, is_json = self.choices, found.how["format"].startswith("json")
        is_named = choices.source is None and "source" in found.how["columns"]
        is_batch = choices.more is not None or choices.upload is not None
        return is_named and (is_batch or (is_json and (written.created > 0 or not choices.mapped)))

    def _scope(self, found: Observations) -> Scope | None:
        if not found.replaces:
            return None
        choices, ends = self.choices, list(found.span or (None, None))
        for place, day in enumerate((choices.replace_since, choices.replace_until)):
            ends[place] = calendar.midnight(day) if day else ends[place]
        first, last = ends
        if first is None or last is None:
            found.warn("the file spans no dates, so nothing is withdrawn; see replace_since")
            return None
        for name, end in ("replace_since", first), ("replace_until", last):
            found.how[name] = calendar.day_of(end).isoformat()
        named = {*found.sources, *choices.replace_sources}
        return Scope(first, last, named or {choices.source or ""})
