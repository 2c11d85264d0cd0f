"""`epivigia` commands as forks of a process that has loaded their code.

They are real processes, and start in a tenth of the time. That makes a thousand kills affordable.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

CONTEXT = multiprocessing.get_context("forkserver")
PRELOADED = [
    "alembic.command",
    "app.api.application",
    "app.cli.environment",
    "app.cli.input.files",
    "app.cli.main",
    "psycopg",
    "workers.pool",
    "workers.preload",
]


def _run(command, logs, variables):
    from app.cli.main import main

    for descriptor, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), descriptor)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = command
    main()


class Fork:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, command, log, env, errors=None):
        CONTEXT.set_forkserver_preload(PRELOADED)
        self._process = CONTEXT.Process(target=_run, args=(command, (log, errors or log), env))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("epivigia", timeout)
        return self.poll()


def run_forked(command, env, timeout):
    """As `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        output, errors = Path(folder) / "output", Path(folder) / "errors"
        process = Fork(command, output, env, errors)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, status, output.read_text(), errors.read_text())
