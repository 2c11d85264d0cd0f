"""Stored numbers cannot be guessed, and no upgrade, restore or wrong key doubles a case."""

import lzma
import shutil
from pathlib import Path

import pytest

from app.cli import environment
from app.intake.messages.reports import numbered
from app.settings import Settings
from app.store.messages import digests
from app.store.sql import schema
from app.store.sql.database import Database
from tests.releases import hospital_story as story
from tests.support.cluster import Cluster
from tests.support.hospitals import cells, tally, verdict
from tests.support.messages import (
    NEGATIVE,
    adt,
    bundle,
    concept,
    condition,
    deletion,
    detected,
    result,
)
from tests.support.service import Server, Stream, epivigia, sql

SAVED = Path(story.__file__).with_name("ce47c7d") / story.SAVED
OLD_IDS = [
    numbered("visit", "111", "v1"),
    numbered("visit", "111", "v2"),
    numbered("order", "111", "7001"),
    numbered("resource", "urn:example", "Condition/1"),
]
STORED = [("2024-01-02", "74852", 1), ("2024-01-05", "02130", 3), ("2024-01-05", "60601", 1)]


@pytest.fixture
def released(tmp_path):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data" / "epivigia.db").write_bytes(lzma.decompress(SAVED.read_bytes()))
    assert all(id_.encode() in path.read_bytes() for id_ in OLD_IDS)
    return path


def assert_old_cases_meet_their_updates(server):
    client = server.client
    flu, rows = Stream(client, "flu", "events"), Stream(client, "rows", "events")
    ids = sql(server, "SELECT id FROM events UNION SELECT id FROM earlier_events")
    assert not {id_ for (id_,) in ids} & {*OLD_IDS}
    assert (cells(flu), len(cells(Stream(client, "once", "events")))) == (STORED, 2)
    [analysis] = client.all("/streams/flu/analyses")
    local = client.ok("GET", f"/analyses/{analysis['id']}")["result"]["local"]
    assert len(local) == 5 and {(case["id"],) for case in local} <= {*ids}
    history = client.all("/streams/flu/lookup", visit="v1", issuer="111")
    assert [found["row"]["region"] for found in history] == ["60601", "02130"]
    assert client.all("/streams/flu/lookup", id=OLD_IDS[0]) == history
    assert client.all("/streams/rows/lookup", id=story.ROW["id"])[0]["row"]["id"] == story.ROW["id"]

    again = story.VISIT + story.RESULT + adt(visit="v2")
    assert tally(client, "/hl7", again) == ["unchanged"] * 3
    assert tally(client, "/fhir", bundle(condition(**story.NAMED)), source="clinic") == [
        "unchanged"
    ]
    assert [stream.post(story.ROW)["unchanged"] for stream in (flu, rows)] == [1, 1]
    other_test = detected("260415000", id="o2", code=concept("http://loinc.org", "30076-4"))
    client.ok("POST", "/fhir", bundle(other_test | story.NAMED), source="clinic")
    assert cells(flu) == STORED

    updates = adt("A11", "v1", "20240109") + result(NEGATIVE, "20240109", "7001^North")
    assert tally(client, "/hl7", updates) == ["updated"] * 2
    updates = bundle(deletion("Condition/c1"), detected("260415000", **story.NAMED))
    assert tally(client, "/fhir", updates, source="clinic") == ["updated"] * 2
    assert flu.post(story.ROW | {"retracted": True})["updated"] == 1
    assert cells(flu) == []


@pytest.mark.slow
def test_a_data_folder_is_keyed_and_needs_its_key_wherever_it_is_restored(released, tmp_path):
    with Server(released.parent, forked=True) as server:
        stored = b"".join(path.read_bytes() for path in released.parent.glob("epivigia.db*"))
        assert not any(id_.encode() in stored for id_ in OLD_IDS)
        assert_old_cases_meet_their_updates(server)
        assert tally(server.client, "/hl7", adt(visit="v3")) == ["created"]
    key, backup, other = released.with_name("digest.key"), tmp_path / "backup", tmp_path / "other"
    assert key.stat().st_mode & 0o777 == 0o600
    assert "digest key" in epivigia("backup", "--data", released.parent, backup).stderr
    assert key.read_bytes().strip() not in backup.read_bytes()
    assert "digest key" in epivigia("restore", "--data", other, backup).stderr
    shutil.copytree(other, tmp_path / "found")

    with Server(other, forked=True) as server:
        client = server.client
        ack = client.post("/v1/hl7", content=adt(visit="v3")).text
        assert (verdict(ack)[0], "EPIVIGIA_DIGEST_KEY" in ack) == ("AR", True)
        assert client.post("/v1/fhir", content=bundle(condition())).status_code == 503
        assert client.get("/v1/streams/flu/lookup?visit=v3&issuer=111").status_code == 409
        assert "epivigia_digest_key_wrong 1" in client.get("/metrics").text
        assert "EPIVIGIA_DIGEST_KEY" in server.log.read_text()
        assert Stream(client, "flu", "events").post(story.ROW | {"id": "7"})["created"] == 1

        assert "count twice" in epivigia("keys", "forget-digest", "--data", other).stderr
        assert epivigia("keys", "forget-digest", "--yes", "--data", other).returncode == 0
        assert tally(client, "/hl7", adt(visit="v4")) == ["created"]
    with Server(tmp_path / "found", forked=True, digest_key=key.read_text().strip()) as server:
        assert tally(server.client, "/hl7", adt(visit="v3")) == ["unchanged"]


@pytest.mark.slow
def test_a_large_set_up_that_has_set_no_digest_key_goes_on(released, tmp_path, postgres):
    url = postgres.new_database()
    assert epivigia("restore", released, database_url=url).returncode == 0
    with Cluster(tmp_path, url, workers=0, forked=True, data=str(tmp_path / "unused")) as cluster:
        assert_old_cases_meet_their_updates(cluster)
    assert not (tmp_path / "unused").exists()
    assert "set EPIVIGIA_DIGEST_KEY" in cluster.log.read_text()
    assert "Traceback" not in cluster.log.read_text()


def test_a_digest_key_takes_over_from_the_admin_key_without_changing_a_digest(tmp_path):
    def keys(**given):
        url = f"sqlite:///{tmp_path}/db"
        return environment.with_keys(Settings(data=tmp_path, database_url=url, **given)).digest_keys

    database, own = Database(tmp_path / "db"), "a digest key of its own"
    schema.migrate(database)
    with database.write(alone=True) as connection:
        secret = digests.establish(connection, keys(admin_key="first admin"))
        with pytest.raises(digests.WrongKeyError):
            digests.establish(connection, keys(admin_key="second admin", digest_key=own))
        assert (
            digests.establish(connection, keys(admin_key="first admin", digest_key=own)) == secret
        )
        assert digests.stored(connection, keys(admin_key="second admin", digest_key=own)) == secret
        with pytest.raises(digests.WrongKeyError):
            digests.stored(connection, keys(admin_key="first admin"))
    database.close()
    assert secret.value not in (tmp_path / "db").read_bytes()
