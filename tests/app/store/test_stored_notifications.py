"""Subscriptions, messages and sources as the last release stored them."""

import orjson
import pytest
import sqlalchemy as sa
from alembic import command

from app.store import streams, webhooks
from app.store.observations import sources
from app.store.sql import schema
from app.store.sql.database import Database
from tests.support.mailbox import Mailbox
from tests.support.outbox import Office
from tests.support.records import checked_message

SILENT = {
    **{"stream": "fever", "source": "lab", "last_received_at": "2026-01-05T00:00:00Z"},
    **{"last_reported": "2026-01-05", "usual_gap_days": 1.0, "silent_from": "2026-01-09"},
    "silent": True,
}
ALARM = {"id": "alm_1", "stream": "fever", "state": "resolved", "summary": "20 cases."}
ALARM |= {"rarity_days": 800, "url": None}
AT = {"at": "2026-01-09T00:00:00Z"}


def store_as_released(connection, url):
    def insert(name, /, **row):
        table = sa.Table(name, sa.MetaData(), autoload_with=connection, resolve_fks=False)
        return connection.execute(table.insert(), row).inserted_primary_key[0]

    def subscribe(name, url, format_, *logs):
        row = {"url": url, "format": format_, "secret": "whsec_c2VjcmV0", "enabled": True}
        webhook = insert("webhooks", public_id=name, created_at=0, **row)
        type_, data = ("alarm.resolved", ALARM) if format_ else ("source.silent", SILENT)
        body = orjson.dumps({"type": type_, "timestamp": AT["at"], "data": data})
        for number, (status, log) in enumerate(logs):
            row = {"subject": "s", "type": type_, "body": body, "status": status}
            row |= {"attempts": len(log), "log": log, "due_at": 1 if status == "pending" else None}
            row |= {"replayed_after": 0, "created_at": 0, "public_id": f"msg_{name}{number}"}
            insert("deliveries", webhook_id=webhook, **row)

    half = AT | {"outcome": "SMTP 450 for 1 of its recipients", "reached": ["ana@example.org"]}
    team = "mailto:ana@example.org,bo%40example.org"
    subscribe("team", team, "email", ("pending", [half]), ("pending", []))
    subscribe("program", url, None, ("pending", []))
    subscribe("chat", f"{url}/chat", "teams", ("delivered", [AT | {"outcome": "HTTP 202"}]))
    config = {"kind": "events", "coordinates": "planar"}
    stream = insert("streams", name="old", etag="e", config=config, version=0, created_at=0)
    rhythm = [[739619, 739620, 739621], [[739621, 0]]]
    insert("sources", stream_id=stream, source="lab", rhythm=rhythm, received_at=1)


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def test_what_was_waiting_reaches_those_who_lack_it(kind, request, tmp_path, receiver):
    url = tmp_path / "db" if kind == "sqlite" else request.getfixturevalue(kind).new_database()
    database, config = Database(url), schema._config()
    with database.write() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0007")
        store_as_released(connection, receiver.url)
    schema.migrate(database)
    with Mailbox() as box:
        office = Office(database, box)
        office.deliver()
    assert (len(office.read_by("ana")), len(office.read_by("bo"))) == (1, 2)
    assert box.messages("bo@example.org")[0]["Message-ID"] == "<msg_team0@example.org>"
    assert box.messages()[0]["Subject"] == "Alarm is over in fever: 20 cases"
    [request] = receiver.requests
    assert request.headers["webhook-id"] == "msg_program0"
    assert checked_message(orjson.loads(request.body))["data"].items() >= SILENT.items()
    formats = [webhook["format"] for _, webhook in office.write(webhooks.page, 0, 9)]
    assert formats == ["email", "standard", "teams"]
    assert [one["status"] for one in office.log({"id": "chat"})] == ["accepted"]
    [source] = office.write(sources.of_stream, office.write(streams.get, "old"))
    assert (source["silent"], source["last_heard"]) == (True, "2026-01-05")
    database.close()
