"""Analyses."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query
from pydantic import BaseModel, Field

from app.api.context import Id, Name, Service, hold
from app.api.middleware.access import Audited, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.document import as_stored
from app.api.schemas.paging import Page, Paging
from app.store import analyses, monitors, streams
from app.store.queue import Task
from core.analyses.registry import ANY_RESULT, AnalysisConfig

router = APIRouter(tags=["analyses"], responses=declared(404))

EXAMPLES: dict[str, Any] = {
    "What would these settings have raised in the past? (replay)": {
        "value": {"kind": "replay", "monitor": {}, "budgets": [2, 12]}
    },
    "How soon would a doubling in this district be found?": {
        "value": {"kind": "evaluation", "outbreak": {"regions": ["north"], "risk": 2}}
    },
    "Where are there too many cases now? (space-time permutation scan)": {
        "value": {"kind": "scan", "model": "permutation", "window": 7, "zones": {"max_radius": 3}}
    },
    "Do cases near each other also fall close in time? (Knox test)": {
        "value": {"kind": "knox_test", "radius": 1.5, "lag": 14}
    },
    "Where is risk really raised? (risk map)": {
        "value": {"kind": "risk_map", "start": "2026-01-01"}
    },
    "Which regions move together? (risk map on a sampled graph)": {
        "value": {
            "kind": "risk_map",
            "graph": ["adjacency", {"kind": "hubs", "link": "each_other"}],
        }
    },
    "Over what distance do cases depend on each other? (context tree)": {
        "value": {"kind": "context_tree", "cell": 0.25}
    },
}


class Analysis(BaseModel):
    id: str
    stream: str
    status: Literal["running", "done", "failed"]
    reason: str | None = Field(description="Why it failed.")
    progress: float = Field(description="From 0 to 1.")
    version: int | None = Field(description="Of the stream, as it was analysed.")
    config: AnalysisConfig
    created_at: datetime
    finished_at: datetime | None
    result: Annotated[Any, as_stored(ANY_RESULT | None)] = Field(
        description="That of its kind. Null until it is done, and in lists."
    )


def _without_cases(view: dict[str, Any]) -> dict[str, Any]:
    """What may be about single cases is a result's `local`, and an uploaded `lattice`."""
    for part, key in ("result", "local"), ("config", "lattice"):
        if view[part] and key in view[part]:
            view = view | {part: view[part] | {key: None}}
    return view


@router.post(
    "/streams/{stream}/analyses", status_code=202, response_model=Analysis, responses=declared(409)
)
@allow("investigator")
def start_analysis(
    stream: Name,
    config: Annotated[AnalysisConfig, Body(openapi_examples=EXAMPLES)],
    service: Service,
    audited: Audited,
) -> Any:
    """Start an analysis of the stream as it stands."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        named = monitors.settings(connection, stored)
    filled = config.root.filled(stored.config, stored.map, named)
    with audited.change(kind=filled.kind) as (connection, _):
        streams.lock(connection, stored)
        task, public_id = analyses.add(connection, stored, filled.model_dump(mode="json"))
        view = analyses.get(connection, public_id)
    service.waker.ask(Task("analyse", task))
    return view


@router.get("/streams/{stream}/analyses", response_model=Page[Analysis])
@allow("read")
def list_analyses(stream: Name, service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        found = analyses.page(connection, stored, paging.after, paging.fetch)
    return paging.of_numbered([(number, _without_cases(view)) for number, view in found])


@router.get("/analyses/{id}", response_model=Analysis)
@allow("read")
async def get_analysis(
    id: Id,
    service: Service,
    audited: Audited,
    wait: Annotated[int, Query(ge=0, description="1 holds for up to 30 s while it runs.")] = 0,
) -> Any:
    def read() -> dict[str, Any]:
        with service.database.read() as connection:
            found = analyses.get(connection, id)
        require_stream(audited.key, found["stream"])
        if not audited.key.sees_cases:
            return _without_cases(found)
        if cases := (found["result"] or {}).get("local"):
            audited.note(found=len(cases))
        return found

    return await hold(read, lambda found: not wait or found["status"] != "running")


@router.delete("/analyses/{id}", status_code=204)
@allow("investigator")
def delete_analysis(id: Id, audited: Audited) -> None:
    """Cancel it if it is running, and forget it."""
    with audited.change() as (connection, _):
        require_stream(audited.key, analyses.get(connection, id)["stream"])
        analyses.remove(connection, id)
