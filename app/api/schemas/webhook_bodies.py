"""What subscribers are sent, for the `webhooks` of the OpenAPI document."""

from typing import Literal

from fastapi import APIRouter, Response

from app.store.alarm_records import PushedAlarm
from app.store.monitors import MonitorFailure
from app.store.observations.sources import Silence
from app.store.triage.daily_digest import Digest
from app.store.webhooks import Tested
from core.results.news import Notice
from core.results.records import Moment, TypedDict

router = APIRouter(default_response_class=Response)


class AlarmMessage(TypedDict):
    """An alarm has opened, grown, resolved or been retracted."""

    type: Notice
    timestamp: Moment
    data: PushedAlarm


class SourceMessage(TypedDict):
    """Sources have not reported for longer than is usual for them."""

    type: Literal["source.silent"]
    timestamp: Moment
    data: Silence


class MonitorMessage(TypedDict):
    """A monitor has stopped. Its last results stand."""

    type: Literal["monitor.failed"]
    timestamp: Moment
    data: MonitorFailure


class TestMessage(TypedDict):
    """Somebody has asked for a test of this webhook."""

    type: Literal["webhook.test"]
    timestamp: Moment
    data: Tested


class DigestMessage(TypedDict):
    """What a daily digest was written from. Only the delivery log shows it in this form."""

    type: Literal["digest"]
    timestamp: Moment
    data: Digest


AnyMessage = AlarmMessage | SourceMessage | MonitorMessage | TestMessage | DigestMessage


@router.post("alarm")
def alarm_message(body: AlarmMessage) -> None:
    """Signed as Standard Webhooks describes, like all messages. Any 2xx is success."""


@router.post("source.silent")
def source_message(body: SourceMessage) -> None:
    """Sent once for the sources of a stream that fall silent together."""


@router.post("monitor.failed")
def monitor_message(body: MonitorMessage) -> None:
    """Sent once, until the monitor has recovered."""


@router.post("webhook.test")
def test_message(body: TestMessage) -> None:
    """Sent whatever `types` the webhook has."""
