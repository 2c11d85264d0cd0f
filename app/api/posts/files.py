"""From a table to its questions or its receipt, for one stream or for all of a split."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.api.posts import splitting, uploading
from app.api.posts.storing import Destination
from app.intake import receipts
from app.intake.loading import Load, Share
from app.intake.origin import Origin
from app.intake.questions import Question, QuestionsError
from app.intake.receipts import Receipt
from app.intake.rows.batch import NOT_IN_PART, refuse_bad_rows
from app.intake.table import Table
from app.store.splits import Target
from core.streams.column_mapping import ColumnMapping
from core.streams.reporting_cadence import Heard


class PostedFile:
    def __init__(self, to: Destination, table: Table, pinned: Sequence[ColumnMapping]) -> None:
        self._to, self._streams = to, dict[str, Target]()
        partial = to.choices.partial and not to.choices.upload
        self.load = Load(table, to.stream.name, to.target(), pinned, partial, self._shares)

    def _shares(self, column: str, values: list[str]) -> Iterator[Share]:
        to = self._to
        found = splitting.targets(to.database, to.choices.caller, to.stream, column, values)
        self._streams |= found
        for name, (value, stream, is_new) in found.items():
            yield Share(name, value, is_new, replace(to, stream=stream).target())

    def receipt(self, name: str, digest: str | None) -> Receipt:
        """Every stream's rows are checked before any stream is made or changed."""
        load, choices = self.load, self._to.choices
        origin, is_split = load.origin(name, digest), bool(load.proposal.plan.split)
        if choices.upload:
            return self._of_part(origin)
        if choices.dry_run:
            return self._preview(origin)
        if load.is_unreadable or not load.questions:
            refuse_bad_rows(load.problems, choices.partial, load.replaces)
        if (load.questions or is_split) and (questions := self._all_questions(origin)):
            raise QuestionsError(questions, load.problems)
        to, heard, each = self._to, load.heard(), {}
        streams = {load.name: to.stream}
        if is_split:
            found = {name: self._streams[name] for name in load.shares}
            streams = splitting.create(to.database, choices.caller, to.stream, found)
        for own, stream in streams.items():
            its = replace(to, stream=stream, model=to.stream)
            if own not in load.found:  # the file has no case for it, and that too is a report
                its.hear(heard)
                continue
            try:
                each[own] = its.store(load.found[own], origin, heard)
            except QuestionsError as error:
                raise QuestionsError(load.priced({own: error.questions}), load.problems) from None
        return {"version": to.stream.version} | receipts.of_load(load, each, dry_run=False)

    def _of_part(self, origin: Origin) -> Receipt:
        load, to = self.load, self._to
        if load.questions:
            raise QuestionsError(load.questions, load.problems)
        refuse_bad_rows(load.problems)
        if to.choices.more:
            return uploading.set_aside(to, load.proposal.found)
        found = uploading.with_earlier_parts(to, load.proposal.found)
        return to.store(found, origin, load.heard())

    def _preview(self, origin: Origin) -> Receipt:
        load = self.load
        each = self._tried(load, origin)
        receipt = receipts.of_load(load, each, dry_run=True)
        if load.replaces and load.problems:
            receipt["warnings"].append(NOT_IN_PART)
        questions = self._all_questions(origin, each)
        return {"version": self._to.stream.version} | receipt | {"questions": questions}

    def _all_questions(
        self, origin: Origin, tried: dict[str, Receipt] | None = None
    ) -> list[Question]:
        """Those of the stored data are as under the first answers to the file's own."""
        load = self.load.mended()
        if load is not self.load:
            origin, tried = load.origin(origin.name, origin.digest), None
        if load.replaces and load.problems:  # its bad rows would pass for vanished
            return self.load.questions
        tried = tried or self._tried(load, origin, only_with_rows=True)
        asked = {name: receipt["questions"] for name, receipt in tried.items()}
        return self.load.questions + load.priced(asked)

    def _tried(
        self, load: Load, origin: Origin, only_with_rows: bool = False
    ) -> dict[str, Receipt]:
        """As in a dry run."""
        to, each = replace(self._to, choices=replace(self._to.choices, dry_run=True)), {}
        for name, found in load.found.items():
            stream = self._streams[name].stream if load.shares else to.stream
            if stream.extent or not only_with_rows:
                each[name] = replace(to, stream=stream).store(found, origin, Heard({}))
        return each
