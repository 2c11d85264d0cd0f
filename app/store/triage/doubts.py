"""Whether an alarm that a pass no longer finds has been refuted, or is only near its threshold."""

from app.store import timeline
from app.store.sql.database import Connection
from app.store.streams import Stream
from app.store.triage import line_lists
from core.results import scopes
from core.results.episodes import Episode


def may_come_back(
    connection: Connection, stream: Stream, monitor_id: int, newest: int, episode: Episode
) -> bool:
    """It may while reports of its last period are still coming in, and it has lost no case.

    Cases elsewhere then move its statistic up and down. `newest` is a time in the newest period.
    """
    config = stream.config
    if config.period_at(episode.until) < config.period_at(newest):
        steps = timeline.read(connection, monitor_id, episode.last, 1)
        if not (steps and steps[0]["provisional"]):
            return False
    scope = scopes.of_account(episode, config.unit)
    return line_lists.count(connection, stream, scope) >= episode.overall["observed"]
