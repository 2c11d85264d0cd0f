"""An analysis's progress, from its process to the database.

The worker stores it. The analysis's own process has a low priority, so on a busy machine it could
wait seconds for its next turn while it held SQLite's one write lock.
"""

import time
from multiprocessing.sharedctypes import RawValue

from app.store import analyses
from app.store.analyses import AnalysisAttempt
from app.store.sql.database import Database

REPORT_EVERY = 0.5, 10.0
"""Seconds between writes: at first, and once it has run for long."""


class Progress:
    """It can be handed to a new process, which then shares its figure."""

    def __init__(self) -> None:
        self._share = RawValue("d", 0.0)
        self._stored = 0.0
        self._started = self._stored_at = time.monotonic()

    def set(self, share: float) -> None:
        self._share.value = share

    def store(self, database: Database, attempt: AnalysisAttempt) -> bool:
        """Now and then. False once it finds that the attempt is no longer running."""
        shortest, longest = REPORT_EVERY
        pause = min(max(shortest, (self._stored_at - self._started) / 10), longest)
        if self._share.value == self._stored or time.monotonic() - self._stored_at < pause:
            return True
        self._stored, self._stored_at = self._share.value, time.monotonic()
        with database.write() as connection:
            return analyses.record(connection, attempt, progress=self._stored)
