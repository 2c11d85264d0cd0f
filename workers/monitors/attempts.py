"""Counting the workers that have died in a monitor's long pass, and only those.

A fault of Redis hands a task to a second worker while the first goes on, and a fault of the
database ends a pass with no result. Neither may count, or a few would fail the monitor.
"""

import time
from contextlib import suppress
from typing import Self

from app.store import monitors
from app.store.monitors import Monitor
from app.store.sql.database import UNAVAILABLE, Database, now
from app.store.sql.moments import SECOND

RENEW_AFTER, LAPSE_AFTER = 2 * SECOND, 6 * SECOND
POLL_SECONDS = 0.25
OUTAGE_SECONDS = 60


class MonitorAttempt:
    """It counts as a death from its beginning until its end, and says meanwhile that it lives."""

    def __init__(self, database: Database, monitor: Monitor) -> None:
        self._database, self.monitor = database, monitor
        self.number = (monitor.long_attempts or 0) + 1
        self._renewed_at: int | None = None

    @classmethod
    def when_free(cls, database: Database, monitor_id: int) -> Self | None:
        """Waits while another worker's lives. None if no long pass is wanted any more."""
        while True:
            with database.read_once() as connection:
                monitor = monitors.by_id(connection, monitor_id)
            if monitor is None or monitor.long_attempts is None:
                return None
            if not monitor.long_attempts or monitor.details.get("running_until", 0) <= now():
                return cls(database, monitor)
            time.sleep(POLL_SECONDS)

    def begin(self) -> None:
        details = self.monitor.details | {"running_until": now() + LAPSE_AFTER}
        with self._database.write() as connection:
            monitors.note(connection, self.monitor, long_attempts=self.number, details=details)
        self._renewed_at = now()

    def goes_on(self) -> bool:
        """Whether its pass is still wanted. To be asked several times a second."""
        with suppress(*UNAVAILABLE):
            if self._renewed_at and now() > self._renewed_at + RENEW_AFTER:
                self.begin()
            with self._database.read_once() as connection:
                found = monitors.by_id(connection, self.monitor.id)
            return found is not None and found.revision == self.monitor.revision
        return True

    def end(self) -> None:
        """If it has stored nothing, it has not died either."""
        deadline = time.monotonic() + OUTAGE_SECONDS
        while time.monotonic() < deadline:
            with suppress(*UNAVAILABLE):
                with self._database.write() as connection:
                    monitors.note(connection, self.monitor, long_attempts=0)
                return
            time.sleep(POLL_SECONDS)
