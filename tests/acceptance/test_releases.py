"""What a release stored opens whole: its alarms, decisions, notes, keys and hospital cases.

Each release's data is opened as a folder, restored into SQLite and into PostgreSQL, and migrated
where it lies in PostgreSQL.
"""

import json
import lzma
from datetime import UTC, datetime
from operator import itemgetter

import pytest

from app.intake.messages.reports import numbered
from tests.releases import hospital_story, story, triage_story
from tests.support.cluster import Cluster
from tests.support.hospitals import cells, tally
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
from tests.support.releases import (
    ANSWERS,
    CLOCKED,
    NAMED,
    RELEASE,
    RETOLD,
    TRIAGED_ANSWERS,
    assert_answers,
    assert_decisions_stand,
    assert_holds,
    assert_same_outbreaks,
    assert_same_results,
    by_stream,
    in_postgresql,
    unpack,
    unpack_triaged,
    whose,
)
from tests.support.scenes import day
from tests.support.service import Client, Server, Stream, epivigia, eventually, sql

HOSPITALS = RELEASE / hospital_story.SAVED
UNKEYED = [
    numbered("visit", "111", "v1"),
    numbered("visit", "111", "v2"),
    numbered("order", "111", "7001"),
    numbered("resource", "urn:example", "Condition/1"),
]
"""The ids that the first release gave its hospital cases, which can be guessed."""


@pytest.fixture
def stored(tmp_path):
    return unpack(RELEASE, tmp_path)


@pytest.fixture
def triaged(tmp_path, receiver):
    return unpack_triaged(tmp_path, receiver)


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


def assert_hospital_cases_are_corrected(client):
    """Repeats change nothing. Later messages move and withdraw them, and no repeat undoes that."""
    flu, named = Stream(client, "flu", "events"), hospital_story.NAMED
    row = ("2024-01-02", "74852", 1)
    again = hospital_story.VISIT + hospital_story.RESULT + adt(visit="v2")
    assert tally(client, "/hl7", again) == ["unchanged"] * 3
    assert tally(client, "/fhir", bundle(condition(**named)), source="clinic") == ["unchanged"]
    other_test = detected("260415000", id="o2", code=concept("http://loinc.org", "30076-4"))
    client.ok("POST", "/fhir", bundle(other_test | named), source="clinic")
    assert cells(flu) == [row, ("2024-01-05", "02130", 3), ("2024-01-05", "60601", 1)]

    visit = adt("A08", "v1", "20240108", "20240104", postal_code=None, patient="88")
    assert tally(client, "/hl7", visit) == ["updated"]
    alone = json.dumps(condition(onsetDateTime="2024-01-03", **named))
    assert tally(client, "/fhir", alone, source="clinic") == ["updated"]
    moved = [("2024-01-03", "02130", 1), ("2024-01-04", "60601", 1)]
    assert cells(flu) == [row, *moved, ("2024-01-05", "02130", 2)]

    # The laboratory corrected it before it sent the result that was stored.
    corrected = result(
        NEGATIVE, "20240109", "7001^North", patient="88", changed="20240106", status="C"
    )
    cancelled = adt("A11", "v1", "20240109", patient="88")
    assert tally(client, "/hl7", cancelled + corrected) == ["updated"] * 2
    updates = bundle(deletion("Condition/c1"), detected("260415000", **named))
    assert tally(client, "/fhir", updates, source="clinic") == ["updated"] * 2
    resent = hospital_story.RESULT.replace("202401071000", "202401201000")
    assert (tally(client, "/hl7", resent), cells(flu)) == (["unchanged"], [row])


def assert_triaged_goes_on(client, receiver):
    monitors, ignored = triage_story.MONITORS, CLOCKED | {"url"}
    assert_answers(client, as_of_today(TRIAGED_ANSWERS["saved"]), ignored, monitors)
    assert_outbreaks_are_whole(client)
    outbreaks = client.all("/outbreaks"), TRIAGED_ANSWERS["saved"]["/outbreaks"]["items"]
    now, then = ([one["attention"] for one in by_stream(its)] for its in outbreaks)
    assert now == then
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
    assert_hospital_cases_are_corrected(client)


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
    key = (triaged / "data" / "digest.key").read_text().strip()
    done = epivigia("restore", triaged / "backup.db", database_url=url, digest_key=key)
    assert done.returncode == 0, done.stderr
    with Cluster(triaged, url, forked=True, digest_key=key) as cluster:
        assert_triaged_goes_on(cluster.client, receiver)


def opened(way, folder, postgres):
    """The folder's backup, in a large set-up that has a new digest key unless it needs the old."""
    backup, key_file = folder / "backup.db", folder / "data" / "digest.key"
    key = "a new digest key of its own"
    if way == "migrated in PostgreSQL":
        url = in_postgresql(backup, postgres)
        key = key_file.read_text().strip() if key_file.exists() else key
    else:
        url = postgres.new_database() if "PostgreSQL" in way else f"sqlite:///{folder}/new.db"
        done = epivigia("restore", backup, "--key-file", key_file, database_url=url, digest_key=key)
        assert done.returncode == 0, done.stderr
    return Cluster(folder, url, apis=1, workers=0, forked=True, digest_key=key)


OTHER_WAYS = ["restored into SQLite", "migrated in PostgreSQL"]


@pytest.mark.slow
@pytest.mark.parametrize("way", OTHER_WAYS)
def test_the_first_release_s_alarms_notes_and_keys_are_kept(way, stored, postgres):
    with opened(way, stored, postgres) as cluster:
        assert_decisions_stand(cluster.client, ANSWERS["saved"])
        assert_lists_are_whole(cluster, ANSWERS)


@pytest.mark.slow
@pytest.mark.parametrize("way", OTHER_WAYS)
def test_decisions_keys_and_hospital_cases_are_kept(way, triaged, postgres):
    with opened(way, triaged, postgres) as cluster:
        assert_outbreaks_are_whole(cluster.client)
        assert_lists_are_whole(cluster, TRIAGED_ANSWERS)
        assert_hospital_cases_are_known(cluster.client)
        assert_hospital_cases_are_corrected(cluster.client)


def assert_lists_are_whole(cluster, answers):
    saved, state = answers["saved"], itemgetter("id", "state", "first_step", "created_at")
    with Client(cluster.url, answers["read_key"]) as reader:
        assert [*map(state, reader.all("/alarms"))] == [*map(state, saved["/alarms"]["items"])]
    assert_holds(cluster.client.all("/keys"), saved["/keys"]["items"], CLOCKED, "/keys")


@pytest.mark.slow
@pytest.mark.parametrize("way", ["as a folder", "restored into PostgreSQL", *OTHER_WAYS])
def test_the_first_release_s_hospital_cases_are_keyed_and_meet_their_updates(
    way, tmp_path, postgres
):
    released = lzma.decompress(HOSPITALS.read_bytes())
    assert all(id_.encode() in released for id_ in UNKEYED)
    (tmp_path / "data").mkdir()
    for name in ("backup.db", "data/epivigia.db"):
        (tmp_path / name).write_bytes(released)
    is_folder = way == "as a folder"
    with (
        Server(tmp_path / "data", forked=True)
        if is_folder
        else opened(way, tmp_path, postgres) as server
    ):
        client = server.client
        files = tmp_path.glob("data/epivigia.db*" if is_folder else "new.db*")
        assert not any(id_.encode() in path.read_bytes() for path in files for id_ in UNKEYED)
        ids = sql(server, "SELECT id FROM events UNION SELECT id FROM earlier_events")
        assert not {id_ for (id_,) in ids} & {*UNKEYED}
        assert len(cells(Stream(client, "once", "events"))) == 2
        [analysis] = client.all("/streams/flu/analyses")
        local = client.ok("GET", f"/analyses/{analysis['id']}")["result"]["local"]
        assert len(local) == 5 and {(case["id"],) for case in local} <= {*ids}
        history = client.all("/streams/flu/lookup", visit="v1", issuer="111")
        assert [found["row"]["region"] for found in history] == ["60601", "02130"]
        assert Stream(client, "rows", "events").post(hospital_story.ROW)["unchanged"] == 1
        assert_hospital_cases_are_corrected(client)
    assert "Traceback" not in server.log.read_text()
