"""Posting rows that have been read, a batch at a time."""

import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import orjson

from app.cli.client.job import Receipt, SendJob, more_for
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.cli.output.progress import Bar
from app.intake.packed import in_parts
from app.intake.problems import InputError
from app.intake.rows.batch import Batch
from app.intake.rows.export import MOST, OF_STORING, TALLIES, row_of
from core.streams import calendar
from core.streams.settings import StreamConfig


def send(
    job: SendJob, remote: Remote, name: str, stream: StreamConfig, batch: Batch[Any], total: Receipt
) -> None:
    """Adds the service's receipts to `total`. The batches of a replacement are one upload."""
    path, sent, size = f"/streams/{name}/{stream.kind}", 0, len(batch.rows)
    query = _as_read(stream, batch) | (_replacing(job, batch) if batch.replaces else {})
    parts = in_parts((row_of(row, stream) for row in batch.rows.in_key_order()), job.batch)
    with Bar("Sending") as bar:
        for number, part in enumerate(_ahead(parts) if size or not batch.replaces else [[]], 1):
            is_last = sent + len(part) == size
            query["more"] = more_for(not sent, is_last)
            if batch.replaces:
                query |= {"part": number, "is_long": is_last}
            try:
                receipt = remote.call("POST", path, orjson.dumps(part), **query)
            except (CommandError, InputError) as error:
                if MOST in str(error):  # the other streams of a split go on
                    total["refused"] = str(error).replace("confirm=true", "--confirm")
                    total["filtered"] += size
                    return
                raise CommandError(f"{error}\n{_state(name, batch, sent)}") from None
            for tally in (*TALLIES, *["withdrawn"] * ("withdrawn" in receipt)):
                total[tally] += receipt[tally]
            said = (text for text in receipt["warnings"] if any(w in text for w in OF_STORING))
            total["warnings"] += [text for text in said if text not in total["warnings"]]
            total["version"] = receipt["version"]
            bar.show(sent := sent + len(part), max(size, 1))


def _ahead(parts: Iterator[list[Any]]) -> Iterator[list[Any]]:
    """Each is made while the service is busy with the one before."""
    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(next, parts, None)
        while part := following.result():
            following = pool.submit(next, parts, None)
            yield part


def _as_read(stream: StreamConfig, batch: Batch[Any]) -> dict[str, Any]:
    """What has been decided for the whole file is not to be decided again for a batch."""
    query = {"mapping": "none", "distant": "keep", "midnight_utc": "instant"}
    if stream.kind == "events":
        return query
    query |= {"totals": "keep", "cumulative": "false"}
    # Told of `repeats`, the service warns of counts that were replaced and not added to.
    return query | {name: batch.how[name] for name in ("repeats", "reports") if name in batch.how}


def _replacing(job: SendJob, batch: Batch[Any]) -> dict[str, Any]:
    first, last = [calendar.day_of(time) for time in batch.span or ()] or (None, None)
    return {
        "replace": True,
        "upload": secrets.token_hex(12),
        "confirm": job.confirm,
        "dry_run": job.dry_run,
        "source": job.source,
        "replace_since": job.replace_since or first,
        "replace_until": job.replace_until or last,
        "replace_source": sorted(batch.sources - {row.source for row in batch.rows}),
    }


def _state(name: str, batch: Batch[Any], sent: int) -> str:
    again = "sending the whole file again is safe"
    if batch.replaces:
        return f"{name} is either as it was or replaced in full; {again}"
    return f"{sent:,} of {len(batch.rows):,} rows are confirmed as stored; {again}"
