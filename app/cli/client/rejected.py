"""The file of bad rows, to correct and send."""

import os
from pathlib import Path

from app.cli.client.job import SendJob
from app.cli.failure import CommandError
from app.cli.input import files
from app.intake import refused
from app.intake.problems import Problems
from app.intake.table import Table


def write(job: SendJob, table: Table, problems: Problems) -> Path:
    """The rows as they were, so the file is as private as the one they came from."""
    path = job.rejected or job.path.with_name(f"{job.path.name}.rejected.csv")
    if path.exists() and path.samefile(job.path):
        raise CommandError("--rejected names the file that is being sent")
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    with files.naming(f"{path} (--rejected)"), os.fdopen(os.open(path, flags, 0o600), "wb") as file:
        file.writelines(refused.as_csv(table, problems))
    return path
