"""A file in batches.

A table is read here, whole, by the service's own readers. So what is decided for a file holds for
all its batches, a bad row stops it before anything is sent, and unused columns never leave.
"""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import orjson
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from app import safe_csv
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.cli.input import files
from app.cli.options import Layout
from app.cli.output.progress import Bar
from app.intake.formats import archives, charsets, detection
from app.intake.hl7 import segments
from app.intake.packed import in_parts, raise_gc_threshold
from app.intake.problems import ForeignSourceError, InputError, Problem
from app.intake.rows.export import EXPIRED, SAMPLE_ROWS, STALE, STRAY, row_of
from app.intake.rows.fields import Batch
from app.intake.table import ABSENT, Table
from core.geography.maps import Census, Map, Region
from core.streams.settings import StreamConfig

TALLIES = ("created", "updated", "unchanged", "rejected", "filtered")
MESSAGES_AT_ONCE = 500

_OF_STORING = (STALE, EXPIRED, STRAY)
"""The warnings that only the service can give. The others come from reading the file here."""
Receipt = dict[str, Any]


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


def send(job: SendJob, remote: Remote) -> Receipt:
    data = archives.unpacked(job.path.read_bytes(), bounded=False)
    head = charsets.of_message(data[:4096]).encode()
    is_fhir = head.lstrip().startswith(b"{") and re.search(rb'"resourceType"|"entry"', head)
    if not (is_fhir or detection.is_hl7(head)):
        return _send_table(job, remote, data)
    if job.stream:
        raise CommandError("a message goes to every stream whose case it is; leave out --stream")
    return _send_messages(job, remote, data, "/fhir" if is_fhir else "/hl7")


def _empty() -> Receipt:
    return {"received": 0, **dict.fromkeys(TALLIES, 0), "errors": [], "warnings": []}


def _more(is_first: bool, is_last: bool) -> str | None:
    """A file of one batch leaves alone what another sender has asked for."""
    return "true" if not is_last else None if is_first else "false"


def _send_messages(job: SendJob, remote: Remote, data: bytes, path: str) -> Receipt:
    bodies = [data]
    if path == "/hl7":
        text = charsets.of_message(data, files.reading(job.layout, job.path).mapping.encoding)
        messages = map("\r".join, segments.split(text, bounded=False).messages)
        bodies = ["\r".join(part).encode() for part in in_parts(messages, MESSAGES_AT_ONCE)]
    total: Receipt = _empty() | {"versions": {}}
    query = {"source": job.source, "dry_run": job.dry_run, "distant": job.layout.distant}
    with Bar("Sending") as bar:
        for number, body in enumerate(bodies):
            more = _more(number == 0, number == len(bodies) - 1)
            receipt = remote.call("POST", path, body, answer="receipt", more=more, **query)
            for error in receipt["errors"]:
                error["row"] += number * MESSAGES_AT_ONCE
            for name in ("received", *TALLIES, "errors", "warnings"):
                total[name] += receipt[name]
            total["versions"] |= receipt["versions"]
            bar.show(number + 1, len(bodies))
    return total


def _send_table(job: SendJob, remote: Remote, data: bytes) -> Receipt:
    if job.stream is None:
        raise CommandError(
            "name the stream that the rows go to with --stream; a map goes to PUT /v1/maps/NAME"
        )
    raise_gc_threshold()
    intake = remote.call("GET", f"/streams/{job.stream}/intake")
    stream = StreamConfig.model_validate(intake["stream"])
    with Bar("Reading"):
        reading = files.reading(job.layout, job.path, stream.mapping)
        table = detection.read_table(data, reading, stream.kind)
        batch = _checked(job, table, stream, intake)
    total: Receipt = _empty() | {
        "received": batch.received,
        "rejected": batch.rejected,
        "errors": [problem._asdict() for problem in islice(batch.problems, files.PROBLEMS_READ)],
        "warnings": batch.warnings,
    }
    if batch.problems and (job.rejected or not job.dry_run):
        total["rejected_file"] = str(_write_rejected(job, table, batch))
    del table
    if job.dry_run:
        sample = [row_of(row, stream) for row in islice(batch.rows, SAMPLE_ROWS)]
        return total | {"read_as": batch.how, "sample": sample}
    if batch.problems and not job.partial:
        return total | {"withheld": batch.received - batch.rejected}
    total["unchanged"] = batch.received - batch.rejected - len(batch.rows)  # added to other rows
    sent, path = 0, f"/streams/{job.stream}/{stream.kind}"
    with Bar("Sending") as bar:
        rows = (row_of(row, stream) for row in batch.rows.in_key_order())
        for part in in_parts(rows, job.batch):
            more = _more(not sent, sent + len(part) == len(batch.rows))
            try:
                receipt = remote.call(
                    "POST", path, orjson.dumps(part), mapping="none", distant="keep", more=more
                )
            except (CommandError, InputError) as error:
                raise CommandError(
                    f"{error}\n{sent:,} of {len(batch.rows):,} rows are confirmed as stored; "
                    "sending the whole file again is safe"
                ) from None
            for name in TALLIES:
                total[name] += receipt[name]
            total["warnings"] += [
                t for t in receipt["warnings"] if any(w in t for w in _OF_STORING)
            ]
            total["version"] = receipt["version"]
            bar.show(sent := sent + len(part), len(batch.rows))
    return total


def _checked(
    job: SendJob, table: Table, stream: StreamConfig, intake: dict[str, Any]
) -> Batch[Any]:
    assert stream.coordinates
    regions = [Region(*region) for region in intake["regions"]]
    census = [Census(*figure) for figure in intake["census"]]
    map_ = Map.of(regions, stream.coordinates, census) if regions else None
    if intake["source"] and job.source not in (None, intake["source"]):
        raise CommandError(f"this key may send only as the source {intake['source']}")
    source = intake["source"] or job.source
    try:
        return files.observations(table, stream, map_, job.layout, source, intake["extent"])
    except ForeignSourceError:
        raise CommandError(f"the file has rows from a source other than {source}") from None


def _write_rejected(job: SendJob, table: Table, batch: Batch[Any]) -> Path:
    """The rows as they were, so the file is as private as the one they came from."""
    path = job.rejected or job.path.with_name(f"{job.path.name}.rejected.csv")
    if path.exists() and path.samefile(job.path):
        raise CommandError("--rejected names the file that is being sent")
    reasons = defaultdict(list)
    for row, field, detail in batch.problems:
        reasons[row].append(f"{field}: {detail}" if field else detail)

    def rows() -> Iterator[list[object]]:
        for number, *cells in zip(table.rows, *table.columns.values(), strict=True):
            if number in reasons:
                given = (None if cell is ABSENT else cell for cell in cells)
                yield [number, ". ".join(reasons[number]), *given]
        for number, unsplit in table.unsplit.items():
            yield [number, ". ".join(reasons[number]), *unsplit]

    header = ["rejected_row", "rejected_because", *table.columns]
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    with files.naming(f"{path} (--rejected)"), os.fdopen(os.open(path, flags, 0o600), "wb") as file:
        file.writelines(safe_csv.chunks(header, rows()))
    return path


def show(job: SendJob, receipt: Receipt, as_json: bool) -> None:
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(receipt, option=orjson.OPT_APPEND_NEWLINE))
        return
    if "read_as" in receipt:
        _show_reading(receipt["read_as"], receipt["sample"])
    files.warn(job.path, receipt["warnings"])
    if receipt["errors"]:
        problems = [Problem(**error) for error in receipt["errors"]]
        print(files.listing(job.path, problems), file=sys.stderr)
    received, rejected = receipt["received"], receipt["rejected"]
    if "withheld" in receipt:
        print(f"{rejected:,} of {received:,} rows are bad, so nothing was sent (see --partial).")
    elif "read_as" in receipt:
        print(f"Dry run, nothing stored: {received - rejected:,} rows are good, {rejected:,} bad.")
    else:
        tally = ", ".join(f"{receipt[name]:,} {name}" for name in TALLIES)
        print(f"{'Dry run, nothing stored: ' * job.dry_run}{received:,} received: {tally}.")
    if "rejected_file" in receipt:
        print(f"The bad rows are in {receipt['rejected_file']}")


def _show_reading(how: dict[str, Any], sample: list[dict[str, Any]]) -> None:
    found = (
        f"{name.replace('_', ' ')} {value!r}" for name, value in how.items() if name != "columns"
    )
    print(f"Read as: {', '.join(found)}")
    for field, names in how["columns"].items():
        print(files.printable(f"  {field} from {' and '.join(names)}"))
    grid = Grid(box=None)
    for name in (names := list(dict.fromkeys(name for row in sample for name in row))):
        grid.add_column(name, overflow="fold")
    for row in sample:
        grid.add_row(*(Text(files.printable(str(row.get(name, "")))) for name in names))
    Console().print(grid)
