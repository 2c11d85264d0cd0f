"""A file in batches: hospital messages as they are, and a table once it has been read here."""

import re
from collections.abc import Sequence
from typing import Any

from app.cli.client import tables
from app.cli.client.job import SendJob
from app.cli.client.remote import Remote
from app.cli.client.sendable import Sendable
from app.cli.failure import CommandError
from app.cli.input import files
from app.cli.output.progress import Bar
from app.intake.fhir import bulk
from app.intake.formats import charsets, detection
from app.intake.hl7 import segments
from app.intake.receipts import Receipt
from app.intake.rows.export import TALLIES
from app.intake.table import in_parts

MESSAGES_AT_ONCE = 500


def send(job: SendJob, remote: Remote) -> tuple[SendJob, Receipt]:
    """The job comes back with the answers that the user gave."""
    file = Sendable(job.path)
    head = charsets.of_message(file.head()).encode()
    is_fhir = head.lstrip().startswith(b"{") and re.search(rb'"resourceType"|"entry"', head)
    if not (is_fhir or detection.is_hl7(head)):
        return tables.send(job, remote, file)
    if job.stream:
        raise CommandError("a message goes to every stream whose case it is; leave out --stream")
    return job, _send_messages(job, remote, file.whole(), "/fhir" if is_fhir else "/hl7")


def _send_messages(job: SendJob, remote: Remote, data: bytes, path: str) -> Receipt:
    bodies: list[tuple[bytes, Sequence[int]]]
    """Each with the numbers that its messages or lines have in the file, if those differ."""
    if path == "/fhir":
        bodies = list(bulk.parts(charsets.as_utf8(data).utf8))
    else:
        text = charsets.of_message(data, files.reading(job.layout, job.path).mapping.encoding)
        messages = map("\r".join, segments.split(text, bounded=False).messages)
        parts = (
            zip(*part, strict=True) for part in in_parts(enumerate(messages, 1), MESSAGES_AT_ONCE)
        )
        bodies = [("\r".join(texts).encode(), numbers) for numbers, texts in parts]
    total: Receipt = dict.fromkeys(("received", *TALLIES, "error_count"), 0)
    total |= {"errors": [], "warnings": [], "versions": {}}
    query: dict[str, Any] = {
        "source": job.source,
        "dry_run": job.dry_run,
        "distant": job.layout.distant,
    }
    with Bar("Sending") as bar:
        for number, (body, rows) in enumerate(bodies):
            # A file of one batch leaves alone what another sender has asked for.
            more = "true" if number < len(bodies) - 1 else "false" if number else None
            receipt = remote.call("POST", path, body, answer="receipt", more=more, **query)
            for error in receipt["errors"]:
                error["row"] = rows[error["row"] - 1] if rows else error["row"]
            for name in ("received", *TALLIES, "errors", "warnings"):
                total[name] += receipt[name]
            total["error_count"] += receipt.get("error_count", len(receipt["errors"]))
            total["versions"] |= receipt["versions"]
            bar.show(number + 1, len(bodies))
    return total
