"""A stored alarm, as it is served and pushed."""

from typing import Annotated, Literal, NotRequired, Required

from core.results.alarms import FoundAlarm
from core.results.clusters import Cluster
from core.results.news import AlarmState
from core.results.records import Moment, TypedDict, about
from core.results.steps import StepLabel


class Alarm(FoundAlarm):
    """One outbreak, followed through time."""

    id: str
    stream: str
    monitor: str
    revision: Annotated[int, about("Rises whenever the data change it.")]
    created_at: Moment
    updated_at: Moment
    acknowledged_at: Moment | None
    acknowledged_by: Annotated[str | None, about("The name of the key.")]
    note: str | None


class PushedAlarm(Alarm):
    """An alarm as it stood when the message was made."""

    url: Annotated[str | None, about("Of its page, where the service knows its own address.")]
    reason: NotRequired[Annotated[str, about("Where the message's type alone would mislead.")]]


class HistoryEntry(TypedDict, total=False):
    """A change of an alarm, or an acknowledgement."""

    at: Required[Moment]
    event: Required[
        Annotated[
            Literal["opened", "updated", "resolved", "retracted", "revised", "acknowledged"],
            about("`revised` is a change that was not pushed to webhooks."),
        ]
    ]
    revision: Required[int]
    state: Required[AlarmState]
    version: Annotated[int, about("Of the stream, when it changed the alarm.")]
    first_step: StepLabel
    last_step: StepLabel
    cluster: Cluster
    by: str
    note: str | None


class AlarmWithHistory(Alarm):
    """An alarm and its changes, the oldest first."""

    history: list[HistoryEntry]
