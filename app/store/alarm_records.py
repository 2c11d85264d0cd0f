"""A stored alarm, as it is served and pushed."""

from typing import Annotated, Literal, NotRequired, Required

from core.results.alarms import FoundAlarm
from core.results.clusters import Cluster
from core.results.news import AlarmState
from core.results.records import Moment, TypedDict, about
from core.results.steps import StepLabel

Verdict = Literal["investigating", "confirmed", "dismissed"]
Attention = Literal["returned", "new", "investigating", "confirmed", "seen", "dismissed", "muted"]
"""From the most pressing to the least."""
OFF_THE_LIST: tuple[Attention, ...] = ("dismissed", "muted")


class Assessment(TypedDict):
    """What people make of an alarm, and who looks into it."""

    verdict: Verdict | None
    owner: str | None
    at: Moment
    by: Annotated[str, about("The name of the key.")]


class Note(TypedDict):
    """One entry in an alarm's thread."""

    at: Moment
    by: Annotated[str, about("The name of the key.")]
    text: str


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
    assessment: Assessment | None
    attention: Annotated[
        Attention,
        about("`returned` has grown markedly since it was last acknowledged or assessed."),
    ]


class PushedAlarm(Alarm):
    """An alarm as it stood when the message was made."""

    url: Annotated[str | None, about("Of its page, where the service knows its own address.")]
    reason: NotRequired[Annotated[str, about("Where the message's type alone would mislead.")]]


class HistoryEntry(TypedDict, total=False):
    """A change of an alarm, an acknowledgement or an assessment."""

    at: Required[Moment]
    event: Required[
        Annotated[
            Literal[
                "opened", "updated", "resolved", "retracted", "revised", "acknowledged", "assessed"
            ],
            about("`revised` is a change that was not pushed to webhooks."),
        ]
    ]
    revision: Required[int]
    state: Required[AlarmState]
    version: Annotated[int, about("Of the stream, when it changed the alarm.")]
    first_step: StepLabel
    last_step: StepLabel
    cluster: Cluster
    cause: Annotated[
        Literal["reports", "late_reports", "other"],
        about(
            "Late ones are about an earlier period than the newest. `other` is settings or time."
        ),
    ]
    by: str
    note: str | None
    verdict: Verdict | None
    owner: str | None


class AlarmWithHistory(Alarm):
    """An alarm and its changes, the oldest first."""

    history: list[HistoryEntry]
    notes: Annotated[list[Note] | None, about("Null for a key that may not see cases.")]
