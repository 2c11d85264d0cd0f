"""Sending a table.

It is read here, whole, by the service's own readers. So what is decided for a file holds for all
its batches, a bad row stops it before anything is sent, and unused columns never leave.
"""

import sys
from functools import partial
from itertools import islice

from app.cli.client import batches, rejected
from app.cli.client.intake import Intake, tell_reporters
from app.cli.client.job import SendJob
from app.cli.client.remote import Remote
from app.cli.client.sendable import Sendable
from app.cli.failure import CommandError
from app.cli.input import asking, files
from app.cli.output.progress import Bar
from app.intake import receipts
from app.intake.applying.observations import Observations, Target
from app.intake.loading import Load, table_under
from app.intake.options import answered
from app.intake.problems import ForeignSourceError, Problem
from app.intake.questions import Question, QuestionsError
from app.intake.receipts import Receipt


def send(job: SendJob, remote: Remote, file: Sendable) -> tuple[SendJob, Receipt]:
    """Again after each round of answers, but never twice to one stream of a split."""
    stored: dict[str, Receipt] = {}
    while True:
        try:
            receipt = _attempt(job, remote, file, stored)
        except ForeignSourceError as error:
            raise CommandError(f"the file has rows from another source: {error}") from None
        if not (receipt["questions"] and _can_ask(job)):
            return job, receipt
        if problems := [Problem(**error) for error in receipt["errors"]]:
            print(files.listing(job.path, problems, receipt["error_count"]), file=sys.stderr)
        job = job.answered(asking.answers(job.path, receipt["questions"]))


def _can_ask(job: SendJob) -> bool:
    return job.asks and asking.has_terminal()


def _attempt(job: SendJob, remote: Remote, file: Sendable, stored: dict[str, Receipt]) -> Receipt:
    if job.stream is None:
        if job.split:
            raise CommandError("name the stream that the new ones are modelled on with --stream")
        raise CommandError(
            "name the stream that the rows go to with --stream; a map goes to PUT /v1/maps/NAME"
        )
    model = Intake(job, remote, job.stream)
    with Bar("Reading"):
        load = _read(job, job.stream, model, file)
        questions, problems = load.questions, load.problems
    total: Receipt = {"error_count": len(problems)}
    total["errors"] = [problem._asdict() for problem in islice(problems, files.PROBLEMS_READ)]
    if questions and _can_ask(job):  # an answer may yet mend the bad rows
        return total | {"questions": [question.view() for question in questions]}
    if problems and (job.rejected or not job.dry_run):
        total["rejected_file"] = str(rejected.write(job, load.table, problems))
    if questions or (problems and (load.replaces or not job.partial)):
        each = {name: _unsent(job, load.target, found) for name, found in load.found.items()}
        is_withheld = True
    else:
        each, questions = _to_each(job, remote, model, load, file, stored)
        is_withheld = bool(questions) and not stored
    total = receipts.of_load(load, each, job.dry_run) | total
    if is_withheld and not job.dry_run:
        total["withheld"] = total["received"] - total["rejected"]
        total |= {"withdrawn": 0} if load.replaces else {}
    return total | {"questions": [question.view() for question in questions]}


def _read(job: SendJob, name: str, model: Intake, file: Sendable) -> Load:
    stream, more = model.target.stream, {"split": job.split, "replace": job.replace}
    reading = answered(files.reading(job.layout, job.path, stream.mapping, **more), job.answers)
    if (job.replace_since or job.replace_until) and not reading.mapping.replace:
        raise CommandError("--replace-since and --replace-until need --replace")
    table = table_under(partial(file.table, subject=stream.kind), reading, model.pinned)
    return Load(table, name, model.target, model.pinned, job.partial, model.shares)


def _unsent(job: SendJob, target: Target, found: Observations) -> Receipt:
    receipt = receipts.of_reading(found)
    return receipt | receipts.preview(found, target.stream) if job.dry_run else receipt


def _to_each(
    job: SendJob,
    remote: Remote,
    model: Intake,
    load: Load,
    file: Sendable,
    stored: dict[str, Receipt],
) -> tuple[dict[str, Receipt], list[Question]]:
    """The streams of a split go on although one has questions."""
    if (column := load.proposal.plan.split) and not job.dry_run:
        model.split(column, [load.shares[name].value for name in load.found], dry_run=False)
    origin, each, asked = load.origin(job.path.name, file.digest), dict(stored), {}
    targets = {name: load.shares[name].target if column else load.target for name in load.found}
    passed_over = None
    # Only a stored case can be withdrawn for being left out, and `replace` sees to that itself.
    may_withdraw = not load.replaces and any(target.held.extent for target in targets.values())
    if may_withdraw and (keys := load.passed_over) is not None and len(keys):
        passed_over = batches.upload(job, remote, load.name, load.target.stream, keys, False)
    for name, found in load.found.items():
        target = targets[name]
        if name in stored:
            continue
        each[name] = receipt = _unsent(job, target, found)
        if job.dry_run and not target.held.extent:  # there is nothing to compare it with
            receipt |= {"withdrawn": 0} if found.replaces else {}
            continue
        try:
            answer = batches.send(job, remote, name, target.stream, found, origin, passed_over)
        except QuestionsError as error:
            asked[name], receipt["withheld"] = error.questions, len(found.rows)
            continue
        asked[name] = [*map(Question.of_view, answer.pop("questions", ()))]
        receipt |= {n: v for n, v in answer.items() if n not in ("read_as", "warnings")}
        receipt["warnings"] = found.warnings + answer["warnings"]
        if not job.dry_run:
            stored[name] = receipt
    if not job.dry_run:
        heard = load.heard()
        for name in load.shares or load.found:
            if name in stored or name not in load.found:  # to have no case is a report too
                tell_reporters(remote, name, heard)
    return each, load.priced(asked)
