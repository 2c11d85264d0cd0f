"""Running one analysis."""

import time
from typing import Any

import structlog

from app.store import analyses, calibrations, streams
from app.store.analyses import AnalysisAttempt
from app.store.observations.feed import StoredFeed
from app.store.sql import moments
from app.store.sql.database import UNAVAILABLE, Database, now
from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from core.config import ConfigError
from workers.failure import reason_for

log = structlog.get_logger(__name__)

REPORT_EVERY = 0.5, 10.0
"""Seconds between reports of progress: at first, and once it has run for long."""


class _CancelledError(Exception):
    pass


def analyse(database: Database, attempt: AnalysisAttempt) -> None:
    try:
        outcome = _run(database, attempt)
    except _CancelledError:
        return
    except UNAVAILABLE:
        raise
    except Exception as error:
        if not isinstance(error, ConfigError):
            log.exception("analysis failed", analysis=attempt.id)
        outcome = {"status": "failed", "reason": reason_for(error)}
    with database.write() as connection:
        analyses.record(connection, attempt, finished_at=now(), **outcome)


def give_up(database: Database, attempt: AnalysisAttempt, reason: str) -> None:
    with database.write() as connection:
        analyses.record(connection, attempt, finished_at=now(), status="failed", reason=reason)


def _run(database: Database, attempt: AnalysisAttempt) -> dict[str, Any]:
    started = reported = time.monotonic()

    def progress(share: float) -> None:
        nonlocal reported
        shortest, longest = REPORT_EVERY
        if time.monotonic() - reported >= min(max(shortest, (reported - started) / 10), longest):
            with database.write() as connection:
                if not analyses.record(connection, attempt, progress=share):
                    raise _CancelledError
            reported = time.monotonic()

    with database.read(long=True) as connection:
        if analyses.stream_if_running(connection, attempt.id) is None:
            raise _CancelledError
        stream = streams.by_id(connection, attempt.stream_id)
        inputs = Inputs(
            stream.remaining,
            stream.map,
            StoredFeed(connection, stream),
            moments.day_in(stream.config, now()),
            calibrations.calibrator(database, lambda: None),
            progress,
        )
        result = AnalysisConfig.model_validate(attempt.config).root.run(inputs)
    return {"status": "done", "progress": 1.0, "version": stream.version, "result": result}
