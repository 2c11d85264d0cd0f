"""The settings that the `scan` detector and the `scan` analysis share."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from core.config import Config, ConfigError
from core.geography.maps import Graph, Map
from core.methods.scan.growth import Growth
from core.methods.scan.models import CONDITIONAL, FEWEST_CASES, ScanModel

Search = Literal["cylinder", "dmst", "doubly"]


class ScanSettings(Config):
    """What is expected, which shapes are tried, and how p-values are drawn."""

    weekday_models: ClassVar[tuple[ScanModel, ...]] = ("permutation",)

    model: ScanModel = Field(
        "poisson",
        description="`poisson` shares the cases out by population, `bernoulli` has cases and "
        "controls, `permutation` needs only cases, `expectation` trusts the baseline, and `score` "
        "looks for a rising risk in negative binomial counts.",
    )
    search: Search = Field(
        "cylinder",
        description="Zones over spans of time (`cylinder`), or clusters of any shape grown along "
        "the map's adjacency (`dmst`, and the more compact `doubly`).",
    )
    max_cells: int = Field(
        60, ge=1, le=1000, description="For `dmst` and `doubly`: the most region-periods."
    )
    min_cases: int | None = Field(
        None,
        ge=1,
        le=10**9,
        description="The fewest in a cluster. Else 2, and no limit for `expectation` and `score`.",
    )
    weekday: bool = Field(
        False,
        description="For `permutation`: shuffle dates only within a day of the week. For "
        "`poisson`, in an analysis: give each day of the week its own rate.",
    )
    replicates: int = Field(
        999, ge=0, le=99_999, description="Data sets simulated with no cluster, for p-values."
    )
    seed: int = Field(1, ge=0, lt=2**63, description="Of the replicates.")

    @model_validator(mode="after")
    def _settings_suit_the_model(self) -> Self:
        if self.weekday and self.model not in self.weekday_models:
            raise ValueError(f"`weekday` goes only with `{'` and `'.join(self.weekday_models)}`")
        if self.model == "score" and self.search != "cylinder":
            raise ValueError("the model `score` weighs periods from a common start: use `cylinder`")
        if self.model == "score" and self.min_cases:
            raise ValueError("`min_cases` does not go with the model `score`")
        return self

    @property
    def least(self) -> int:
        return self.min_cases or (FEWEST_CASES if self.model in CONDITIONAL else 0)

    def growth(self, search: Search, graph: Graph, longest: int, prospective: bool) -> Growth:
        return Growth(graph, search == "doubly", self.max_cells, longest, prospective)


def require_adjacency(map_: Map, field: str) -> None:
    if not map_.adjacency and len(map_) > 1:
        raise ConfigError(
            field,
            "`dmst` and `doubly` need the map's adjacency: send its pairs, or GeoJSON outlines",
        )
