"""Posting one stream's rows as an upload, which the service then stores as one import."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

import polars as pl

from app.cli.client import own_names
from app.cli.client.job import SendJob
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.cli.output.progress import Bar
from app.intake.applying.observations import Observations
from app.intake.origin import Origin, Uploaded
from app.intake.problems import InputError
from app.intake.questions import QuestionsError
from app.intake.receipts import Receipt
from core.streams.settings import StreamConfig

_AT_ONCE = 2
"""One is written while the service reads another."""
_REFUSED, _REASON = 10_000, 250
"""Bad rows that the import lists, and letters for each, which keep the request in its limit."""


def upload(
    job: SendJob, remote: Remote, name: str, stream: StreamConfig, rows: pl.DataFrame, adds: bool
) -> tuple[str, int]:
    """Returns its name, and the number of its parts. The stream does not change."""
    its, parts = secrets.token_hex(12), [*rows.iter_slices(job.batch)]

    def post(number: int, part: pl.DataFrame) -> None:
        body, options = own_names.body(part, stream, adds)
        options |= {"upload": its, "part": number, "more": True, "source": job.source}
        receipt = remote.call("POST", f"/streams/{name}/{stream.kind}", body, **options)
        if lost := receipt["received"]:  # those that wait for the last part are not counted
            raise CommandError(f"the service did not take {lost:,} rows as they were read")

    try:
        with Bar("Sending") as bar, ThreadPoolExecutor(_AT_ONCE) as pool:
            for number, _ in enumerate(pool.map(post, count(1), parts), 1):
                bar.show(number, len(parts))
    except (CommandError, InputError) as error:
        state = f"nothing was stored in {name}; sending the whole file again is safe"
        raise CommandError(f"{error}\n{state}") from None
    return its, len(parts)


def send(
    job: SendJob,
    remote: Remote,
    name: str,
    stream: StreamConfig,
    found: Observations,
    origin: Origin,
    passed_over: tuple[str, int] | None,
) -> Receipt:
    """Raises QuestionsError."""
    its, parts = upload(job, remote, name, stream, found.frame, found.adds)
    file = Uploaded.model_construct(
        origin=origin,
        parts=parts,
        passed_over=passed_over,
        received=found.received,
        rejected=found.rejected,
        filtered=found.filtered,
        refused=[p._replace(detail=p.detail[:_REASON]) for p in islice(found.problems, _REFUSED)],
        columns=found.how["columns"],
        has_own_ids=found.has_own_ids,
        replaces=found.replaces,
        span=found.span,
        sources=sorted(found.sources),
    )
    try:
        receipt: Receipt = remote.call(
            "POST",
            f"/streams/{name}/intake/uploads",
            file.model_dump_json(exclude_defaults=True).encode(),
            is_json=True,
            is_long=True,
            upload=its,
            model=job.stream if job.stream != name else None,
            source=job.source,
            dry_run=job.dry_run,
            confirm=job.confirm,
            replace_since=job.replace_since,
            replace_until=job.replace_until,
        )
    except QuestionsError:
        raise
    except (CommandError, InputError) as error:
        state = f"{name} has either all of the rows or none; sending the whole file again is safe"
        raise CommandError(f"{error}\n{state}") from None
    return receipt
