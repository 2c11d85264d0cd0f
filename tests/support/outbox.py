"""A database with subscriptions, a mail server and a deliverer, whose clock can be moved on."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from sqlalchemy import delete

from app.settings import Settings
from app.store import outbox, streams, webhooks
from app.store.sql import notification_tables, schema, tables
from app.store.sql.database import Database
from core.streams.settings import StreamConfig
from tests.support.mailbox import SENDER, Mailbox
from workers.deliver import Deliverer

BEHIND = 30 * 86_400
"""The seconds by which its clock starts behind, so that rows of its future are not refused."""


@pytest.fixture(scope="module", params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def office_database(request, tmp_path_factory):
    if request.param == "sqlite":
        database = Database(tmp_path_factory.mktemp("outbox") / "db")
    else:
        database = Database(request.getfixturevalue("postgres").new_database())
    schema.migrate(database)
    yield database
    database.close()


@pytest.fixture
def office(office_database, monkeypatch):
    with Mailbox() as box:
        found, real = Office(office_database, box), time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: real() + (found.seconds - BEHIND) * 10**9)
        yield found
    with office_database.write() as connection:
        for table in (notification_tables.webhooks, tables.streams):
            connection.execute(delete(table))


class Office:
    def __init__(self, database, box):
        self.database, self.box, self.seconds = database, box, 0
        mail = {"smtp_url": f"smtp://127.0.0.1:{box.port}", "mail_from": SENDER}
        self.settings = Settings(**mail, webhook_allow="127.0.0.1/32")
        self.fever, self.flu = self.stream("fever"), self.stream("flu")

    def write(self, action, *arguments):
        with self.database.write() as connection:
            return action(connection, *arguments)

    def stream(self, name, **config):
        config = StreamConfig(kind="events", coordinates="planar", **config)
        return self.write(streams.put, name, config)[0]

    def subscribe(self, url, only=None, types=None, digest=None):
        format_ = "email" if url.startswith("mailto:") else "standard"
        return self.write(webhooks.add, url, only, types, format_, digest)

    def tell(self, summary, type_="alarm.opened", subject="outbreak"):
        alarm = {"id": "alm_1", "stream": "fever", "state": "open", "rarity_days": 0, "url": None}
        alarm |= {"news": "opened", "outbreak": subject}
        message = outbox.Message(type_, subject, alarm | {"summary": summary})
        self.write(outbox.add, self.fever, [message])

    def deliver(self):
        """As a worker of its own would, until nothing is due."""

        async def work(deliverer):
            while ids := self.write(outbox.webhooks_with_work):
                await asyncio.gather(*map(deliverer.drain, ids))

        asyncio.run(work(Deliverer(self.database, self.settings)))

    @contextmanager
    def delivering(self):
        """In the background. On leaving, the mail server answers all that it had kept waiting."""
        with ThreadPoolExecutor() as pool:
            work = pool.submit(self.deliver)
            try:
                yield
            finally:
                self.box.answering.set()
            work.result()

    def log(self, webhook):
        return [one for _, one in self.write(webhooks.delivery_page, webhook["id"], None, 0, 999)]

    def trouble(self, webhook):
        return self.write(webhooks.get, webhook["id"])["trouble"]

    def read_by(self, name):
        """The end of each subject line."""
        found = self.box.messages(f"{name}@example.org")
        return [message["Subject"].rpartition(": ")[2] for message in found]
