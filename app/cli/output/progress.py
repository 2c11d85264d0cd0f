"""A progress bar on standard error, shown only on a terminal."""

from typing import Self

from rich.console import Console
from rich.progress import Progress

from app.cli import calibration_cache
from core.calibration.result import Calibration, Calibrator, Simulation, remembering


class Bar:
    def __init__(self, title: str) -> None:
        console = Console(stderr=True)
        self._title = title
        self._progress = Progress(console=console, transient=True, disable=not console.is_terminal)
        self._task = self._progress.add_task(title, total=None)

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:  # a disabled bar would still print an empty line
            self._progress.stop()

    def show(self, done: float, total: float = 1) -> None:
        self._progress.update(self._task, completed=done, total=total, description=self._title)

    def calibrator(self) -> Calibrator:
        """One that says why the bar has paused."""

        def announced(key: str, simulation: Simulation) -> Calibration:
            self._progress.update(self._task, description="Calibrating")
            return calibration_cache.calibrate(key, simulation)

        return remembering(announced)
