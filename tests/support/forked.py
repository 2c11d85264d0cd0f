"""`epivigia api` and `worker` as forks of a process that has loaded their code.

They are real processes, and start in a tenth of the time. That makes a thousand kills affordable.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["app.api.application", "workers.pool", "workers.preload"])


def _run(command, log, variables):
    from app.cli.main import main

    output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for descriptor in (1, 2):
        os.dup2(output, descriptor)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = command
    main()


class Fork:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, command, log, env):
        self._process = CONTEXT.Process(target=_run, args=(command, log, env))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self._process.kill()

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("epivigia", timeout)
        return self.poll()
