"""Outbreaks to plant in simulated streams."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from core.config import Config, ConfigError
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Ints

Risk = Annotated[float, Field(ge=1, le=1000)]


class Outbreak(Config):
    """Where: `regions`, of any shape; else the `size` regions nearest to `centre`."""

    regions: list[str] | None = Field(None, min_length=1)
    centre: str | None = Field(None, description="Else a region at random in each replicate.")
    size: int | None = Field(None, ge=1, description="5 unless given, or a third of a small map.")
    risk: Risk = Field(2, description="The relative risk in its first period.")
    growth: float = Field(1, ge=1, le=10, description="The risk's factor in each later period.")
    duration: int = Field(14, ge=1, le=100, description="Periods in which it can be found.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.regions and (self.centre or self.size):
            raise ValueError("give either `regions`, or `centre` and `size`")
        return self

    def filled(self, map_: Map) -> "Outbreak":
        for region in self.regions or filter(None, [self.centre]):
            if region not in map_.index:
                field = "outbreak.regions" if self.regions else "outbreak.centre"
                raise ConfigError(field, f"{region!r} is not a region of the map")
        if self.regions:
            return self
        size = min(self.size or min(5, max(1, len(map_) // 3)), len(map_))
        return self.model_copy(update={"size": size})

    def place(self, map_: Map, living: Flags, random: np.random.Generator) -> Ints:
        """A region with no place is struck alone."""
        if self.regions:
            return np.unique([map_.index[region] for region in self.regions])
        among = np.flatnonzero(living)
        centre = map_.index[self.centre] if self.centre else among[random.integers(len(among))]
        distances = np.linalg.norm(map_.points - map_.points[centre], axis=1)
        distances[~living] = np.nan
        distances[centre] = -1
        nearest = np.argsort(distances, kind="stable")[: self.size]
        return nearest[: np.count_nonzero(~np.isnan(distances))]

    def risks(self) -> Floats:
        return np.minimum(self.risk * self.growth ** np.arange(self.duration), 1e6)
