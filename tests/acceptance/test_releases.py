"""What a release stored opens whole, and its monitors go on.

Those whose method is unchanged give the answers that they would have given in that release. The
others keep their alarms, and all that people have decided about them.
"""

import gzip
import json
import math
import sqlite3
import tarfile
from collections import Counter, defaultdict
from contextlib import closing
from datetime import UTC, datetime
from operator import itemgetter
from pathlib import Path
from statistics import median

import pytest
from scipy.special import logit

from tests.releases import expiry_story, hospital_story, story, triage_story
from tests.support.cluster import Cluster
from tests.support.scenes import day
from tests.support.service import Client, Server, Stream, epivigia, eventually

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

_SUMS = {"detector": {"kind": "shiryaev_roberts"}}
_MEANT = {
    "fever": dict.fromkeys(("recommended", "fixed", "whole"), _SUMS)
    | {"alr": {"detector": {"kind": "alr", "tempered": False}}},
    "dengue": {"recommended": {"detector": {"kind": "knox_cusum"}}, "areas": _SUMS},
}
NAMED = {
    stream: {name: body | _MEANT[stream].get(name, {}) for name, body in bodies.items()}
    for stream, bodies in story.MONITORS.items()
}
"""The first release's monitors, with the detectors that it chose for them."""


def assert_holds(new, old, ignored, path):
    """Every value of the old answer is in the new one, which may have more fields."""
    if isinstance(old, dict):
        is_circle = "first_step" in old and "centre" in old.get("peak", {})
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


def assert_answers(client, saved, ignored=CLOCKED, monitors=story.MONITORS):
    story.settle(client, monitors)
    for path, old in saved.items():
        assert_holds(client.ok("GET", path, limit=10_000), old, ignored, path)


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
        assert outbreak["notes"] == sorted(notes, key=lambda note: note["at"])
        seen = max(olds, key=lambda old: old["acknowledged_at"] or "")
        for key in ("note", "acknowledged_by", "acknowledged_at"):
            assert outbreak[key] == seen[key]
    return members


def whose(alarm):
    return alarm["stream"], alarm["monitor"], alarm["state"]


def unpack(release, folder):
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def assert_goes_on(server):
    client = server.client
    saved = ANSWERS["saved"]
    maps = {path: old for path, old in saved.items() if path.endswith("/regions")}
    # Its monitors make a pass as it opens. A region then expects what was forecast for it, and
    # is also in the alarms of point monitors.
    assert_answers(client, {path: saved[path] for path in saved.keys() - maps}, CLOCKED | RETOLD)
    assert_answers(client, maps, CLOCKED | {"expected", "open_alarms"})
    for path, old in maps.items():
        for now, then in zip(client.all(path), old["items"], strict=True):
            assert set(now["open_alarms"]) >= set(then["open_alarms"])
    assert_decisions_stand(client, ANSWERS["saved"])
    with Client(client.base_url, ANSWERS["read_key"]) as reader:
        assert all(alarm["rarity_days"] > 0 for alarm in reader.all("/alarms"))
    story.post(client, story.LATER_DAYS)
    assert_same_results(client, ANSWERS["later"], {"dengue": NAMED["dengue"]})
    assert_same_outbreaks(client, ANSWERS)
    story.put_monitors(client, NAMED)
    story.settle(client)
    assert_same_outbreaks(client, ANSWERS)
    story.put_monitors(client)  # which now ask for other detectors
    story.settle(client)
    [seen] = (alarm for alarm in ANSWERS["saved"]["/alarms"]["items"] if alarm["note"])
    assert (
        client.ok("GET", f"/alarms/{seen['id']}").items()
        >= {key: seen[key] for key in ("state", "note", "acknowledged_at")}.items()
    )


@pytest.fixture
def stored(tmp_path):
    return unpack(RELEASE, tmp_path)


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
def test_its_requests_make_the_same_monitors_once_they_name_their_detectors(tmp_path):
    with Server(tmp_path / "data", forked=True) as server:
        client = server.client
        story.begin(client)
        for stream, names in _MEANT.items():
            for name in names.keys() - {"alr"}:
                config = client.ok("GET", f"/streams/{stream}/monitors/{name}")["config"]
                assert config["detector"]["kind"] == "multiscale"
        story.put_monitors(client, NAMED)
        story.settle(client)
        for stream, names in NAMED.items():
            for path in (f"/streams/{stream}/monitors/{name}" for name in names):
                config = client.ok("GET", path)["config"]
                assert_holds(config, ANSWERS["saved"][path]["config"], set(), path)
                if stream == "dengue":
                    steps = {f"{path}/timeline": ANSWERS["saved"][f"{path}/timeline"]}
                    assert_answers(client, steps)


@pytest.mark.slow
def test_the_first_release_s_monitors_of_small_counts_go_on_exactly(stored):
    with Server(stored / "data", forked=True) as server:
        story.post(server.client, story.LATER_DAYS)
        assert_same_results(server.client, ANSWERS["later"], {"fever": NAMED["fever"]})


@pytest.fixture
def triaged(tmp_path, receiver):
    """Its subscriber has moved to this test's receiver."""
    unpack(TRIAGED, tmp_path)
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


def assert_outbreaks_are_whole(client):
    saved = TRIAGED_ANSWERS["saved"]
    alarms = [old for path, old in saved.items() if path.startswith("/alarms/")]
    decided = [old for old in alarms if old["assessment"] or old["acknowledged_at"]]
    assert len(decided) == 7
    with Client(client.base_url, TRIAGED_ANSWERS["investigator_key"]) as investigator:
        members = assert_decisions_stand(investigator, saved)
    # Two were planted in each stream: one that is over, and one that goes on.
    found = [{(old["stream"], old["state"]) for old, _ in pairs} for pairs in members.values()]
    planted = [(name, state) for name in triage_story.MONITORS for state in ("open", "resolved")]
    assert sorted(map(sorted, found)) == [[one] for one in sorted(planted)]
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
    assert_outbreaks_are_whole(client)
    attention = [outbreak["attention"] for outbreak in client.all("/outbreaks")]
    assert attention == [
        old["attention"] for old in TRIAGED_ANSWERS["saved"]["/outbreaks"]["items"]
    ]
    assert_hospital_cases_are_known(client)
    eventually(lambda: triage_story.is_delivered(client))
    assert not receiver.requests
    triage_story.post(client, story.LATER_DAYS)
    later = as_of_today(TRIAGED_ANSWERS["later"])
    steps = "/streams/fever/monitors/ears/timeline"
    assert_answers(client, {steps: later[steps]}, monitors=monitors)
    unchanged = {"dengue": ["knox"], "old-dengue": ["shiryaev_roberts", "knox"]}
    assert_same_results(client, later, unchanged)
    others = ("/maps/town", "/streams", "/keys", triage_story.MUTES, triage_story.HOSPITAL_CASES)
    assert_answers(client, {path: later[path] for path in others}, ignored, monitors)
    [planted] = client.all("/alarms", stream="old-dengue", monitor="stratified", state="resolved")
    assert (planted["first_step"], planted["peak"]["regions"]) == (day(40), ["r41"])
    assert_same_outbreaks(client, TRIAGED_ANSWERS, [whose(planted)])
    assert_outbreaks_are_whole(client)
    assert_nothing_is_told_again_or_taken_back(client, receiver)
    assert_expired_cases_still_count(client)
    [hook] = client.all("/webhooks")
    client.ok("POST", f"/webhooks/{hook['id']}/test")
    assert receiver.wait_for("webhook.test")


def assert_nothing_is_told_again_or_taken_back(client, receiver):
    eventually(lambda: triage_story.is_delivered(client))
    assert "alarm.updated" in receiver.types()
    assert "alarm.retracted" not in receiver.types()
    known = {alarm["id"] for alarm in TRIAGED_ANSWERS["saved"]["/alarms"]["items"]}
    opened = [m["data"]["id"] for m in receiver.messages() if m["type"] == "alarm.opened"]
    going_on = {alarm["id"] for alarm in client.all("/alarms", state="open")}
    assert sorted(opened) == sorted(going_on - known)
    for id_ in {client.ok("GET", f"/alarms/{alarm}")["outbreak"] for alarm in known}:
        history = client.ok("GET", f"/outbreaks/{id_}")["history"]
        assert {entry.get("news") for entry in history} <= {None, "grown", "spread", "over"}


def assert_expired_cases_still_count(client):
    """A row sent for the first day that is kept takes each monitor back to the cut-off."""
    first = triage_story.KEPT_FROM.isoformat()
    case = {"id": "late", "time": first, "stratum": "child", "x": 0, "y": 0}
    paths = [
        f"/streams/{stream}/monitors/{name}/timeline"
        for stream in triage_story.EXPIRED
        for name in triage_story.MONITORS[stream]
    ]
    timelines = {path: client.all(path) for path in paths}
    client.ok("POST", "/streams/old-dengue/events", case)
    row = {"region": "r00", "period": first, "stratum": "child", "count": 3}
    client.ok("POST", "/streams/old-fever/counts", row)
    story.settle(client, triage_story.MONITORS)
    for stream in triage_story.EXPIRED:
        assert client.ok("GET", f"/streams/{stream}")["kept_from"] == first
    for path, before in timelines.items():
        steps = client.all(path)
        assert steps != before, path
        assert steps[0]["step"] == TRIAGED_ANSWERS["later"][path]["items"][0]["step"], path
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


@pytest.mark.slow
def test_the_papers_monitors_of_small_counts_go_on_exactly(triaged):
    """Only the factor of 1.5 for second looks at late reports has gone from their thresholds."""
    later = TRIAGED_ANSWERS["later"]
    with Server(triaged / "data", forked=True) as server:
        triage_story.post(server.client, story.LATER_DAYS)
        assert_same_results(server.client, later, {"old-fever": ["shiryaev_roberts"]})
        for name, scale in ("alr", float), ("bayes_factor", float), ("posterior", logit):
            path = f"/streams/fever/monitors/{name}/timeline"
            steps, before = server.client.all(path), later[path]["items"]
            assert_holds(steps, before, {"threshold", "exceeded"}, path)
            falls = [
                scale(old["threshold"]) - scale(new["threshold"])
                for new, old in zip(steps, before, strict=True)
                if old["threshold"] is not None
            ]
            assert falls
            assert falls == pytest.approx([math.log(1.5)] * len(falls))


@pytest.fixture(scope="module")
def expired(tmp_path_factory):
    """Three weeks after a cut-off before which nothing is left. Its bodies have been put again."""
    with Server(unpack(EXPIRED, tmp_path_factory.mktemp("expired")) / "data") as server:
        client = server.client
        assert_answers(client, EXPIRED_ANSWERS["saved"], monitors=expiry_story.MONITORS)
        story.put_monitors(client, expiry_story.MONITORS)
        expiry_story.post(client, expiry_story.LATER_DAYS)
        yield client
    assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_from_their_cut_off_unchanged_monitors_go_on_exactly(expired):
    unchanged = {"fever": expiry_story.UNCHANGED, "unmapped": ["knox"]}
    assert_same_results(expired, EXPIRED_ANSWERS["later"], unchanged)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "monitor"),
    [(name, "multiscale") for name in expiry_story.MONITORS] + [("batches", "stratified")],
)
def test_from_its_cut_off_multiscale_finds_the_outbreak_and_nothing_else(expired, name, monitor):
    """No backlog is taken for one, and old strengths, weighted by size, hold none back."""
    stream = Stream(expired, name, expiry_story.settings(name)["kind"])
    [alarm] = stream.alarms(monitor)
    assert alarm["first_step"] in map(day, expiry_story.OUTBREAK[:2])
    assert alarm["peak"].get("regions") in (None, [expiry_story.STRUCK])
    assert not (stream.settled(monitor)["calibration"] or {}).get("quiet_steps")

    steps = stream.timeline(monitor)
    assert steps[0]["step"] == day(expiry_story.CUT_OFF)
    assert None not in [step["statistic"] for step in steps]
    is_cases = name == "unmapped"
    whole = expired.stream(None if is_cases else expiry_story.REGIONS, "planar")
    rows = expiry_story.ROWS[name]
    whole.post([row for number in range(expiry_story.LATER_DAYS.stop) for row in rows(number)])
    whole.monitor(expiry_story.MONITORS[name][monitor])
    pairs = [*zip(steps, whole.timeline()[expiry_story.CUT_OFF :], strict=True)]
    assert median(a["forecast"] / b["forecast"] for a, b in pairs) == pytest.approx(1, abs=0.05)
    assert max(a["threshold"] - b["threshold"] for a, b in pairs) < 3
