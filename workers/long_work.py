"""Calibrations, long passes and analyses, as the worker starts and watches them."""

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import structlog

from app import logs
from app.isolation import DiedError, Isolated
from app.settings import Settings
from app.store import analyses
from app.store.checkpoints.cache import PieceCache
from app.store.sql.database import UNAVAILABLE, Database
from workers.analyses import analyse, give_up
from workers.failure import KILLED
from workers.monitors.advance import Advancer, Followup
from workers.monitors.attempts import MonitorAttempt
from workers.progress import Progress
from workers.turns import CancelledError, Turns

log = structlog.get_logger(__name__)
Result = TypeVar("Result")

MOST_ATTEMPTS = 5
"""Where memory runs out for a whole container, the worker dies with its work and sees nothing."""


class LongWork:
    """Each method returns when the work is done, failed or cancelled, so it needs a thread."""

    def __init__(self, settings: Settings, database: Database, advancer: Advancer) -> None:
        self._database, self._advancer = database, advancer
        self._monitors, self._analyses = Turns(first=4, long=4), Turns(first=3, long=3)
        # One process, started when first needed, loads the code, and the others are forks of it.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["workers.preload"])
        self._start = partial(Isolated, context, _in_child, settings)

    def catch_up(self, monitor_id: int) -> Followup:
        if (attempt := MonitorAttempt.when_free(self._database, monitor_id)) is None:
            return Followup()
        monitor = attempt.monitor
        if attempt.number > MOST_ATTEMPTS:
            log.error("workers keep dying in a monitor's pass", monitor=monitor.name)
            return self._advancer.give_up(monitor, KILLED)

        def start() -> Isolated[Followup | None]:
            attempt.begin()
            return self._start(_catch_up, monitor_id)

        try:
            followup = self._monitors.run(monitor.stream_id, start, attempt.goes_on)
        except CancelledError:
            return Followup()
        except DiedError as error:
            log.error("a monitor's process died", monitor=monitor.name, cause=str(error))
            return self._advancer.give_up(monitor, KILLED) if error.is_fatal else Followup()
        attempt.end()
        return followup or Followup()

    def analyse(self, analysis_id: int) -> None:
        with self._database.read_once() as connection:
            stream_id = analyses.stream_if_running(connection, analysis_id)
        if stream_id is None:
            return
        attempts: list[analyses.AnalysisAttempt] = []
        progress = Progress()

        def start() -> Isolated[None]:
            with self._database.write() as connection:
                attempt = attempts[0] if attempts else analyses.begin(connection, analysis_id)
            if attempt is None:
                raise CancelledError
            attempts.append(attempt)
            if attempt.number > MOST_ATTEMPTS:
                raise DiedError(f"{MOST_ATTEMPTS} workers stopped while running it")
            return self._start(_analyse, (attempt, progress))

        def is_wanted() -> bool:
            with suppress(*UNAVAILABLE):
                if attempts and not progress.store(self._database, attempts[0]):
                    return False
                with self._database.read_once() as connection:
                    return analyses.stream_if_running(connection, analysis_id) is not None
            return True

        try:
            with suppress(CancelledError):
                self._analyses.run(stream_id, start, is_wanted)
        except DiedError as error:
            log.error("an analysis's process died", analysis=analysis_id, cause=str(error))
            if error.is_fatal:
                give_up(self._database, attempts[0], KILLED)


def _in_child(
    settings: Settings, work: Callable[[Settings, Database, object], Result], subject: object
) -> Result | None:
    logs.configure(settings.log_level)
    try:
        return work(settings, Database(settings.database), subject)
    except UNAVAILABLE as error:
        log.warning("task left for the sweep", cause=type(error).__name__)
        return None


def _catch_up(settings: Settings, database: Database, monitor_id: int) -> Followup:
    assert settings.redis_url
    advancer = Advancer(database, PieceCache.at(settings.redis_url), settings.public_url)
    return advancer.catch_up(monitor_id, may_be_long=True)


def _analyse(
    settings: Settings, database: Database, subject: tuple[analyses.AnalysisAttempt, Progress]
) -> None:
    attempt, progress = subject
    analyse(database, attempt, progress.set)
