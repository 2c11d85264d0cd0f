"""An episode as an alarm: what is shown of it."""

from typing import Annotated

from core.geography.maps import Map
from core.results.clusters import Cluster
from core.results.episodes import Episode
from core.results.news import AlarmState
from core.results.overall import Overall
from core.results.records import TypedDict, about
from core.results.sentences import sentence
from core.results.steps import StepLabel


class AlarmOutline(TypedDict):
    """What the data say of an alarm."""

    first_step: StepLabel
    last_step: Annotated[StepLabel, about("The latest step in which its outbreak went on.")]
    cluster: Annotated[Cluster, about("At the latest step that exceeded the threshold.")]
    peak: Annotated[
        Cluster,
        about(
            "At the step with the highest statistic; for `knox_cusum` and `count`, the highest "
            "total."
        ),
    ]
    overall: Annotated[Overall, about("The whole outbreak so far, which `summary` puts in words.")]
    regions: Annotated[list[str], about("All that have been in its clusters.")]
    rarity_days: Annotated[
        float, about("How seldom this stream gives a cluster as strong as its strongest.")
    ]


class FoundAlarm(AlarmOutline):
    """An alarm as one pass finds it. Only a stored one has an id."""

    state: AlarmState
    summary: str


def state_of(episode: Episode) -> AlarmState:
    return "open" if episode.closed_at is None else "resolved"


def outline(episode: Episode) -> AlarmOutline:
    return {
        "first_step": episode.first_step,
        "last_step": episode.last_step,
        "cluster": episode.cluster,
        "peak": episode.peak,
        "overall": episode.overall,
        "regions": episode.footprint.on_map(),
        "rarity_days": episode.rarity_days,
    }


def view(episode: Episode, map_: Map | None) -> FoundAlarm:
    return {"state": state_of(episode), **outline(episode), "summary": summary(episode, map_)}


def summary(episode: Episode, map_: Map | None) -> str:
    return sentence(episode.overall, map_, episode.closed_at is None)
