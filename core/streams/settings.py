"""A stream: one disease or syndrome in one territory, and the observations it holds."""

from datetime import date, datetime
from functools import cache
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from core.config import Config
from core.geography.geometry import Coordinates
from core.geography.maps import Map
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.case_definition import CaseDefinition
from core.streams.column_mapping import ColumnMapping

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
"""Names of maps, streams and monitors: safe in a URL, a header and a file name."""

EARLIEST = date(1800, 1, 1)

KEPT_NAME = r"^[^\x00-\x20\x7f\"\\][^\x00-\x1f\x7f\"\\]{0,99}$"
_STORED_ANYWAY = {
    *("id", "time", "lat", "lon", "x", "y", "region", "region_name"),
    *("stratum", "source", "reported_at", "retracted", "new"),
}


@cache
def _timezones() -> set[str]:
    return available_timezones()


def _known_zone(name: str) -> str:
    if name not in _timezones():
        raise ValueError("not an IANA time zone such as America/Sao_Paulo")
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class StreamConfig(Config):
    """One disease or syndrome in one territory."""

    kind: Literal["counts", "events"]
    map: str | None = Field(None, pattern=NAME, description="Needed for counts.")
    period: Period | None = Field(None, description="With a map; `day` unless given.")
    coordinates: Coordinates | None = Field(
        None, description="Of events. The map's, or `geographic` without one."
    )
    timezone: TimeZone = Field("UTC", description="An IANA zone: where its days begin and end.")
    clock: Literal["wall", "data"] = Field(
        "wall",
        description="`wall`: periods pass with the calendar. `data`: the stream ends at its "
        "newest observation.",
    )
    start: date | None = Field(None, ge=EARLIEST, description="Else the oldest observation.")
    absent: Literal["zero", "missing"] = Field(
        "zero", description="What a region with no row in a period means."
    )
    mapping: ColumnMapping | None = Field(None, description="How its senders' tables are read.")
    case_definition: CaseDefinition | None = Field(
        None, description="For events: which HL7 and FHIR messages are its cases."
    )
    retain_days: int | None = Field(
        None, ge=90, le=36_500, description="Delete observations older than this. Else keep all."
    )

    keep: list[Annotated[str, Field(pattern=KEPT_NAME)]] = Field(
        [],
        max_length=30,
        description="For events: further columns, or fields of messages such as `PID-8` and "
        "`Patient.gender`, to store for line lists.",
    )

    @field_validator("keep")
    @classmethod
    def _further_fields(cls, names: list[str]) -> list[str]:
        for name in names:
            if name.casefold() in _STORED_ANYWAY:
                raise ValueError(f"`{name}` is a field of every line list already")
        return list(dict.fromkeys(names))

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.kind == "counts" and self.map is None:
            raise ValueError("a stream of counts needs a `map`")
        if self.kind == "counts" and self.case_definition:
            raise ValueError("`case_definition` needs a stream of events, which may have a `map`")
        if self.kind == "counts" and self.keep:
            raise ValueError("`keep` needs a stream of events; a line list of counts shows cells")
        if self.kind == "events" and self.mapping and (name := self.mapping.only_for_counts()):
            raise ValueError(f"the mapping's `{name}` needs a stream of counts")
        if self.retain_days and self.map and self.retain_days < 30 * calendar.DAYS_IN[self.unit]:
            raise ValueError("`retain_days` must leave at least 30 periods for baselines to learn")
        return self

    def filled(self, map_: Map | None) -> "StreamConfig":
        """With the defaults that depend on the map."""
        if map_ is None:
            return self.model_copy(update={"coordinates": self.coordinates or "geographic"})
        defaults = {
            "coordinates": map_.coordinates,
            "period": self.period or "day",
            "case_definition": self.case_definition and self.case_definition.filled(map_),
        }
        return self.model_copy(update=defaults)

    def for_monitors(self) -> dict[str, Any]:
        """The settings that a monitor's results depend on, besides the stored observations."""
        names = {"kind", "map", "period", "coordinates", "timezone", "clock", "start", "absent"}
        return self.model_dump(mode="json", include=names)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def unit(self) -> Period:
        """The period in which the stream is counted."""
        return self.period or "day"

    def today(self, now: datetime) -> date:
        return now.astimezone(self.zone).date()

    def period_at(self, time: int) -> int:
        return calendar.period_of(calendar.day_of(time), self.unit)

    def time_at(self, period: int) -> int:
        return calendar.midnight(calendar.first_day(period, self.unit))
