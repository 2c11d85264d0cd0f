"""Child processes that are restarted when they die, and never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

STOP_SECONDS = 8
_PR_SET_PDEATHSIG = 1


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] | None = None
    descriptors: Sequence[int] = ()
    quiet: bool = False
    """Whether to discard its standard output."""
    process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0
    _delay: float = 0.0

    def start(self) -> None:
        parent = os.getpid()

        def die_with_parent() -> None:
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
                if os.getppid() != parent:
                    os._exit(1)

        self._started = time.monotonic()
        self.process = subprocess.Popen(
            self.command,
            env=self.environment,
            pass_fds=self.descriptors,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if self.quiet else None,
            preexec_fn=die_with_parent,
            process_group=0,  # Ctrl-C reaches the parent alone, which stops children in order
        )

    @property
    def alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def revive(self) -> bool:
        """Start it again if it has died, waiting longer each time that it dies young."""
        age = time.monotonic() - self._started
        if self.alive or age < self._delay:
            return False
        self._delay = 0.0 if age > 30 else min(1.5 * self._delay + 0.5, 10.0)
        self.start()
        return True


def command(*arguments: str) -> list[str]:
    """This program. `-P` keeps a folder named `app` in the working directory from shadowing it."""
    return [sys.executable, "-P", "-m", "app.cli", *arguments]


def stop(children: Sequence[Child]) -> None:
    running = [child.process for child in children if child.process and child.alive]
    for process in running:
        process.terminate()
    deadline = time.monotonic() + STOP_SECONDS
    for process in running:
        try:
            process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class StopRequest:
    """True once the process has been asked to stop."""

    def __init__(self) -> None:
        self._asked = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._ask)

    def _ask(self, *_: object) -> None:
        self._asked = True

    def __bool__(self) -> bool:
        return self._asked
