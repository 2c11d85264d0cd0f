"""The file of bad rows, to correct and send."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from app import safe_csv
from app.cli.client.job import SendJob
from app.cli.failure import CommandError
from app.cli.input import files
from app.intake.problems import Problems
from app.intake.table import ABSENT, Table


def write(job: SendJob, table: Table, problems: Problems) -> Path:
    """The rows as they were, so the file is as private as the one they came from."""
    path = job.rejected or job.path.with_name(f"{job.path.name}.rejected.csv")
    if path.exists() and path.samefile(job.path):
        raise CommandError("--rejected names the file that is being sent")
    reasons = defaultdict(list)
    for row, field, detail in problems:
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
