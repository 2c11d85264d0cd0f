"""What the releases stored and answered, and how the present answers are compared with that."""

import gzip
import json
import math
import sqlite3
import tarfile
from collections import Counter, defaultdict
from contextlib import closing
from operator import itemgetter
from pathlib import Path
from statistics import correlation

import pytest
from alembic import command
from sqlalchemy import JSON, MetaData, func, select, text
from sqlalchemy.types import UserDefinedType

from app.store.sql import schema
from app.store.sql.database import Database
from tests.releases import story

RELEASE, TRIAGED = map(Path(story.__file__).with_name, ("ce47c7d", "3ea8b54"))
EXPIRED = TRIAGED / "expired"
ANSWERS, TRIAGED_ANSWERS, EXPIRED_ANSWERS = (
    json.loads(gzip.decompress((release / "answers.json.gz").read_bytes()))
    for release in (RELEASE, TRIAGED, EXPIRED)
)
CLOCKED = {"updated_at", "at"}
RECOUNTED = {"cluster", "peak", "summary", "revision", "history", "regions", "last_step"}
"""Of a point alarm, which now has its regions, and lasts beyond its last exceeding step."""
RETOLD = {"summary", "revision", "history"}
"""Of an alarm, once a pass has given it the account of its whole outbreak."""
OUTLASTING = "fever", "ears"
"""Its last alarm now goes on with its outbreak, where that release resolved it."""
DECIDED = {"assessment", "attention", "notes", "note", "acknowledged_at", "acknowledged_by"}
DECIDED |= {"verdicts"}
"""An alarm now shows its outbreak's, which `assert_decisions_stand` checks."""
DECISION = itemgetter("by", "verdict", "owner")
BY_PERIOD = {("unmapped", "multiscale")}
STOOD_IN = {("old-dengue", "knox"), ("unmapped", "knox"), *BY_PERIOD}
"""Their states held expired cases, so they run again from the cut-off, with stand-ins."""
RESCORED = {"statistic", "threshold", "calibration", "z", "exceeded", "clusters", "provisional"}
RESCORED |= {"first_step", "rarity_days"}

_SUMS = {"detector": {"kind": "shiryaev_roberts"}}
MEANT = {
    "fever": dict.fromkeys(("recommended", "fixed", "whole"), _SUMS)
    | {"alr": {"detector": {"kind": "alr", "tempered": False}}},
    "dengue": {"recommended": {"detector": {"kind": "knox_cusum"}}, "areas": _SUMS},
}
NAMED = {
    stream: {name: body | MEANT[stream].get(name, {}) for name, body in bodies.items()}
    for stream, bodies in story.MONITORS.items()
}
"""The first release's monitors, with the detectors that it chose for them."""


def assert_holds(new, old, ignored, path):
    """Every value of the old answer is in the new one, which may have more fields."""
    if isinstance(old, dict):
        is_circle = "first_step" in old and "centre" in old.get("peak", {})
        if is_circle and (old.get("stream"), old.get("monitor")) in STOOD_IN - BY_PERIOD:
            assert abs(new["first_step"] - old["first_step"]) <= 1, path
            centres = (alarm["peak"]["centre"].values() for alarm in (new, old))
            assert math.dist(*map(tuple, centres)) <= old["peak"]["radius"], path
            ignored = ignored | RESCORED
        if "peak" in old and ignored >= RETOLD:  # the account may reach further than the clusters
            assert new["last_step"] >= old["last_step"], path
            assert set(new["regions"]) >= set(old["regions"]), path
            old = {key: old[key] for key in old.keys() - {"last_step", "regions"}}
        for key in old.keys() - ignored - DECIDED - (RECOUNTED if is_circle else set()):
            assert_holds(new[key], old[key], ignored, f"{path} {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for n, (left, right) in enumerate(zip(new, old, strict=True)):
            assert_holds(left, right, ignored, f"{path} {n}")
    else:
        assert new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old), path


def by_stream(outbreaks):
    """Between streams the order is that of rarity, which stand-ins can change."""
    return sorted(outbreaks, key=itemgetter("stream"))


def assert_answers(client, saved, ignored=CLOCKED, monitors=story.MONITORS):
    story.settle(client, monitors)
    for path, old in saved.items():
        paging = {"limit": 10_000} if old.keys() & {"items", "history"} else {}
        new, its = client.ok("GET", path, **paging), (*path.split("/")[2:5:2],)
        is_rescored = its in STOOD_IN and client.ok("GET", f"/streams/{its[0]}")["kept_from"]
        if path == "/outbreaks":
            new, old = ({"items": by_stream(answer["items"])} for answer in (new, old))
        if path.endswith("/old-dengue/regions"):  # they are also in the alarms of point monitors
            for now, then in zip(new["items"], old["items"], strict=True):
                now["open_alarms"] = [a for a in now["open_alarms"] if a in then["open_alarms"]]
        if is_rescored and path.endswith("/knox/timeline"):  # each case's score, before any reset
            assert correlation(*([step["z"] for step in a["items"]] for a in (new, old))) > 0.9
        assert_holds(new, old, ignored | RESCORED if is_rescored else ignored, path)


def assert_same_results(client, answers, monitors):
    """Of these monitors: their states, their timelines and their alarms."""
    for stream, names in monitors.items():
        for name in names:
            path = f"/streams/{stream}/monitors/{name}"
            its = {path + tail: answers[path + tail] for tail in ("", "/timeline")}
            assert_answers(client, its, monitors={stream: [name]})
            old = [
                alarm
                for alarm in answers["/alarms"]["items"]
                if (alarm["stream"], alarm["monitor"]) == (stream, name)
            ]
            new = client.all("/alarms", stream=stream, monitor=name)
            assert_holds(new, old, CLOCKED | RETOLD | {"id", "created_at"}, path)


def assert_same_outbreaks(client, answers, missed=()):
    """After the later days, each saved alarm stands as it did in the release, under its own id,
    and there are as many others, besides those for outbreaks that the release `missed`."""
    now = {alarm["id"]: alarm for alarm in client.all("/alarms")}
    later = {alarm["id"]: alarm for alarm in answers["later"]["/alarms"]["items"]}
    if outlasting := [id_ for id_, alarm in later.items() if whose(alarm)[:2] == OUTLASTING]:
        later[outlasting[-1]] = later[outlasting[-1]] | {"state": "open"}
    for id_ in (alarm["id"] for alarm in answers["saved"]["/alarms"]["items"]):
        for key in ("state", "created_at"):
            assert now[id_][key] == later[id_].get(key), (id_, key)
    assert_decisions_stand(client, answers["saved"])
    assert Counter(map(whose, now.values())) == Counter([*map(whose, later.values()), *missed])


def assert_decisions_stand(client, saved):
    """Each outbreak has all that was recorded on any of its alarms, and nothing else."""
    members = defaultdict(list)
    for old in saved["/alarms"]["items"]:
        new = client.ok("GET", f"/alarms/{old['id']}")
        members[new["outbreak"]].append((saved.get(f"/alarms/{old['id']}", old), new))
    for id_, pairs in members.items():
        outbreak, olds = client.ok("GET", f"/outbreaks/{id_}"), [old for old, _ in pairs]
        for _, new in pairs:
            assert {key: new[key] for key in DECIDED & new.keys()}.items() <= outbreak.items()
        given = [old["assessment"] for old in olds if old.get("assessment")]
        recorded = [entry for entry in outbreak["history"] if entry["event"] == "assessed"]
        assert sorted(map(DECISION, recorded)) == sorted(map(DECISION, given))
        if standing := [one for one in given if one["verdict"] != "dismissed"] or given:
            assert outbreak["assessment"].items() >= standing[0].items()
        else:
            assert outbreak["assessment"] is None
        notes = [note for old in olds for note in old.get("notes", ())]
        notes += [  # that of an acknowledgement is now one of the thread
            {"by": entry["by"], "at": entry["at"], "text": entry["note"]}
            for old in olds
            for entry in old["history"]
            if entry.get("note")
        ]
        notes.sort(key=itemgetter("at"))
        assert outbreak["notes"] == notes, id_
        assert outbreak["note"] == (notes[-1]["text"] if notes else None)
        seen = max(olds, key=lambda old: old["acknowledged_at"] or "")
        for key in ("acknowledged_by", "acknowledged_at"):
            assert outbreak[key] == seen[key]
    return members


def whose(alarm):
    return alarm["stream"], alarm["monitor"], alarm["state"]


def unpack(release, folder):
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def unpack_triaged(folder, receiver):
    """Its subscriber has moved to this test's receiver."""
    unpack(TRIAGED, folder)
    for name in ("data/epivigia.db", "backup.db"):
        with closing(sqlite3.connect(folder / name)) as database, database:
            database.execute("update webhooks set url = ?", [receiver.url])
    receiver.secret = TRIAGED_ANSWERS["webhook_secret"]
    return folder


def in_postgresql(backup, postgres):
    """The URL of a database with the backup's rows, still at the format of its release."""
    url, tables = postgres.new_database(), MetaData()
    with (
        closing(Database(backup)) as old,
        closing(Database(url)) as new,
        old.read() as source,
        new.write() as target,
    ):
        config = schema._config()
        config.attributes["connection"] = target
        command.upgrade(config, source.scalar(text("SELECT version_num FROM alembic_version")))
        tables.reflect(target, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            for column in table.c:
                if isinstance(column.type, JSON):  # SQL's null and JSON's are kept apart
                    column.type = JsonText()
            if rows := source.execute(select(table)).mappings().all():
                target.execute(table.insert(), [*map(dict, rows)])
            if (serial := table.autoincrement_column) is not None and rows:
                sequence = func.pg_get_serial_sequence(table.name, serial.name)
                target.execute(select(func.setval(sequence, func.max(serial))))
    return url


class JsonText(UserDefinedType):
    cache_ok = True
