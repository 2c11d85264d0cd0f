"""What a release stored opens whole, and its requests get the answers that they got then."""

import gzip
import json
import tarfile
from pathlib import Path

import pytest

from tests.releases import story
from tests.support.cluster import Cluster
from tests.support.service import Client, Server, epivigia

RELEASE = Path(story.__file__).with_name("ce47c7d")
ANSWERS = json.loads(gzip.decompress((RELEASE / "answers.json.gz").read_bytes()))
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


def assert_answers(client, saved, ignored=CLOCKED):
    story.settle(client)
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
