"""What a monitor's budget has held back."""

import sys
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from app.api.context import Name, Service
from app.api.files import downloads, exports
from app.api.middleware.access import allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import monitors, streams, timeline
from core.results.clusters import Signal
from core.results.overall import of_cluster
from core.results.records import TypedDict, about
from core.results.sentences import sentence
from core.results.steps import StepLabel

router = APIRouter(prefix="/streams/{stream}/monitors", tags=["monitors"], responses=declared(404))


class StepSignal(TypedDict):
    """A signal, with the step that found it."""

    step: StepLabel
    threshold: Annotated[float | None, about("The budget's, which the cluster did not reach.")]
    provisional: Annotated[bool, about("Its period is still open.")]
    rarity_days: Annotated[float, about("How seldom this stream gives a cluster as strong.")]
    cluster: Signal
    summary: str


@router.get(
    "/{monitor}/signals", response_model=Page[StepSignal], responses=downloads.TABLE_RESPONSES
)
@allow("read")
def list_signals(
    stream: Name,
    monitor: Name,
    service: Service,
    paging: Paging,
    order: Annotated[
        Literal["oldest", "newest"], Query(description="Which come first.")
    ] = "oldest",
    format: downloads.TableFormat = "json",
) -> Any:
    """Clusters that pass `false_alarm_every` but not `alarms_per_year`. They are never pushed."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        found = monitors.get(connection, stored, monitor)
        skip, most = (0, sys.maxsize) if format == "csv" else (paging.after, paging.fetch)
        signals = timeline.signals(connection, found.id, skip, most, order == "newest")
    items = [
        StepSignal(
            step=item["step"],
            threshold=item["threshold"],
            provisional=item["provisional"],
            rarity_days=cluster["rarity_days"],
            cluster=cluster,
            summary=sentence(of_cluster(cluster), stored.map, ongoing=False),
        )
        for item, cluster in signals
    ]
    if format == "csv":
        return exports.of_signals(f"{stream}-{monitor}", items)
    return paging.of_next(items)
