"""What `epivigia send` prints."""

import sys
from typing import Any

import orjson
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from app.cli.client.job import SendJob
from app.cli.failure import printable
from app.cli.input import asking, files
from app.intake.problems import Problem, counted
from app.intake.receipts import Receipt
from app.intake.rows.batch import NOT_IN_PART
from app.intake.rows.export import TALLIES


def show(job: SendJob, receipt: Receipt, as_json: bool) -> None:
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(receipt, option=orjson.OPT_APPEND_NEWLINE))
        return
    if "read_as" in receipt:
        _show_reading(receipt["read_as"], receipt["sample"])
    files.warn(job.path, receipt["warnings"])
    if receipt["errors"]:
        problems = [Problem(**error) for error in receipt["errors"]]
        print(files.listing(job.path, problems, receipt["error_count"]), file=sys.stderr)
    received, rejected = receipt["received"], receipt["rejected"]
    for share in receipt.get("streams", ()) if job.dry_run or "withheld" not in receipt else ():
        new = " (new)" * share["is_new"]
        outcome = counted(share["cases"], "case") if job.dry_run else _tally(share)
        outcome = "nothing stored, for its questions" if "withheld" in share else outcome
        print(printable(f"{share['name']}{new}, for {share['value']}: {outcome}"))
    if "withheld" in receipt and not rejected:
        print("Nothing was stored.")
    elif "withheld" in receipt and "withdrawn" in receipt:
        print(f"{rejected:,} of {received:,} rows are bad, so nothing was sent. {NOT_IN_PART}.")
    elif "withheld" in receipt:
        print(f"{rejected:,} of {received:,} rows are bad, so nothing was sent (see --partial).")
    elif "read_as" in receipt:
        good = received - rejected - receipt["filtered"]
        filtered = f", {receipt['filtered']:,} filtered" * bool(receipt["filtered"])
        print(f"Dry run, nothing stored: {good:,} rows are good, {rejected:,} bad{filtered}.")
        print(f"The good rows hold {counted(receipt['cases'], 'case')}.")
        if "withdrawn" in receipt:
            print(f"{counted(receipt['withdrawn'], 'stored row')} would be withdrawn.")
    else:
        print(f"{'Dry run, nothing stored: ' * job.dry_run}{_tally(receipt)}.")
    if receipt.get("import"):
        print(f"It is import {receipt['import']}.")
    if "rejected_file" in receipt:
        print(f"The bad rows are in {receipt['rejected_file']}")
    if receipt.get("questions"):
        print(asking.listing(job.path, receipt["questions"]), file=sys.stderr)


def _tally(receipt: Receipt) -> str:
    tally = ", ".join(f"{receipt[name]:,} {name}" for name in TALLIES)
    withdrawn = f"; {receipt['withdrawn']:,} withdrawn" if "withdrawn" in receipt else ""
    return f"{receipt['received']:,} received: {tally}{withdrawn}"


def _show_reading(how: dict[str, Any], sample: list[dict[str, Any]]) -> None:
    found = (
        f"{name.replace('_', ' ')} {value!r}" for name, value in how.items() if name != "columns"
    )
    print(f"Read as: {', '.join(found)}")
    for field, names in how["columns"].items():
        print(printable(f"  {field} from {' and '.join(names)}"))
    grid = Grid(box=None)
    for name in (names := list(dict.fromkeys(name for row in sample for name in row))):
        grid.add_column(name, overflow="fold")
    for row in sample:
        grid.add_row(*(Text(printable(str(row.get(name, "")))) for name in names))
    Console().print(grid)
