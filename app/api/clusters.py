"""A cluster, as timelines and alarms show it."""

from pydantic import BaseModel, Field


class Ellipse(BaseModel):
    semi_major: float
    semi_minor: float
    angle: float = Field(description="Of the long axis, in degrees from east towards north.")


class Cluster(BaseModel):
    regions: list[str] | None = Field(None, description="Of an area monitor.")
    centre: dict[str, float] | None = Field(
        None, description="Of a circle: `lat`, `lon` or `x`, `y`, rounded."
    )
    radius: float | None = Field(None, description="In km, or in map units.")
    ellipse: Ellipse | None = Field(None, description="Of a `surface`; `radius` encloses it.")
    start: str
    end: str
    observed: int
    expected: float
    relative_risk: float | None = Field(description="Observed over expected.")
    statistic: float
    whole_map: bool | None = Field(
        None, description="Of `multiscale`: it is the whole map, set against its forecast."
    )
    likely_backlog: bool | None = Field(
        None, description="Of `multiscale`: most of its excess makes up for a gap in reporting."
    )
    p_value: float | None = Field(None, description="Of a `scan` with a Monte Carlo threshold.")
    recurrence_days: float | None = Field(None, description="A period's days over `p_value`.")
    cells: dict[str, list[str]] | None = Field(
        None, description="Of the searches `dmst` and `doubly`: the regions in each period."
    )


class Signal(Cluster):
    """A cluster that the monitor's budget held back."""

    rarity_days: float = Field(description="How seldom this stream gives a cluster as strong.")
