"""What this process counts about hospitals' connections and the messages that it turns away."""

from dataclasses import dataclass

import structlog
from prometheus_client import Counter, Gauge

from app.api.middleware.timing import PROCESS

log = structlog.get_logger(__name__)

CONNECTIONS = Gauge("epivigia_mllp_connections", "Open MLLP connections.", registry=PROCESS)
DROPPED = Counter(
    "epivigia_mllp_connections_dropped",
    "MLLP connections that this process closed: `idle` to make room, `full` for want of room, "
    "or `stalled` within a frame.",
    ["reason"],
    registry=PROCESS,
)
WRONG_KEY = Gauge(
    "epivigia_digest_key_wrong",
    "1 while this process refuses hospital messages for want of their digest key.",
    registry=PROCESS,
)
_TURNED_AWAY = Counter(
    "epivigia_messages_turned_away",
    "HL7 messages and FHIR entries refused for a cause that lies with the service.",
    registry=PROCESS,
)
for _reason in ("idle", "full", "stalled"):
    DROPPED.labels(_reason)


def count_turned_away(messages: int, cause: str) -> None:
    _TURNED_AWAY.inc(messages)
    log.error("hospital messages turned away", messages=messages, cause=cause)


@dataclass(frozen=True, slots=True)
class FeedStatus:
    """Of this process, since it started."""

    mllp_connections: int
    mllp_closed_idle: int
    mllp_refused: int
    mllp_stalled: int
    messages_turned_away: int
    digest_key_wrong: bool


def status() -> FeedStatus:
    def value(metric: Counter | Gauge, **labels: str) -> int:
        samples = (sample for family in metric.collect() for sample in family.samples)
        return next(int(sample.value) for sample in samples if sample.labels == labels)

    return FeedStatus(
        value(CONNECTIONS),
        value(DROPPED, reason="idle"),
        value(DROPPED, reason="full"),
        value(DROPPED, reason="stalled"),
        value(_TURNED_AWAY),
        bool(value(WRONG_KEY)),
    )
