"""On PostgreSQL, transactions that meet must wait for each other in one order."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import pytest
from sqlalchemy import select, update

from app.notify.channel import Outcome
from app.settings import Settings
from app.store import attempts, maps, monitors, outbox, removal, streams
from app.store import webhooks as hooks
from app.store.errors import ConflictError
from app.store.observations import sources, writing
from app.store.sql import notification_tables, schema
from app.store.sql.database import Database, now
from core.geography.maps import Region
from core.plans.monitor_config import MonitorConfig
from core.streams.observations import Count
from core.streams.settings import StreamConfig
from tests.support.service import eventually, unique
from workers.deliver import Deliverer

TODAY = date.today().toordinal()  # noqa: DTZ011


@pytest.fixture(scope="module")
def database(postgres):
    database = Database(postgres.new_database())
    schema.migrate(database)
    yield database
    database.close()


@pytest.fixture
def stream(database):
    name = unique("stream")
    with database.write() as connection:
        stored = maps.StoredMap(name, "planar", [Region("a", 0, 0), Region("b", 1, 0)])
        maps.put(connection, stored, keep_adjacency=False)
        return streams.put(connection, name, StreamConfig(kind="counts", map=name))[0]


@pytest.fixture
def webhook(database, stream):
    with database.write() as connection:
        added = hooks.add(connection, f"http://127.0.0.1/{stream.name}", [stream.name], None)
    return added["id"]


def waiting(database):
    with database.read_once() as connection:
        query = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND "
        return connection.exec_driver_sql(query + "datname = current_database()").scalar()


@contextmanager
def overlapping(database):
    """An open transaction, and a function that starts work and returns once that waits for it."""
    others = []

    def meanwhile(work, *arguments):
        others.append(other := pool.submit(work, *arguments))
        eventually(lambda: other.done() or waiting(database) == len(others))

    with ThreadPoolExecutor() as pool:
        with database.write() as connection:
            yield connection, meanwhile
        for other in others:
            other.result()


def write(database, change, *arguments):
    with database.write() as connection:
        change(connection, *arguments)


def count(days_ago, source=""):
    return [Count(TODAY - days_ago, "a", source, "", 1)]


def add_region(connection, name):
    old = maps.get(connection, name)
    new = replace(old, regions=[*old.regions, Region("c", 2, 0)])
    maps.put(connection, new, keep_adjacency=True)


def test_a_map_changes_during_an_upload_in_several_parts(database, stream):
    with overlapping(database) as (connection, meanwhile):
        writing.write(connection, stream, [count(3)])
        meanwhile(write, database, add_region, stream.name)
        writing.write(connection, stream, [count(2)])
    with database.read() as connection:
        assert streams.get(connection, stream.name).version == 3


def test_a_map_that_changes_between_two_queries_asks_to_send_again(database, stream):
    with database.read_once() as connection, pytest.raises(ConflictError, match="send again"):
        maps.by_etag(connection, "replaced")


def test_a_stream_is_deleted_while_its_monitor_stores_an_alarm(database, stream, webhook):
    with database.write() as connection:
        monitor, _ = monitors.put(connection, stream, "m", MonitorConfig())
    with overlapping(database) as (connection, meanwhile):
        assert monitors.claim(connection, monitor)
        meanwhile(write, database, removal.remove_monitors, stream)
        assert outbox.add(connection, stream, [outbox.Message("alarm.opened", "a", {})])
    with database.read() as connection:
        assert monitors.by_id(connection, monitor.id) is None


def test_two_messages_are_answered_410_at_once(database, stream, webhook):
    with database.write() as connection:
        messages = [outbox.Message("alarm.opened", subject, {}) for subject in "ab"]
        [webhook_id] = outbox.add(connection, stream, messages)
        claimed = attempts.claim(connection, [*dict(attempts.ready(connection, webhook_id, []))])
    settle = Deliverer(database, Settings())._settle
    with overlapping(database) as (connection, meanwhile):
        ours = select(notification_tables.webhooks).where(
            notification_tables.webhooks.c.id == webhook_id
        )
        connection.execute(ours.with_for_update())
        for delivery in claimed:
            meanwhile(settle, webhook_id, [delivery], [Outcome("pending", "HTTP 410", gone=True)])
    with database.read() as connection:
        found = [delivery for _, delivery in hooks.delivery_page(connection, webhook, None, 0, 9)]
    assert [(d["status"], len(d["log"])) for d in found] == [("failed", 1)] * 2


def test_a_source_that_reports_as_its_silence_falls_due_is_not_announced(database, stream, webhook):
    with database.write() as connection:
        writing.write(connection, stream, [count(days) for days in (30, 29, 28)])
        ours = update(notification_tables.sources).where(
            notification_tables.sources.c.stream_id == stream.id
        )
        connection.execute(ours.values(silent_at=now()))
    with overlapping(database) as (connection, meanwhile):
        streams.lock(connection, stream)
        meanwhile(write, database, sources.announce_silence, stream.id)
        writing.write(connection, stream, [count(0)])
    with database.read() as connection:
        assert hooks.delivery_page(connection, webhook, None, 0, 9) == []
