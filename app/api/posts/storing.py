"""From a table to one stream's receipt."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any

from app.api import ownership
from app.api.middleware import problems
from app.api.posts import questions
from app.api.posts.choices import Choices
from app.intake.packed import Packed, in_parts
from app.intake.problems import InputError
from app.intake.rows import observations, reporters
from app.intake.rows.batch import Batch
from app.intake.rows.export import SAMPLE_ROWS, row_of
from app.intake.rows.held import Held
from app.intake.table import Table
from app.store.errors import ConflictError
from app.store.observations import replacing, sources, staging, totals, uploads, writing
from app.store.observations.replacing import Scope, Vanished
from app.store.observations.writing import Action, Written
from app.store.sql.database import Connection, Database
from app.store.streams import Stream
from core.streams import calendar
from core.streams.observations import as_count, as_event
from core.streams.reporting_cadence import Heard

Receipt = dict[str, Any]

_ATTEMPTS = 3
_WAIT_SECONDS = 60
"""For an earlier post's parts, which must be stored before a file is compared with the stream."""
_CELL = itemgetter(0, 1, 2, 3)


@dataclass(frozen=True, slots=True)
class Destination:
    """A stream, and what a post asks of it."""

    database: Database
    stream: Stream
    choices: Choices

    def read(self, table: Table) -> Batch[Any]:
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
        now, source = datetime.now(UTC), self.choices.source
        return observations.read_observations(
            table, stream.reading, stream.map, now, source=source, held=held
        )

    def heard_in(self, table: Table, batch: Batch[Any] | None) -> Heard:
        now, source = datetime.now(UTC), self.choices.source
        return reporters.heard_in(table, batch, self.stream.reading, now, source)

    def hear(self, heard: Heard) -> None:
        if not self.choices.dry_run:
            sources.hear(self.database, self.stream, heard, self.choices.caller)

    def set_aside(self, batch: Batch[Any], upload: str) -> Receipt:
        """A part of an upload. Its rows are counted in the receipt of the last."""
        with self.database.write() as connection:
            uploads.add(connection, self.stream, upload, self.choices.part, list(batch.rows))
        batch.warnings.append(f"{len(batch.rows):,} rows wait for the upload's last part")
        batch.received, batch.rows = batch.received - len(batch.rows), Packed()
        return _receipt(batch, Written(self.stream.version))

    def join_earlier_parts(self, batch: Batch[Any], upload: str) -> None:
        rows = Packed[Any](make=as_count if self.stream.config.kind == "counts" else as_event)
        with self.database.read(long=True) as connection:
            for part in uploads.before(connection, self.stream, upload, self.choices.part):
                rows.extend(part)
        batch.received += len(rows)
        for part in batch.rows.parts():
            rows.extend(part)
        batch.rows, batch.span = rows, observations.span_of(rows, self.stream.config)
        batch.sources |= {row.source for row in rows}

    def claim(self, batch: Batch[Any]) -> None:
        """The sources whose rows it would write or withdraw."""
        choices = self.choices
        if choices.caller.takes_sources:
            scope = self._scope(batch) if batch.replaces else None
            named = {row.source for row in batch.rows}.union(scope.sources if scope else ())
            ownership.claim(self.database, self.stream, choices.caller, named, choices.dry_run)

    def store(self, batch: Batch[Any], heard: Heard) -> Receipt:
        """Or only say what would happen, in a dry run."""
        self.claim(batch)
        batch.warnings += questions.before(self.database, self.stream, batch, self.choices.source)
        for attempt in range(1, _ATTEMPTS + 1):
            vanished = self.vanished(batch)
            try:
                written = self._write(batch, vanished)
                break
            except replacing.OvertakenError:
                if attempt == _ATTEMPTS:
                    raise
        self.hear(heard._replace(sender=None) if self._is_relayed(batch, written) else heard)
        is_stored = not self.choices.dry_run
        batch.warnings += questions.after(self.database, self.stream, batch, written, is_stored)
        receipt = _receipt(batch, written)
        if batch.replaces:
            receipt["withdrawn"] = vanished.rows if vanished else 0
            batch.warnings += questions.of_replacement(vanished) if vanished else []
        if is_stored:
            return receipt
        sample = [row_of(row, self.stream.config) for row in islice(batch.rows, SAMPLE_ROWS)]
        cases = observations.cases_in(batch, self.stream.config)
        return receipt | {"read_as": batch.how, "sample": sample, "cases": cases}

    def _is_relayed(self, batch: Batch[Any], written: Written) -> bool:
        """Rows that all name one source may be only a piece of what several have sent: a batch,
        or a live feed's new rows. They then speak for that source by their dates alone."""
        choices, is_json = self.choices, batch.how["format"].startswith("json")
        is_named = choices.source is None and "source" in batch.how["columns"]
        is_batch = choices.more is not None or choices.upload is not None
        return is_named and (is_batch or (is_json and (written.created > 0 or not choices.mapped)))

    def vanished(self, batch: Batch[Any]) -> Vanished | None:
        """What the file would withdraw. It refuses one that withdraws most, unless confirmed."""
        if not batch.replaces:
            return None
        if (scope := self._scope(batch)) is None:
            batch.warn("the file spans no dates, so nothing is withdrawn; see replace_since")
            return None
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            with self.database.read(long=True) as connection:
                found = replacing.vanished(connection, self.stream, scope, batch.rows)
            if found:
                break
            if time.monotonic() > deadline:
                raise ConflictError(
                    f"stream {self.stream.name} is storing a large post; send again"
                )
            time.sleep(0.2)
        first, last = (calendar.day_of(end).isoformat() for end in (scope.first, scope.last))
        batch.how |= {"replace_since": first, "replace_until": last}
        if found.is_most and not self.choices.confirm:
            question = questions.of_withdrawal(self.stream, found, first, last)
            if not self.choices.dry_run:
                raise InputError.single(f"nothing was stored: {question}", field="replace")
            batch.warn(question)
        return found

    def _scope(self, batch: Batch[Any]) -> Scope | None:
        choices, ends = self.choices, list(batch.span or (None, None))
        for place, day in enumerate((choices.replace_since, choices.replace_until)):
            ends[place] = calendar.midnight(day) if day else ends[place]
        first, last = ends
        if first is None or last is None:
            return None
        named = {*batch.sources, *choices.replace_sources}
        return Scope(first, last, named or {choices.source or ""})

    def _parts(self, batch: Batch[Any]) -> Iterator[list[Any]]:
        if not batch.adds:
            yield from in_parts(batch.rows.in_key_order(), staging.PART)
            return
        part: list[Any] = []
        for _, reports in groupby(batch.rows.sorted_by(_CELL), _CELL):  # no cell is divided
            if len(part) >= staging.PART:
                yield part
                part = []
            part += reports
        yield part

    def _write(self, batch: Batch[Any], vanished: Vanished | None) -> Written:
        stream, parts = self.stream, self._parts(batch)
        action: Action = "put" if not batch.adds else "restate" if batch.replaces else "add"
        if self.choices.dry_run:
            with self.database.read(long=True) as connection:
                return writing.preview(connection, stream, parts, action)

        def claim(connection: Connection) -> None:
            if vanished:
                replacing.claim(connection, stream, vanished)

        more = None if self.choices.upload else self.choices.more
        withdrawals = vanished.bodies if vanished else []
        if len(batch.rows) + (vanished.rows if vanished else 0) > staging.MOST_AT_ONCE:
            return staging.write(self.database, stream, parts, more, action, withdrawals, claim)
        ready = list(chain.from_iterable(parts))
        with self.database.write() as connection:
            claim(connection)
            return staging.write_small(connection, stream, ready, more, action, withdrawals)


def _receipt(batch: Batch[Any], written: Written) -> Receipt:
    return {
        "version": written.version,
        "received": batch.received,
        "created": written.created,
        "updated": written.updated,
        "unchanged": written.unchanged + batch.merged,
        "rejected": batch.rejected,
        "filtered": written.filtered + batch.filtered,
        "errors": problems.listed(batch.problems),
        "error_count": len(batch.problems),
        "warnings": batch.warnings,
    }
