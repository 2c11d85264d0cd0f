"""Whatever may be keeping alarms from people, as far as the database shows it."""

from collections.abc import Iterator
from typing import Annotated, Literal, NotRequired

from app import limits
from app.store import metrics, monitors, webhooks
from app.store.keys import Key
from app.store.messages import uninterpreted
from app.store.observations import sources
from app.store.sql.database import Connection
from app.store.streams import Stream
from app.store.triage import mutes
from core.results.records import TypedDict, about

Kind = Literal[
    "no_workers",
    "redis_down",
    "refused",
    "webhook_failing",
    "webhook_disabled",
    "monitor_failed",
    "monitor_behind",
    "monitor_warming_up",
    "unmonitored",
    "uninterpreted",
    "source_silent",
    "muted",
]
BEHIND_AFTER = 10
"""Seconds."""


class Trouble(TypedDict):
    """Something that may keep an alarm from being raised, or from reaching people."""

    kind: Kind
    stream: Annotated[str | None, about("Null where it concerns the whole installation.")]
    monitor: NotRequired[str]
    webhook: NotRequired[str]
    summary: str


def of_streams(connection: Connection, streams: list[Stream]) -> list[Trouble]:
    lags = {(m.stream, m.name): metrics.lag_seconds(m) for m in metrics.of_monitors(connection)}
    unknown = uninterpreted.by_stream(connection)
    found: list[Trouble] = []
    for stream in streams:
        found += _of_monitors(connection, stream, lags)
        if values := unknown.get(stream.name):
            reports, first = sum(value.reports for value in values), values[0]
            summary = (
                f"{reports:,} hospital reports could not be interpreted, and may be cases. Most "
                f"often, from {first.source or 'an unnamed source'}: {first.summary}."
            )
            found.append({"kind": "uninterpreted", "stream": stream.name, "summary": summary})
        if silent := [one for one in sources.of_stream(connection, stream) if one["silent"]]:
            verb, since = "have" if silent[1:] else "has", max(s["last_heard"] for s in silent)
            summary = f"{sources.named(silent)} {verb} been silent since {since}."
            found.append({"kind": "source_silent", "stream": stream.name, "summary": summary})
        if muted := mutes.of_stream(connection, stream):
            found.append({"kind": "muted", "stream": stream.name, "summary": _of_mutes(muted)})
    return found


def _of_mutes(muted: list[mutes.Mute]) -> str:
    if whole := [mute["until"] for mute in muted if mute["region"] is None]:
        return f"Its alarms are muted until {max(whole)}."
    where = muted[0]["name"] or muted[0]["region"] if len(muted) == 1 else f"{len(muted)} regions"
    return f"Its alarms in {where} are muted until {max(mute['until'] for mute in muted)}."


def _of_monitors(
    connection: Connection, stream: Stream, lags: dict[tuple[str, str], float]
) -> Iterator[Trouble]:
    if not (found := monitors.page(connection, stream, 0, limits.MONITORS)):
        yield {"kind": "unmonitored", "stream": stream.name, "summary": "No monitor watches it."}
    for monitor in found:
        kind: Kind
        if monitor.status == "failed":
            kind, state = "monitor_failed", f"has failed: {monitor.reason}"
        elif (lag := lags[stream.name, monitor.name]) >= BEHIND_AFTER:
            kind, state = "monitor_behind", f"is {lag:,.0f} seconds behind"
            if stream.is_held:
                state += ", and waits for a load to end"
            elif monitor.long_attempts is not None:
                state += ", in a long pass or waiting for its turn at one"
        elif monitor.status == "warming_up":
            kind, state = "monitor_warming_up", f"cannot alarm yet: {monitor.reason}"
        else:
            continue
        summary = f"The monitor {monitor.name} {state}."
        yield {"kind": kind, "stream": stream.name, "monitor": monitor.name, "summary": summary}


def of_webhooks(connection: Connection, streams: list[Stream], caller: Key) -> list[Trouble]:
    """For each of these streams that it serves. Only those who may list subscriptions are told
    addresses, and a key that is limited to some streams is not told which subscription it is."""
    found, named = [], caller.streams is None
    for webhook, fault in webhooks.in_trouble(connection):
        to = f"webhook {webhook.public_id}" if named else "a webhook"
        cause = fault.in_full if named and caller.role == "admin" else fault.without_addresses
        for stream in streams:
            if webhook.streams is None or stream.name in webhook.streams:
                trouble: Trouble = {
                    "kind": "webhook_failing" if webhook.enabled else "webhook_disabled",
                    "stream": stream.name,
                    "summary": f"Alarms are not getting through ({to}): {cause}.",
                }
                found.append({**trouble, "webhook": webhook.public_id} if named else trouble)
    return found
