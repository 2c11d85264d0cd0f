"""Keys, and the audit trail of what they changed."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from app.api.context import Id, Service
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import audit, keys
from app.store.keys import Grant, Role

router = APIRouter(tags=["keys"])

EXAMPLE = {"name": "General Hospital", "role": "write", "streams": ["fever"], "source": "general"}


class Identity(BaseModel):
    id: str
    name: str
    role: Role
    streams: list[str] | None
    source: str | None
    all_sources: bool


class Key(Identity):
    created_at: datetime
    revoked_at: datetime | None


class NewKey(Key):
    key: str = Field(description="Shown only this once.")


class AuditEntry(BaseModel):
    at: datetime
    key: str
    key_name: str
    action: str = Field(description="The operation's id in this document.")
    target: str
    detail: dict[str, Any]


@router.post("/keys", status_code=201, response_model=NewKey)
def add_key(grant: Annotated[Grant, Body(examples=[EXAMPLE])], audited: Audited) -> Any:
    """`read` sees monitors, alarms and aggregates. `investigator` also sees line lists, decides
    on alarms and runs analyses. `write` only sends observations."""
    with audited.change(**grant.model_dump()) as (connection, detail):
        added = keys.add(connection, grant)
        detail["id"] = added["id"]
    return added


@router.get("/keys", response_model=Page[Key])
def list_keys(service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        return paging.of_numbered(keys.page(connection, paging.after, paging.fetch))


@router.get("/keys/{id}", response_model=Key, responses=declared(404))
def get_key(id: Id, service: Service) -> Any:
    with service.database.read() as connection:
        return keys.get(connection, id)


@router.delete("/keys/{id}", status_code=204, responses=declared(404))
def revoke_key(id: Id, audited: Audited) -> None:
    """It stops working at once, and stays listed."""
    with audited.change() as (connection, _):
        keys.revoke(connection, id)
    keys.outwait_trust()


@router.get("/me", response_model=Identity)
@allow("read", "write")
async def get_own_key(caller: Caller) -> Any:
    """What the key of this request may do."""
    return caller


@router.get("/audit", response_model=Page[AuditEntry])
def list_audit_entries(service: Service, paging: Paging) -> Any:
    """Every change of settings, acknowledgement and look at a case, oldest first."""
    with service.database.read() as connection:
        return paging.of_numbered(audit.page(connection, paging.after, paging.fetch))
