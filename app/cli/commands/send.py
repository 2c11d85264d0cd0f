"""`epivigia send`: a file to a running service."""

import os
import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import garbage, options
from app.cli.failure import CommandError


def _connection(help_: str, **more: Any) -> Any:
    return typer.Option(help=help_, rich_help_panel="Connection", **more)


def _replacing(help_: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_, rich_help_panel="Full extracts", **more)


@options.grouped
def send(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A table, HL7 messages or FHIR.")
    ],
    layout: options.Layout,
    stream: Annotated[str | None, typer.Option(help="Where a table's rows go.")] = None,
    source: Annotated[str | None, typer.Option(help="Who the rows are from.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the file is read, and store nothing.")
    ] = False,
    partial: Annotated[
        bool, typer.Option("--partial", help="Send the good rows although others are bad.")
    ] = False,
    rejected: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="Where bad rows go.", show_default="FILE.rejected.csv"),
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(help="One stream for each value, modelled on --stream.", metavar="COLUMN"),
    ] = None,
    replace: Annotated[
        bool | None, _replacing("Withdraw what the file lacks, within the dates that it spans.")
    ] = None,
    confirm: Annotated[
        bool, _replacing("Even if that is most of the stream.", "--confirm")
    ] = False,
    replace_since: Annotated[
        datetime | None, _replacing("The first day to replace.", formats=["%Y-%m-%d"])
    ] = None,
    replace_until: Annotated[
        datetime | None, _replacing("The last day to replace.", formats=["%Y-%m-%d"])
    ] = None,
    url: Annotated[
        str, _connection("The service.", envvar="EPIVIGIA_URL")
    ] = "http://127.0.0.1:8000",
    key_file: Annotated[
        Path | None,
        _connection("Holds the key. Else set EPIVIGIA_KEY.", exists=True, dir_okay=False),
    ] = None,
    batch: Annotated[int, _connection("Rows in a request.", min=1, max=100_000)] = 20_000,
    retries: Annotated[int, _connection("Of a request that fails.", min=0)] = 6,
    json: options.Json = False,
) -> None:
    """Send a file to a running service. Sending it again is always safe."""
    garbage.free_at_once([file])
    from app.cli.client import sending
    from app.cli.client.job import SendJob
    from app.cli.client.remote import Remote
    from app.cli.input import files
    from app.cli.output import receipts
    from core.streams.settings import NAME

    if stream is not None and not re.fullmatch(NAME, stream):
        raise CommandError("--stream must be a stream's name")
    span = [day.date() if day else None for day in (replace_since, replace_until)]
    asked = dry_run, partial, rejected, batch, split, replace, confirm
    job = SendJob(file, layout, stream, source, *asked, span[0], span[1], asks=not json)
    with files.naming(file), Remote(url, _key(key_file), retries) as remote:
        job, receipt = sending.send(job, remote)
    receipts.show(job, receipt, json)
    has_failed = receipt["rejected"] and not job.partial
    if "withheld" in receipt or receipt.get("questions") or has_failed:
        raise typer.Exit(1)


def _key(file: Path | None) -> str:
    key = os.environ.get("EPIVIGIA_KEY") or os.environ.get("EPIVIGIA_ADMIN_KEY")
    if not (key := (file.read_text("utf-8-sig", "replace") if file else key or "").strip()):
        raise CommandError("set EPIVIGIA_KEY, or name a file that holds the key with --key-file")
    return key
