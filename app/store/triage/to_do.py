"""The open alarms as outbreaks, in the order in which people should attend to them."""

from collections import defaultdict
from typing import Annotated, get_args

from app.store import alarms, streams
from app.store.alarm_records import OFF_THE_LIST, Alarm, Attention
from app.store.sql import tables
from app.store.sql.database import Connection
from core.results.episodes import Episode
from core.results.outbreaks import are_one_outbreak
from core.results.records import TypedDict, about

_URGENCY = get_args(Attention)


class OpenOutbreak(TypedDict):
    """The open alarms that a stream's monitors have raised about one place."""

    stream: str
    attention: Annotated[Attention, about("That of the most pressing of its alarms.")]
    to_do: Annotated[bool, about("False if all of them are dismissed or muted.")]
    alarms: Annotated[list[Alarm], about("One for each monitor, the rarest first.")]


def outbreaks(connection: Connection, only: list[str] | None) -> list[OpenOutbreak]:
    """First those that nobody has attended to, then the rest of the to-do list, then the others.
    Within each, the rarest comes first."""
    column = tables.alarms.c
    query = alarms.VIEWS.where(column.state == "open")
    if only is not None:
        query = query.where(tables.streams.c.name.in_(only))
    rows = connection.execute(query.order_by(column.rarity_days.desc().nulls_last(), column.id))
    groups: list[list[Alarm]] = []
    of_stream: dict[str, list[tuple[Episode, list[Alarm]]]] = defaultdict(list)
    maps = {stream.name: stream.map for stream in streams.page(connection, 0, 1 << 30, only)}
    for row in rows.all():
        episode = Episode.from_json(row.episode)
        for first, group in of_stream[row.stream]:
            is_another = all(alarm["monitor"] != row.monitor for alarm in group)
            if is_another and are_one_outbreak(first, episode, maps.get(row.stream)):
                break
        else:
            groups.append(group := [])
            of_stream[row.stream].append((episode, group))
        group.append(alarms.view(row))
    found = [_outbreak(group) for group in groups]
    return sorted(found, key=lambda o: (not o["to_do"], o["attention"] not in ("new", "returned")))


def _outbreak(group: list[Alarm]) -> OpenOutbreak:
    """A second monitor's alarm does not make new what somebody is attending to."""
    states = sorted((alarm["attention"] for alarm in group), key=_URGENCY.index)
    attended = [state for state in states if state not in ("new", *OFF_THE_LIST)]
    attention = (attended or states)[0]
    to_do = attention not in OFF_THE_LIST
    return {"stream": group[0]["stream"], "attention": attention, "to_do": to_do, "alarms": group}
