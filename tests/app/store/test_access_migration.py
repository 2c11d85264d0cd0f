"""Keys, notes and monitors' settings that a release stored are brought forward once."""

import pytest
import sqlalchemy as sa

from app.store import alarms, keys, streams
from app.store.observations import owners
from app.store.sql import moments, tables
from app.store.sql.notification_tables import webhooks
from tests.app.store.test_outbreak_migration import CONFIG, NOTE, alarm, migrated, monitor
from tests.app.store.test_schema import database  # noqa: F401


def stream(number, name):
    return {"id": number, "name": name, "etag": "", "config": CONFIG, "version": 1, "created_at": 0}


def key(name, role, created_at=10, **grant):
    return {
        "public_id": name,
        "digest": name,
        "name": name,
        "role": role,
        "created_at": created_at,
    } | grant


def hook(name, covered):
    own = {"public_id": name, "url": f"http://{name}", "secret": "", "enabled": True}
    return own | {"created_at": 0, "streams": covered}


def entry(action, name, **detail):
    own = {"key": "admin", "key_name": "admin", "action": action, "created_at": 20}
    return own | {"target": f"/v1/streams/{name}", "detail": detail}


def case(source):
    return {
        "stream_id": 1,
        "source": source,
        "id": "1",
        "stratum": "",
        "retracted": False,
        "version": 1,
    }


def acknowledged(at, note):
    own = {"at": moments.text(at), "event": "acknowledged", "revision": 1, "state": "open"}
    return {"alarm_id": 1, "entry": own | {"by": "Duty", "note": note}}


STORED = {
    "streams": [
        stream(1, "fever") | {"first_time": 0, "last_time": 99 * 86_400 * 10**6},
        stream(2, "notified"),
        stream(3, "notified-flu"),
    ],
    "events": [case(""), case("general")],
    "keys": [
        key("before", "investigator", streams=["fever", "notified"]),
        key("after", "investigator", 30, streams=["fever"]),
        key("general", "write", source="general"),
        key("nightly", "write"),
    ],
    "webhooks": [hook("all", ["all"]), hook("template", ["notified"])],
    "audit": [
        entry("delete_stream", "fever"),
        entry("split_stream", "notified", streams=["notified-flu", "notified-gone"]),
    ],
    "monitors": [monitor(1)],
    "alarms": [
        alarm(1, 1, "a", 30, note="Later", acknowledged_at=9, acknowledged_by="Duty"),
        alarm(2, 1, "z", 30),
    ],
    "alarm_history": [acknowledged(1, "Earlier"), acknowledged(9, "Later")],
    "alarm_notes": [NOTE | {"alarm_id": 1}],
}


@pytest.fixture
def connection(database):  # noqa: F811
    yield from migrated(database, STORED)


def test_what_was_left_unsaid_is_said_and_what_leaked_is_closed(connection):
    found = {view["name"]: view["streams"] for _, view in keys.page(connection, 0, 9)}
    assert (found["before"], found["after"]) == (["notified", "notified-flu"], ["fever"])
    covered = connection.scalars(sa.select(webhooks.c.streams).order_by(webhooks.c.id)).all()
    assert covered == [None, ["notified", "notified-flu"]]
    nightly = keys.Key("nightly", "nightly", "write")
    assert owners.sources_of(connection, streams.get(connection, "fever"), nightly) == {""}

    shown = alarms.get(connection, "alm_1", shows_notes=True)
    assert [note["text"] for note in shown["notes"]] == ["Earlier", "One canteen.", "Later"]
    assert (shown["note"], shown["acknowledged_by"], shown["rarity_days"]) == ("Later", "Duty", 50)
    for table in set(tables.metadata.sorted_tables) - {tables.metadata.tables["outbreak_notes"]}:
        assert "Later" not in str(connection.execute(sa.select(table)).all()), table.name

    assert connection.scalar(sa.select(tables.monitors.c.config)) == {
        "detector": {"kind": "alr", "tempered": False},
        "strata": None,
        "late_reports": False,
    }
