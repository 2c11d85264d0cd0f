"""What a sender may read: how its rows are checked, and what is stored under a key."""

from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query
from pydantic import BaseModel, Field

from app.api import ownership
from app.api.context import PRINTABLE, Name, Service
from app.api.files.uploads import DryRun, SourceParameter
from app.api.hospitals import case_lookup
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.posts import splitting
from app.api.schemas.paging import Page
from app.intake.problems import InputError
from app.intake.rows import regions
from app.intake.rows.export import row_of
from app.intake.rows.times import period_named
from app.store import maps, streams
from app.store.imports import plans
from app.store.observations import lookup, owners, sources, totals
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.column_mapping import ColumnMapping, Text, Value
from core.streams.settings import StreamConfig
from core.streams.splitting import MOST_STREAMS

router = APIRouter(prefix="/streams/{stream}", tags=["observations"], responses=declared(404))


def _part(description: str) -> Any:
    return Query(max_length=1000, pattern=PRINTABLE, description=description)


class Version(BaseModel):
    """One value that has been stored under a key."""

    current: bool = Field(description="False for a value that has been replaced.")
    version: int = Field(description="Of the stream, when it was stored.")
    row: dict[str, Any]


class Intake(BaseModel):
    stream: StreamConfig
    extent: tuple[int, int] | None = Field(
        description="Its first and last day, in microseconds since 1970."
    )
    source: str | None = Field(description="The only one that this key may send as.")
    sources: list[str] = Field(description="Those that have sent rows, of the ones it may send as.")
    expires_before: date | None
    regions: list[list[Any]] = Field(
        description="Each is id, x, y, name, population, outline; then, if it has any of them, "
        "begins, ends, succeeds."
    )
    census: list[list[Any]] = Field(description="Each is region, stratum, day, population.")
    plans: list[ColumnMapping] = Field(description="Those pinned for the source, the latest first.")


class StoredSeries(BaseModel):
    region: Text
    source: Value = ""
    stratum: Value = ""
    period: Text = Field(description="The first that is not counted.")


class SeriesTotal(BaseModel):
    cases: int


class SplitBy(BaseModel):
    column: Text
    values: list[Text] = Field(max_length=MOST_STREAMS)


class SplitStream(BaseModel):
    name: str
    value: str
    is_new: bool


@router.get("/lookup", response_model=Page[Version])
@allow("write")
def look_up(
    stream: Name,
    service: Service,
    audited: Audited,
    id: Annotated[str | None, _part("Of a case that was sent as a row.")] = None,
    visit: Annotated[str | None, _part("PV1-19.")] = None,
    order: Annotated[str | None, _part("OBR-3, OBR-2 or SPM-2.")] = None,
    resource: Annotated[str | None, _part("`Condition/` or `Observation/` and its key.")] = None,
    issuer: Annotated[str, _part("The facility, the sender, or the identifier's system.")] = "",
    region: Annotated[str | None, _part("Of a count.")] = None,
    period: Annotated[str | None, _part("Of a count.")] = None,
    stratum: Annotated[str | None, _part("Else all.")] = None,
    source: Annotated[str | None, _part("Else all that this key may send as.")] = None,
) -> Any:
    """What is stored under a key, and then the values that it replaced, newest first.

    Every look at a case is in the audit trail.
    """
    caller, asked = audited.key, None
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        ownership.require(connection, stored, caller, [] if source is None else [source])
        own, source = owners.sources_of(connection, stored, caller), caller.source or source
        if stored.config.kind == "counts":
            cell = _cell(stored, region, period)
            found = lookup.find(connection, stored, source=source, stratum=stratum, **cell)
        else:
            asked = case_lookup.question(issuer, id=id, visit=visit, order=order, resource=resource)
            found = case_lookup.find(service, connection, stored, asked, source)
    found = [one for one in found if own is None or one.observation.source in own]
    if asked:
        # Without the number or the id, since those expire and the trail does not.
        senders = sorted({observation.source for observation, _, _ in found})
        audited.note(by=asked.by, found=len(found), sources=senders)
    items = [
        {"current": current, "version": version, "row": row_of(observation, stored.config)}
        for observation, version, current in found
    ]
    return {"items": items, "next": None}


def _cell(stream: Stream, region: str | None, period: str | None) -> dict[str, Any]:
    assert stream.map is not None
    if not (region and period):
        raise InputError.single("a count is looked up by `region` and `period`")
    try:
        region = regions.match(region, stream.map)
    except ValueError as error:
        raise InputError.single(str(error), field="region") from None
    return {"region": region, "period": period_named(period, stream.config, "period")}


@router.get("/intake", response_model=Intake)
@allow("write")
def get_intake(
    stream: Name, service: Service, caller: Caller, source: SourceParameter = None
) -> Any:
    """All that rows are checked against, for `epivigia send` to check a whole file beforehand."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        map_ = maps.get(connection, stored.config.map) if stored.config.map else None
        known, own = (
            sources.names(connection, stored),
            owners.sources_of(connection, stored, caller),
        )
        pinned = plans.of(connection, stored, caller.source or source)
    return {
        "plans": pinned,
        "sources": [name for name in known if own is None or name in own],
        "expires_before": stored.expires_before,
        "stream": stored.reading,
        "extent": stored.extent and [time - time % DAY for time in stored.extent],
        "source": caller.source,
        "regions": [region.as_row() for region in map_.regions] if map_ else [],
        "census": map_.census if map_ else [],
    }


@router.post("/intake/totals", response_model=Page[SeriesTotal])
@allow("write")
def get_totals_before(
    stream: Name,
    series: Annotated[list[StoredSeries], Body(max_length=10_000)],
    service: Service,
    caller: Caller,
) -> Any:
    """The stored cases that running totals include, for `epivigia send` to take them off."""
    with service.database.read(long=True) as connection:
        stored = streams.get(connection, stream)
        ownership.require(connection, stored, caller, {one.source for one in series})
        cells = [
            (period_named(one.period, stored.config, "period"), one.region, one.source, one.stratum)
            for one in series
        ]
        found = totals.before(connection, stored, cells)
    return {"items": [{"cases": cases} for cases in found], "next": None}


@router.post("/splits", response_model=Page[SplitStream], responses=declared(409))
@allow("write")
def split_stream(
    stream: Name, by: SplitBy, service: Service, caller: Caller, dry_run: DryRun = False
) -> Any:
    """The stream for each value of a column, and then those of its earlier values.

    One that is not there is made as a copy of this stream with its monitors, which takes an admin.
    """
    with service.database.read() as connection:
        model = streams.get(connection, stream)
    found = splitting.targets(service.database, caller, model, by.column, by.values)
    if not dry_run:
        splitting.create(service.database, caller, model, found)
    items = [{"name": name, "value": t.value, "is_new": t.is_new} for name, t in found.items()]
    return {"items": items, "next": None}
