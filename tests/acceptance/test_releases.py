"""What a release stored opens whole, and its requests get the answers that they got then."""

import gzip
import json
import sqlite3
import tarfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.releases import hospital_story, story, triage_story
from tests.support.cluster import Cluster
from tests.support.service import Client, Server, epivigia, eventually

RELEASE, TRIAGED = map(Path(story.__file__).with_name, ("ce47c7d", "3ea8b54"))
ANSWERS, TRIAGED_ANSWERS = (
    json.loads(gzip.decompress((release / "answers.json.gz").read_bytes()))
    for release in (RELEASE, TRIAGED)
)
CLOCKED = {"updated_at", "at"}
RECOUNTED = {"cluster", "peak", "summary", "revision", "history"}
"""Of a point alarm, whose numbers that release left as they were at its last exceeding step."""


def assert_holds(new, old, ignored, path):
    """Every value of the old answer is in the new one, which may have more fields."""
    if isinstance(old, dict):
        is_circle = "first_step" in old and "centre" in old.get("peak", {})
        for key in old.keys() - ignored - (RECOUNTED if is_circle else set()):
            assert_holds(new[key], old[key], ignored, f"{path} {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for n, (left, right) in enumerate(zip(new, old, strict=True)):
            assert_holds(left, right, ignored, f"{path} {n}")
    else:
        assert new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old), path


def assert_answers(client, saved, ignored=CLOCKED, monitors=story.MONITORS):
    story.settle(client, monitors)
    for path, old in saved.items():
        assert_holds(client.ok("GET", path, limit=10_000), old, ignored, path)


def assert_goes_on(server):
    client = server.client
    assert_answers(client, ANSWERS["saved"])
    with Client(client.base_url, ANSWERS["read_key"]) as reader:
        assert all(alarm["rarity_days"] > 0 for alarm in reader.all("/alarms"))
    story.put_monitors(client)
    assert_answers(client, ANSWERS["saved"])
    story.post(client, story.LATER_DAYS)
    known = {path: old for path, old in ANSWERS["later"].items() if path in ANSWERS["saved"]}
    assert_answers(client, known, CLOCKED | {"id", "created_at"})


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(RELEASE / "stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.slow
def test_a_data_folder_opens_whole_and_its_monitors_go_on_as_they_would_have(stored):
    with Server(stored / "data") as server:
        assert_goes_on(server)
    assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_a_backup_is_restored_into_postgresql(stored, postgres):
    url = postgres.new_database()
    done = epivigia("restore", stored / "backup.db", database_url=url)
    assert done.returncode == 0, done.stderr
    with Cluster(stored, url, forked=True) as cluster:
        assert_goes_on(cluster)


@pytest.mark.slow
def test_its_requests_make_the_same_monitors_unless_they_ask_for_the_recommended_one(tmp_path):
    now_multiscale = {"/streams/fever/monitors/recommended", "/streams/fever/monitors/fixed"}
    with Server(tmp_path / "data", forked=True) as server:
        story.begin(server.client)
        same = {
            path: old
            for path, old in ANSWERS["saved"].items()
            if "/monitors/" in path and path.removesuffix("/timeline") not in now_multiscale
        }
        assert len(same) == 10
        assert_answers(server.client, same)
        for path in now_multiscale:
            assert server.client.ok("GET", path)["config"]["detector"]["kind"] == "multiscale"


@pytest.fixture
def triaged(tmp_path, receiver):
    """Its subscriber has moved to this test's receiver."""
    with tarfile.open(TRIAGED / "stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for name in ("data/epivigia.db", "backup.db"):
        with closing(sqlite3.connect(tmp_path / name)) as database, database:
            database.execute("update webhooks set url = ?", [receiver.url])
    receiver.secret = TRIAGED_ANSWERS["webhook_secret"]
    return tmp_path


def as_of_today(answers):
    """A mute lasts a year at most."""
    today, mutes = datetime.now(UTC).date().isoformat(), answers[triage_story.MUTES]
    lasting = [mute for mute in mutes["items"] if mute["until"] >= today]
    return answers | {triage_story.MUTES: mutes | {"items": lasting}}


def assert_decisions_stand(client):
    saved = TRIAGED_ANSWERS["saved"]
    alarms = [old for path, old in saved.items() if path.startswith("/alarms/")]
    decided = [old for old in alarms if old["assessment"] or old["acknowledged_at"]]
    assert len(decided) == 7
    with Client(client.base_url, TRIAGED_ANSWERS["investigator_key"]) as investigator:
        for old in decided:
            new = investigator.ok("GET", f"/alarms/{old['id']}")
            for key in ("assessment", "notes", "note", "acknowledged_by", "acknowledged_at"):
                assert new[key] == old[key]
    with Client(client.base_url, TRIAGED_ANSWERS["read_key"]) as reader:
        assert {old["id"] for old in alarms} <= {new["id"] for new in reader.all("/alarms")}
        assert reader.post(f"/v1/alarms/{decided[0]['id']}/acknowledge").status_code == 403


def assert_hospital_cases_are_known(client):
    path = triage_story.HOSPITAL_CASES
    client.ok("POST", "/hl7", hospital_story.RESULT, answer="receipt")
    assert client.all(path) == TRIAGED_ANSWERS["saved"][path]["items"]
    assert sum(cell["count"] for cell in client.all(path)) == 5


def assert_triaged_goes_on(client, receiver):
    monitors, ignored = triage_story.MONITORS, CLOCKED | {"url"}
    assert_answers(client, as_of_today(TRIAGED_ANSWERS["saved"]), ignored, monitors)
    assert_decisions_stand(client)
    assert_hospital_cases_are_known(client)
    eventually(lambda: triage_story.is_delivered(client))
    assert not receiver.requests
    triage_story.post(client, story.LATER_DAYS)
    later = as_of_today(TRIAGED_ANSWERS["later"])
    known = {path: old for path, old in later.items() if path in TRIAGED_ANSWERS["saved"]}
    of_new_alarms = {"id", "created_at", "open_alarms"}
    assert_answers(client, known, ignored | of_new_alarms, monitors)
    assert_decisions_stand(client)
    assert_expired_cases_still_count(client)
    [hook] = client.all("/webhooks")
    client.ok("POST", f"/webhooks/{hook['id']}/test")
    assert eventually(receiver.messages)


def assert_expired_cases_still_count(client):
    """A row sent for the first day that is kept takes each monitor back to the cut-off."""
    first = triage_story.KEPT_FROM.isoformat()
    case = {"id": "late", "time": first, "stratum": "child", "x": 0, "y": 0}
    client.ok("POST", "/streams/old-dengue/events", case)
    row = {"region": "r00", "period": first, "stratum": "child", "count": 3}
    client.ok("POST", "/streams/old-fever/counts", row)
    story.settle(client, triage_story.MONITORS)
    for stream in triage_story.EXPIRED:
        assert client.ok("GET", f"/streams/{stream}")["kept_from"] == first
        for name in triage_story.MONITORS[stream]:
            path = f"/streams/{stream}/monitors/{name}/timeline"
            steps, before = client.all(path), TRIAGED_ANSWERS["later"][path]["items"]
            assert steps != before, path
            assert steps[0]["step"] == before[0]["step"], path
            assert steps[0]["statistic"] is not None, path


@pytest.mark.slow
def test_a_folder_with_decisions_and_expired_data_opens_whole(triaged, receiver):
    with Server(triaged / "data") as server:
        assert_triaged_goes_on(server.client, receiver)
    assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_its_backup_is_restored_into_postgresql(triaged, receiver, postgres):
    url = postgres.new_database()
    done = epivigia("restore", triaged / "backup.db", database_url=url)
    assert done.returncode == 0, done.stderr
    key = (triaged / "data" / "digest.key").read_text().strip()
    with Cluster(triaged, url, forked=True, digest_key=key) as cluster:
        assert_triaged_goes_on(cluster.client, receiver)
