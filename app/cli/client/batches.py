"""Posting one stream's rows as an upload, which the service then stores as one import."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import polars as pl

from app.cli.client import own_names
from app.cli.client.job import SendJob
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.cli.output.progress import Bar
from app.intake.applying.observations import Observations, Target
from app.intake.origin import Origin, Uploaded
from app.intake.problems import InputError
from app.intake.questions import QuestionsError
from app.intake.receipts import Receipt

_AT_ONCE = 2
"""One is written while the service reads another."""
_REFUSED = 10_000


def send(
    job: SendJob, remote: Remote, name: str, target: Target, found: Observations, origin: Origin
) -> Receipt:
    """Raises QuestionsError."""
    stream, upload = target.stream, secrets.token_hex(12)
    parts = [*found.frame.iter_slices(job.batch)]
    # Only a stored case can be withdrawn for being left out, and `replace` sees to that itself.
    passed_over = None if found.replaces or not target.held.extent else found.passed_over
    keys = [] if passed_over is None else [*passed_over.iter_slices(job.batch)]

    def post(number: int, rows: pl.DataFrame) -> None:
        body, options = own_names.body(rows, stream, found.adds)
        options |= {"upload": upload, "part": number, "more": True, "source": job.source}
        receipt = remote.call("POST", f"/streams/{name}/{stream.kind}", body, **options)
        if receipt["received"]:  # those that wait for the last part are not counted
            raise CommandError(
                f"the service did not take {receipt['received']:,} rows as they were read"
            )

    file = Uploaded.model_construct(
        origin=origin,
        parts=len(parts),
        passed_over=len(keys),
        received=found.received,
        rejected=found.rejected,
        filtered=found.filtered,
        refused=[*islice(found.problems, _REFUSED)],
        columns=found.how["columns"],
        has_own_ids=found.has_own_ids,
        replaces=found.replaces,
        span=found.span,
        sources=sorted(found.sources),
    )
    try:
        with Bar("Sending") as bar, ThreadPoolExecutor(_AT_ONCE) as pool:
            numbers = range(1, len(parts + keys) + 1)
            for number, _ in enumerate(pool.map(post, numbers, parts + keys), 1):
                bar.show(number, len(numbers))
    except (CommandError, InputError) as error:
        raise CommandError(
            f"{error}\nNothing was stored in {name}; send the whole file again"
        ) from None
    try:
        receipt: Receipt = remote.call(
            "POST",
            f"/streams/{name}/intake/uploads",
            file.model_dump_json(exclude_defaults=True).encode(),
            is_json=True,
            is_long=True,
            upload=upload,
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
