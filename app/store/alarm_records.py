"""Stored alarms and outbreaks, as they are served and pushed."""

from typing import Annotated, Literal, NotRequired, Required

from core.results.alarms import FoundAlarm
from core.results.clusters import Cluster, Totals
from core.results.decisions import Verdict
from core.results.news import AlarmState, News
from core.results.outbreaks import Attention
from core.results.overall import Overall
from core.results.records import Moment, TypedDict, about
from core.results.steps import StepLabel

Earlier = Annotated[str | None, about("The `cursor` of the history before this page.")]


class Assessment(TypedDict):
    """What people make of an outbreak, and who looks into it."""

    verdict: Verdict | None
    owner: str | None
    at: Moment
    by: Annotated[str, about("The name of the key that gave the verdict, if there is one.")]
    verdict_at: Moment | None
    verdict_by: str | None
    owner_at: Moment | None
    owner_by: str | None


class Decided(TypedDict):
    """An outbreak's decision, which each of its alarms shows too."""

    acknowledged_at: Moment | None
    acknowledged_by: Annotated[str | None, about("The name of the key.")]
    note: Annotated[str | None, about("The latest. Null for `read` keys, and in messages.")]
    assessment: Assessment | None
    decision_version: Annotated[
        int, about("Send it with an assessment, to overwrite nothing unseen.")
    ]
    attention: Annotated[
        Attention,
        about("`returned` has grown markedly since it was last acknowledged or assessed."),
    ]


class Note(TypedDict):
    """One entry in an outbreak's thread."""

    at: Moment
    by: Annotated[str, about("The name of the key.")]
    text: str


class Alarm(FoundAlarm, Decided):
    """One outbreak, as one monitor follows it through time."""

    id: str
    stream: str
    monitor: str
    outbreak: Annotated[str, about("The id of its outbreak.")]
    revision: Annotated[int, about("Rises whenever the data change it.")]
    created_at: Moment
    updated_at: Moment


class PushedAlarm(Alarm):
    """An alarm as it stood when the message was made."""

    url: Annotated[str | None, about("Of its page, where the service knows its own address.")]
    reason: NotRequired[Annotated[str, about("Where the message's type alone would mislead.")]]
    news: NotRequired[Annotated[News, about("Of a message for people: what it tells them.")]]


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
    cluster: Annotated[Cluster, about("A wide one has no `regions` here, only `region_count`.")]
    region_count: int
    totals: Annotated[Totals, about("Of its `overall`.")]
    cause: Annotated[
        Literal["reports", "late_reports", "other"],
        about(
            "Late ones are about an earlier period than the newest. `other` is settings or time."
        ),
    ]
    by: str
    verdict: Verdict | None
    owner: str | None


class AlarmWithHistory(Alarm):
    """An alarm and its latest changes, the oldest of them first."""

    history: list[HistoryEntry]
    next: Earlier
    notes: Annotated[list[Note] | None, about("Null for a key that may not see cases.")]


class OutbreakRecord(Decided):
    """What a stream's monitors have found in one place and time, and what people make of it."""

    id: str
    stream: str
    state: AlarmState
    reason: Annotated[str | None, about("Why none of its alarms stands any longer.")]
    summary: str
    overall: Overall
    rarity_days: Annotated[float, about("Of its rarest alarm.")]
    to_do: Annotated[bool, about("Whether it is open, and neither dismissed nor muted.")]
    lead: Annotated[str | None, about("The alarm whose account it gives; null once deleted.")]
    alarms: Annotated[
        list[Alarm], about("The rarest first. A list gives only the open ones of an open outbreak.")
    ]
    created_at: Moment
    updated_at: Moment


OutbreakEvent = Literal[
    "opened",
    "resolved",
    "retracted",
    "unsupported",
    "returned",
    "told",
    "merged",
    "alarm_added",
    "alarm_removed",
    "acknowledged",
    "assessed",
]


class OutbreakEntry(TypedDict, total=False):
    """Something that happened to an outbreak. An assessment has only the fields that it set."""

    at: Required[Moment]
    event: Required[OutbreakEvent]
    summary: Annotated[str, about("As it then stood.")]
    reason: str | None
    news: Annotated[News, about("What people were told.")]
    alarm: str
    monitor: str
    outbreak: Annotated[str, about("The one that has become part of this one.")]
    by: str
    verdict: Verdict | None
    owner: str | None


class OutbreakWithHistory(OutbreakRecord):
    """An outbreak and its latest history, the oldest of it first."""

    history: list[OutbreakEntry]
    next: Earlier
    notes: Annotated[list[Note] | None, about("Null for a key that may not see cases.")]
