"""Running one analysis."""

from collections.abc import Callable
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


def analyse(
    database: Database, attempt: AnalysisAttempt, progress: Callable[[float], None]
) -> None:
    try:
        outcome = _run(database, attempt, progress)
    except UNAVAILABLE:
        raise
    except Exception as error:
        if not isinstance(error, ConfigError):
            log.exception("analysis failed", analysis=attempt.id)
        outcome = {"status": "failed", "reason": reason_for(error)}
    if outcome:
        with database.write() as connection:
            analyses.record(connection, attempt, finished_at=now(), **outcome)


def give_up(database: Database, attempt: AnalysisAttempt, reason: str) -> None:
    with database.write() as connection:
        analyses.record(connection, attempt, finished_at=now(), status="failed", reason=reason)


def _run(
    database: Database, attempt: AnalysisAttempt, progress: Callable[[float], None]
) -> dict[str, Any] | None:
    """None if it has been cancelled."""
    with database.read(long=True) as connection:
        if analyses.stream_if_running(connection, attempt.id) is None:
            return None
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
