"""Sending a table.

It is read here, whole, by the service's own readers. So what is decided for a file holds for all
its batches, a bad row stops it before anything is sent, and unused columns never leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import chain, islice
from typing import Any

import orjson

from app.cli.client import batches, rejected
from app.cli.client.job import Receipt, SendJob, empty_receipt
from app.cli.client.remote import Remote
from app.cli.failure import CommandError
from app.cli.input import files
from app.cli.output.progress import Bar
from app.intake.formats import detection
from app.intake.packed import in_parts
from app.intake.problems import ForeignSourceError
from app.intake.rows import reporters
from app.intake.rows.batch import Batch
from app.intake.rows.export import SAMPLE_ROWS, TALLIES, row_of
from app.intake.rows.held import CellKey, Held
from app.intake.rows.layouts import split
from app.intake.rows.observations import cases_in, laid_out, read_observations
from app.intake.table import Table
from core.geography.maps import Census, Map, Region
from core.streams import calendar
from core.streams.reporting_cadence import Heard
from core.streams.settings import StreamConfig

_SERIES_AT_ONCE = 5000
_OF_SHARE = ("version", "received", *TALLIES, "withdrawn", "cases")


@dataclass(frozen=True, slots=True)
class _Intake:
    """All that a stream's rows are checked against."""

    stream: StreamConfig
    map: Map | None
    source: str | None
    held: Held

    def read(self, table: Table) -> Batch[Any]:
        try:
            return read_observations(
                table, self.stream, self.map, datetime.now(UTC), source=self.source, held=self.held
            )
        except ForeignSourceError:
            raise CommandError(
                f"the file has rows from a source other than {self.source}"
            ) from None


@dataclass(frozen=True, slots=True)
class _Load:
    """The rows for one stream."""

    name: str
    stream: StreamConfig
    batch: Batch[Any]
    share: dict[str, Any]
    """Of a split: its value, and whether the stream is new."""


def send(job: SendJob, remote: Remote, data: bytes) -> Receipt:
    if job.stream is None:
        if job.split:
            raise CommandError("name the stream that the new ones are modelled on with --stream")
        raise CommandError(
            "name the stream that the rows go to with --stream; a map goes to PUT /v1/maps/NAME"
        )
    model, total = _intake(job, remote, job.stream), empty_receipt()
    with Bar("Reading"):
        more = {"split": job.split, "replace": job.replace}
        reading = files.reading(job.layout, job.path, model.stream.mapping, **more)
        if (job.replace_since or job.replace_until) and not reading.mapping.replace:
            raise CommandError("--replace-since and --replace-until need --replace")
        given = detection.read_table(data, reading, model.stream.kind)
        table = laid_out(given, model.stream, model.map, datetime.now(UTC))
        if column := reading.mapping.split:
            loads, caseless = _split(job, remote, model, table, column, total)
            problems = table.problems.joined(load.batch.problems for load in loads)
        else:
            loads = [_Load(job.stream, model.stream, model.read(table), {})]
            caseless = []
            problems = loads[0].batch.problems
        first = loads[0].batch if loads else None
        heard = reporters.heard_in(table, first, model.stream, datetime.now(UTC), model.source)
    total["errors"] = [problem._asdict() for problem in islice(problems, files.PROBLEMS_READ)]
    total["error_count"] = len(problems)
    if problems and (job.rejected or not job.dry_run):
        total["rejected_file"] = str(rejected.write(job, given, problems))
    del given, table
    replaces = any(load.batch.replaces for load in loads)
    withheld = bool(problems) and (replaces or not job.partial)
    receipts = [_of_reading(load, job.dry_run) for load in loads]
    if not withheld and (replaces or not job.dry_run):
        if column and not job.dry_run:
            _streams(job, remote, column, [load.share["value"] for load in loads], dry_run=False)
        for load, receipt in zip(loads, receipts, strict=True):
            if not (job.dry_run and load.share.get("is_new")):
                batches.send(job, remote, load.name, load.stream, load.batch, receipt)
            if "refused" not in receipt:
                _tell_who_reported(job, remote, load.name, heard)
        for name in caseless:
            _tell_who_reported(job, remote, name, heard)
    total = _summed(total, loads, receipts, bool(column))
    if withheld and not job.dry_run:
        total["withheld"] = total["received"] - total["rejected"]
    elif withheld:
        total.pop("withdrawn", None)  # which is not known
    return total


def _tell_who_reported(job: SendJob, remote: Remote, name: str, heard: Heard) -> None:
    """The service cannot see that from a stream's own rows, of which there may be none."""
    if not job.dry_run:
        days = [{"source": s, "days": [*map(date.fromordinal, d)]} for s, d in heard.days.items()]
        body = orjson.dumps({"sender": heard.sender, "sources": days})
        remote.call("POST", f"/streams/{name}/intake/reporters", body, is_json=True)


def _of_reading(load: _Load, dry_run: bool) -> Receipt:
    batch = load.batch
    receipt = empty_receipt() | {"withdrawn": 0} if batch.replaces else empty_receipt()
    receipt |= {name: getattr(batch, name) for name in ("received", "rejected", "filtered")}
    receipt |= {"unchanged": batch.merged, "warnings": batch.warnings}
    if dry_run:
        sample = [row_of(row, load.stream) for row in islice(batch.rows, SAMPLE_ROWS)]
        receipt |= {"read_as": batch.how, "sample": sample, "cases": cases_in(batch, load.stream)}
    return receipt


def _summed(total: Receipt, loads: list[_Load], receipts: list[Receipt], is_split: bool) -> Receipt:
    if not is_split:
        of_file = ("errors", "error_count", "rejected_file")
        return receipts[0] | {name: total[name] for name in of_file if name in total}
    for name in ("received", *TALLIES, "withdrawn", "cases"):
        if numbers := [receipt[name] for receipt in receipts if name in receipt]:
            total[name] = total.get(name, 0) + sum(numbers)
    if previews := [receipt for receipt in receipts if "read_as" in receipt]:
        samples = chain.from_iterable(preview["sample"] for preview in previews)
        total |= {"read_as": previews[0]["read_as"], "sample": [*islice(samples, SAMPLE_ROWS)]}
    named = dict(zip((load.name for load in loads), receipts, strict=True))
    total["warnings"] += split.said_once({name: r["warnings"] for name, r in named.items()})
    if refusals := [receipt["refused"] for receipt in receipts if "refused" in receipt]:
        total["refused"] = "\n".join(refusals)
    total["streams"] = [
        load.share | {name: n for name, n in named[load.name].items() if name in _OF_SHARE}
        for load in loads
    ]
    return total


def _split(
    job: SendJob, remote: Remote, model: _Intake, table: Table, column: str, total: Receipt
) -> tuple[list[_Load], list[str]]:
    """With the streams that get no row. The rows that go to no stream are counted in `total`."""
    pieces, loads, caseless = split.by_column(table, column), [], []
    total["received"] = pieces.filtered + len(table.problems)
    total |= {"filtered": pieces.filtered, "rejected": len(table.problems)}
    total["warnings"] = pieces.warnings
    for share in _streams(job, remote, column, pieces.values, dry_run=True):
        if share["value"] in pieces.values or table.reading.mapping.replace:
            empty = _Intake(model.stream, model.map, model.source, Held())
            intake = empty if share["is_new"] else _intake(job, remote, share["name"], model)
            batch = intake.read(pieces.take(share["value"]))
            batch.rows.compact()
            loads.append(_Load(share["name"], intake.stream, batch, share))
        else:
            caseless.append(share["name"])
    return loads, caseless


def _streams(
    job: SendJob, remote: Remote, column: str, values: list[str], *, dry_run: bool
) -> list[dict[str, Any]]:
    body = orjson.dumps({"column": column, "values": values})
    path = f"/streams/{job.stream}/splits"
    return list(remote.call("POST", path, body, is_json=True, dry_run=dry_run)["items"])


def _intake(job: SendJob, remote: Remote, name: str, model: _Intake | None = None) -> _Intake:
    found = remote.call("GET", f"/streams/{name}/intake")
    stream = StreamConfig.model_validate(found["stream"])
    if found["source"] and job.source not in (None, found["source"]):
        raise CommandError(f"this key may send only as the source {found['source']}")
    assert stream.coordinates
    if model and model.stream.map == stream.map:
        map_ = model.map
    else:
        regions = [Region.of_row(region) for region in found["regions"]]
        census = [Census(*figure) for figure in found["census"]]
        map_ = Map.of(regions, stream.coordinates, census) if regions else None

    def cases_before(cells: Sequence[CellKey]) -> list[int]:
        series = (
            {"period": calendar.label(p, stream.unit), "region": r, "source": so, "stratum": st}
            for p, r, so, st in cells
        )
        path = f"/streams/{name}/intake/totals"
        bodies = map(orjson.dumps, in_parts(series, _SERIES_AT_ONCE))
        pages = (remote.call("POST", path, body, is_json=True) for body in bodies)
        return [item["cases"] for page in pages for item in page["items"]]

    expiry = found["expires_before"] and date.fromisoformat(found["expires_before"])
    held = Held(found["extent"], expiry, lambda: found["sources"], cases_before)
    return _Intake(stream, map_, found["source"] or job.source, held)
