"""Alarms that a release stored become outbreaks, in place, on either database."""

import pytest
import sqlalchemy as sa
from alembic import command

from app.store import alarms, streams
from app.store.sql import moments, schema, tables
from app.store.triage import line_lists, outbreaks
from app.store.triage.announcing import Announcer
from core.streams.settings import StreamConfig
from tests.app.store.test_schema import database  # noqa: F401

SCOPE = {"since": 0, "before": 1, "regions": ["a"]}


def cluster(regions, observed):
    figures = {"observed": observed, "expected": 2.0, "relative_risk": observed / 2, "statistic": 9}
    return {"regions": [*regions], "start": "2024-01-01", "end": "2024-01-02", **figures}


def alarm(number, monitor, regions, observed, state="open", **columns):
    peak = cluster(regions, observed)
    episode = {"first_step": "2024-01-01", "last_step": "2024-01-02", "last": 1, "since": 0}
    episode |= {"until": 1, "cluster": peak, "peak": peak, "footprint": [[*regions], []]}
    own = {"id": number, "public_id": f"alm_{number}", "monitor_id": monitor, "state": state}
    own |= {"revision": 1, "episode": episode, "until": 1, "summary": f"{observed} cases"}
    return own | {"created_at": number, "updated_at": number} | columns


def assessed(number, at, by, verdict, owner):
    entry = {"at": moments.text(at), "event": "assessed", "revision": 1, "state": "open"}
    return {"alarm_id": number, "entry": entry | {"by": by, "verdict": verdict, "owner": owner}}


def look(version):
    return {"at": moments.text(version), "version": version, "scope": SCOPE}


def monitor(number):
    zeros = ("revision", "version", "computed_version", "updated_at", "steps", "seconds")
    own = {"id": number, "stream_id": 1, "name": f"m{number}", "status": "alarm"}
    return own | {"config": {"detector": {"kind": "alr"}}, "details": {}} | dict.fromkeys(zeros, 0)


CONFIG = StreamConfig(kind="events").model_dump(mode="json")
CONFIRMED = {"verdict": "confirmed", "owner": "Team B", "assessed_at": 20, "assessed_by": "Second"}
DISMISSED = {"verdict": "dismissed", "assessed_at": 30, "assessed_by": "Third", "decided": [9, 7]}
NOTE = {"author": "First", "text": "One canteen.", "created_at": 5}
STORED = {
    "streams": [
        {"id": 1, "name": "fever", "etag": "", "config": CONFIG, "version": 9, "created_at": 0}
    ],
    "monitors": [monitor(1), monitor(2)],
    "alarms": [
        alarm(1, 1, "a", 30, told="open", heard=[30, 28, 0], decided=[30, 28, 0], **CONFIRMED),
        alarm(2, 2, "ab", 31, told="open", **DISMISSED),
        alarm(3, 1, "a", 20, "retracted", decided=[30, 28, 0], **CONFIRMED),
        alarm(4, 2, "abcdefgh", 900, told="open"),
        alarm(5, 1, "z", 40, told="open", returned_at=40, **DISMISSED),
        alarm(6, 1, "y", 308, told="open", heard=[36, 34, 0], muted=True),
    ],
    "alarm_history": [
        assessed(1, 10, "First", "confirmed", None),
        assessed(1, 20, "Second", "confirmed", "Team B"),
        assessed(2, 30, "Third", "dismissed", None),
    ],
    "alarm_notes": [NOTE | {"alarm_id": 1}, NOTE | {"alarm_id": 3}],
    "alarm_looks": [{"alarm_id": 2, "key": "key", "latest": look(8), "previous": look(7)}],
}


def migrated(database, stored):  # noqa: F811
    with database.write() as connection:
        config = schema._config()
        config.attributes["connection"] = connection
        command.upgrade(config, "0007")
        old = sa.MetaData()
        old.reflect(connection)
        for name, rows in stored.items():
            for row in rows:
                connection.execute(old.tables[name].insert(), row)
    schema.migrate(database)
    with database.write() as connection:
        yield connection


@pytest.fixture
def connection(database):  # noqa: F811
    yield from migrated(database, STORED)


def outbreak_of(connection, number):
    return outbreaks.get(
        connection, alarms.get(connection, f"alm_{number}")["outbreak"], shows_notes=True
    )


def test_alarms_become_outbreaks_with_all_that_was_recorded(connection):
    found = outbreaks.page(connection, outbreaks.Filter(None), 0, 99)
    groups = [outbreaks.get(connection, one["id"])["alarms"] for one in found]
    assert sorted(sorted(a["id"][-1] for a in group) for group in groups) == [
        ["1", "2", "3"],
        *(["4"], ["5"], ["6"]),
    ]
    local = outbreak_of(connection, 2)
    assert local["attention"] == "confirmed"
    assert [entry["by"] for entry in local["history"] if "by" in entry] == [
        "First",
        "Second",
        "Third",
    ]
    assert [note["text"] for note in local["notes"]] == ["One canteen."]
    assert (local["assessment"]["verdict_by"], local["assessment"]["owner_by"]) == (
        "First",
        "Second",
    )
    its_id = outbreaks.row_of(connection, local["id"]).id
    assert line_lists.last_cleared(connection, its_id, "key")["version"] == 7

    returned = outbreak_of(connection, 5)
    assert (returned["attention"], returned["assessment"]["verdict"]) == ("returned", None)
    for episode in connection.scalars(sa.select(tables.alarms.c.episode)):
        peak = {name: value for name, value in episode["peak"].items() if name != "statistic"}
        assert episode["overall"] == peak | {"places": [], "trend": "steady"}

    # The mute has ended, and only what it held back is news.
    Announcer(connection, streams.get(connection, "fever")).review()
    told = [
        (number, entry["news"])
        for number in (1, 4, 5, 6)
        for entry in outbreak_of(connection, number)["history"]
        if entry["event"] == "told"
    ]
    assert told == [(6, "grown")]
