"""The small town, with several monitors, a program that listens, and people who decide."""

from datetime import UTC, datetime, timedelta

from app.store import alarms, monitors, removal, streams, webhooks
from app.store.triage import announcing, mutes, outbreaks
from core.geography.maps import Region
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.observations import Count
from tests.support.records import checked_message
from tests.support.scenes import FIRST_DAY, GRID, MONITOR

FIRST = calendar.period_of(FIRST_DAY, "day")


def counts(number, **raised):
    return [Count(FIRST + number, r["id"], "", "", raised.get(r["id"], 2), 2.0) for r in GRID]


class Town:
    """A program and a chat channel listen to it."""

    def __init__(self, rig, days=5):
        self.rig, self.write = rig, rig.database.write
        self.monitors = {"m": rig.id}
        rig.subscribe()
        self.chat = self.subscribe()
        for number in range(days):
            self.post(number)

    @classmethod
    def on_grid(cls, rig):
        return cls(rig(MONITOR, [Region(**region) for region in GRID]))

    def subscribe(self, digest=None):
        with self.write() as connection:
            url, only = "http://127.0.0.1/unused", [self.rig.name]
            return webhooks.add(connection, url, only, None, "slack", digest)["id"]

    def put_monitor(self, name, **changes):
        stream = self.rig.stream
        config = MonitorConfig(**MONITOR | changes).filled(stream.config, stream.map)
        with self.write() as connection:
            self.monitors[name] = monitors.put(connection, stream, name, config)[0].id

    def delete_monitor(self, name):
        with self.write() as connection:
            monitor = monitors.by_id(connection, self.monitors.pop(name))
            removal.remove_monitor(connection, self.rig.stream, monitor)

    def post(self, number, **raised):
        self.rig.post(counts(number, **raised))
        self.catch_up()

    def catch_up(self, *names):
        for name in names or self.monitors:
            self.rig.advancer.catch_up(self.monitors[name], True)
            with self.write() as connection:
                assert monitors.by_id(connection, self.monitors[name]).status != "failed"

    def change_mutes(self, action, *arguments):
        with self.write() as connection:
            stream = streams.get(connection, self.rig.name)
            found = action(connection, stream, *arguments)
            announcing.Announcer(connection, stream).review()
        return found

    def assess(self, verdict):
        with self.rig.desk(self.outbreak()["id"]) as desk:
            desk.assess({"verdict": verdict, "owner": "Team B"})

    def acknowledge(self, outbreak):
        with self.rig.desk(outbreak) as desk:
            desk.acknowledge()

    def mute(self, region=None):
        until = datetime.now(UTC).date() + timedelta(3)
        return self.change_mutes(mutes.add, region, until, None, "Duty")

    def open(self):
        [alarm] = [alarm for alarm in self.rig.alarms() if alarm["state"] == "open"]
        with self.write() as connection:
            return alarms.get(connection, alarm["id"], shows_notes=True)

    def outbreaks(self, state="open"):
        with self.write() as connection:
            return outbreaks.page(connection, outbreaks.Filter(state, [self.rig.name]), 0, 99)

    def outbreak(self, id_=None):
        """The only one, unless it is named."""
        if id_ is None:
            [id_] = (found["id"] for found in self.outbreaks(None))
        with self.write() as connection:
            return outbreaks.get(connection, id_, limit=10_000, shows_notes=True)

    def news(self):
        return [message["data"]["news"] for message in self.sent(self.chat)]

    def sent(self, webhook):
        with self.write() as connection:
            found = webhooks.delivery_page(connection, webhook, None, 0, 10_000)
        return [checked_message(delivery["message"]) for _, delivery in found]

    def heard(self):
        """By the program, and by people."""
        return tuple(
            [message["type"].removeprefix("alarm.") for message in messages]
            for messages in (self.rig.messages(), self.sent(self.chat))
        )
