"""A step: what a monitor made of one period, or of one case."""

from typing import Annotated, NotRequired

from core.results.clusters import Cluster, Signal
from core.results.records import TypedDict, about

StepLabel = str | int
"""A period's label, or an event's rank from 1."""


class StratumStep(TypedDict):
    """What one stratum gave in a step."""

    statistic: Annotated[float | None, about("On the scale of the step's own threshold.")]
    forecast: NotRequired[float]


class StepExtras(TypedDict, total=False):
    """What only some monitors of periods say of a step."""

    probability: Annotated[
        float, about("Of `posterior`: that an outbreak is under way anywhere on the map.")
    ]
    forecast: Annotated[
        float, about("Of the baseline `seasonal`: the total that was expected of the map.")
    ]
    completeness: Annotated[
        float,
        about("While reports are still due: the share of the period's that usually has come."),
    ]
    strata: Annotated[dict[str, StratumStep], about("Of a monitor with `strata`.")]


class Step(StepExtras):
    """One item of a monitor's timeline."""

    step: Annotated[StepLabel, about("A period's label, or an event's rank from 1.")]
    time: NotRequired[Annotated[str, about("Of an event. Its day alone, except to admin keys.")]]
    statistic: Annotated[
        float | None, about("Null during warm-up, and while a scan waits for the period to close.")
    ]
    z: NotRequired[Annotated[float, about("An event's local Knox score.")]]
    threshold: float | None
    exceeded: bool
    provisional: Annotated[bool, about("Its period is still open, or its reports are coming in.")]
    clusters: list[Cluster]
    signals: NotRequired[Annotated[list[Signal], about("Clusters that the budget held back.")]]


def day_or_period(step: Step) -> str:
    """When a step was, never to the hour: the time of an event's step is that of a case."""
    return step["time"][:10] if "time" in step else str(step["step"])


def to_the_day(step: Step) -> Step:
    return {**step, "time": day_or_period(step)} if "time" in step else step
