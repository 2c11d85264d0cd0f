"""A stream's strata as the data sets of one scan."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from core.config import Config, ConfigError
from core.geography.maps import Map
from core.methods.scan.study_counts import StudyCounts
from core.streams.arrivals import Arrival
from core.streams.calendar import BEFORE_ALL
from core.streams.feed import Feed
from core.streams.observations import Count, Event

MOST_SETS = 100

_Name = Annotated[str, Field(max_length=200)]


class DataSetsConfig(Config):
    """Strata that are scored each by itself, and whose scores are added up."""

    purpose: Literal["multivariate", "adjustment"] = Field(
        "multivariate",
        description="`multivariate` adds the data sets that have more cases than expected. "
        "`adjustment` also subtracts those that have fewer.",
    )
    sets: dict[_Name, Annotated[list[str], Field(min_length=1)]] | None = Field(
        None,
        min_length=1,
        max_length=MOST_SETS,
        description="Each data set's name and strata. Else each stratum is a data set.",
    )

    @model_validator(mode="after")
    def _no_case_counts_twice(self) -> Self:
        seen: set[str] = set()
        for strata in (self.sets or {}).values():
            if shared := seen.intersection(strata):
                raise ValueError(f"the stratum {min(shared)[:64]!r} is in two data sets")
            seen.update(strata)
        return self

    def of(self, history: StudyCounts) -> tuple[dict[str, list[str]], list[str]]:
        """Each data set's strata, and warnings."""
        if self.sets is None:
            if history.strata == [""]:
                raise ConfigError("data_sets", "the rows have no `stratum` to tell them apart")
            if len(history.strata) > MOST_SETS:
                raise ConfigError(
                    "data_sets",
                    f"there are {len(history.strata):,} strata, and at most {MOST_SETS} data sets; "
                    "group them with `sets`",
                )
            return {stratum: [stratum] for stratum in history.strata}, []
        named = {stratum for strata in self.sets.values() for stratum in strata}
        known = {*history.strata, *(figure.stratum for figure in history.map.census)}
        doubts = {
            "are in no data set, and were left out": set(history.strata) - named,
            "have no rows in the study period": named - known,
        }
        return self.sets, [
            f"these strata {doubt}: {', '.join(repr(name[:64]) for name in sorted(names)[:10])}"
            for doubt, names in doubts.items()
            if names
        ]


def map_of(map_: Map, strata: Collection[str]) -> Map:
    """With the population of these strata. Data sets that have none, such as syndromes, are all
    drawn from the whole population."""
    for wanted in (set(strata), {""}):
        if census := tuple(figure for figure in map_.census if figure.stratum in wanted):
            return replace(map_, census=census)
    return map_


@dataclass(frozen=True, slots=True)
class DataSetFeed:
    """The observations of some strata, over the extent of the whole stream."""

    whole: Feed
    strata: frozenset[str]

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        return self.whole.extent(since)

    def counts(self, since: int) -> Iterator[Count]:
        return (count for count in self.whole.counts(since) if count.stratum in self.strata)

    def events(self, since: int) -> Iterator[Event]:
        return (event for event in self.whole.events(since) if event.stratum in self.strata)

    def located(self, since: int) -> int:
        return sum(event.x is not None for event in self.events(since))

    def arrivals(self, since: int) -> Iterator[Arrival]:
        return (one for one in self.whole.arrivals(since) if one.stratum in self.strata)

    def newest_report(self, since: int) -> int | None:
        return self.whole.newest_report(since)
