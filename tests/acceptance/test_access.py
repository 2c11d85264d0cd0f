"""A key reaches what it was given and no more, and a request erases only what it names."""

import pytest

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import eventually, sql

CASE = {"id": "1", "time": day(0), "x": 1, "y": 1}


def status(client, method, path, body=None, **params):
    return client.request(method, f"/v1{path}", json=body, params=params).status_code


def test_a_grant_ends_with_its_stream(client):
    first, other = client.stream(None, "planar"), client.stream(None, "planar")
    keys = [client.with_key(r, streams=[first.name]) for r in ("investigator", "write", "admin")]
    both = client.with_key("read", streams=[first.name, other.name])
    assert status(keys[0], "GET", first.path) == 200
    client.ok("DELETE", first.path)
    client.ok("PUT", first.path, {"kind": "events", "coordinates": "planar", "clock": "data"})
    first.post([CASE])
    for key in keys:
        assert key.ok("GET", "/me")["streams"] == []
        assert status(key, "GET", first.path) == 403
        assert status(key, "GET", f"{first.path}/lookup", id="1") == 403
    for path in "/streams", "/overview", "/alarms", "/outbreaks":
        assert keys[0].all(path) == []
    assert [stream["name"] for stream in both.all("/streams")] == [other.name]


@pytest.mark.parametrize("name", ["all", "All", "not-there"])
def test_a_stream_that_is_not_there_is_refused(client, receiver, name):
    for path, body in (
        ("/keys", {"name": "a", "role": "read"}),
        ("/webhooks", {"url": receiver.url}),
    ):
        answer = client.post(f"/v1{path}", json=body | {"streams": [name]})
        assert answer.status_code == 422
        assert ("leave `streams` out" in answer.text) == (name != "not-there")


def test_a_template_covers_the_streams_that_are_split_from_it(client, receiver):
    model = client.stream(GRID)
    model.monitor(MONITOR)
    client.ok("PUT", f"{model.path}-private", {"kind": "events"})
    model.post([row | {"disease": "flu"} for row in quiet([0])], split="disease")
    reader, admin = (client.with_key(role, streams=[model.name]) for role in ("read", "admin"))
    model.subscribe(receiver)
    rows = quiet([1]) + counts(2, r11=20)
    both = [row | {"disease": name} for row in rows for name in ("flu", "mumps")]
    admin.ok("POST", f"{model.path}/counts", both, split="disease")
    names = {f"{model.name}-flu", f"{model.name}-mumps"}
    assert {stream["name"] for stream in reader.all("/streams")} == names | {model.name}
    eventually(lambda: {message["data"]["stream"] for message in receiver.messages()} == names)


@pytest.mark.parametrize("theirs", ["", "general"])
def test_a_write_key_with_no_source_has_only_its_own(client, theirs):
    stream = client.stream(None, "planar")
    events, lookup = f"{stream.path}/events", f"{stream.path}/lookup"
    stream.post([CASE | {"source": theirs}])
    client.with_key("write", source="promised", streams=[stream.name])
    lab, rival = (client.with_key("write", name=name) for name in ("Lab", "Rival"))
    withdrawal = {"id": "1", "retracted": True}

    assert lab.all(lookup, id="1") == []
    assert status(lab, "POST", events, withdrawal | {"source": theirs}) == 403
    assert status(lab, "POST", events, [CASE | {"source": "promised"}]) == 403
    replacing = {"replace": True, "confirm": True, "replace_source": theirs}
    assert status(lab, "POST", events, [CASE | {"source": "lab"}] * 2, **replacing) == 403
    assert [row["current"] for row in client.all(lookup, id="1")] == [True]

    rival.ok("POST", events, CASE | {"source": "lab"}, dry_run=True)
    assert lab.ok("POST", events, CASE | {"source": "lab"})["created"] == 1
    assert [row["row"]["source"] for row in lab.all(lookup, id="1")] == ["lab"]
    assert lab.ok("GET", f"{stream.path}/intake")["sources"] == ["lab"]
    assert status(rival, "POST", events, withdrawal, source="lab") == 403
    assert status(rival, "GET", lookup, id="1", source="lab") == 403

    replacement = client.with_key("write", name="Lab")
    assert replacement.ok("POST", events, withdrawal, source="lab")["updated"] == 1
    gateway = client.with_key("write", all_sources=True)
    assert len(gateway.all(lookup, id="1")) == 3
    assert gateway.ok("POST", events, withdrawal | {"source": theirs})["updated"] == 1


def test_the_note_of_an_acknowledgement_is_private(client, receiver):
    town, secret = client.stream(GRID), "Mrs Confidential"
    town.monitor(MONITOR)
    town.subscribe(receiver)
    town.post(quiet(range(2)) + counts(2, r11=20))
    [alarm] = town.alarms()
    seen = client.ok("POST", f"/alarms/{alarm['id']}/acknowledge", {"note": secret})
    assert (seen["note"], [note["text"] for note in seen["notes"]]) == (secret, [secret])
    town.post(counts(3, r11=90))
    receiver.wait_for("alarm.updated")
    assert secret not in str(receiver.messages())

    one = [f"/alarms/{alarm['id']}", f"/outbreaks/{alarm['outbreak']}"]
    lists = [
        f"/{name}?stream={town.name}&format={format_}"
        for name in ("alarms", "outbreaks")
        for format_ in ("json", "csv", "geojson")
    ]
    for role in "read", "investigator":
        key = client.with_key(role)
        for path in one + lists:
            assert (secret in key.get(f"/v1{path}").text) == (role == "investigator"), path
        assert len(key.all("/outbreaks", q="confidential", stream=town.name)) == (role != "read")


def test_a_stream_keeps_the_settings_that_a_request_leaves_out(client, server):
    mapping = {"columns": {"time": "onset"}}
    stream = client.stream(None, "planar", keep=["age"], mapping=mapping, timezone="Asia/Taipei")
    stream.post([{"id": "1", "onset": day(0), "x": 1, "y": 1, "age": "7"}])
    before = client.ok("GET", stream.path)

    def kept():
        return sql(
            server,
            "SELECT kept FROM events JOIN streams ON streams.id = stream_id WHERE name = :name",
            name=stream.name,
        )[0][0]

    assert client.ok("PUT", stream.path, before) == before
    for body in {"kind": "events", "retain_days": 30_000}, {}:
        after = client.ok("PUT", stream.path, body)
        assert after | {"version": 0, "kept_from": None} == before | {
            "version": 0,
            "retain_days": 30_000,
        }
    assert "7" in kept()
    cleared = client.ok("PUT", stream.path, {"keep": [], "retain_days": None})
    assert (cleared["keep"], cleared["retain_days"], kept()) == ([], None, None)
    assert status(client, "PUT", f"{stream.path}-new", {"retain_days": 90}) == 422


def test_a_map_in_use_keeps_the_names_and_populations_that_a_table_lacks(client):
    named = [region | {"name": region["id"].upper(), "population": 10} for region in GRID]
    path = f"/maps/{client.stream(named).name}"
    before = client.ok("GET", path)
    client.ok("PUT", path, {"regions": GRID})
    assert client.ok("GET", path) == before


def test_a_correction_with_only_a_date_holds_against_a_report_of_that_day(client):
    stream = client.stream(GRID, timezone="America/Sao_Paulo")

    def stands(count, reported_at):
        stream.post({"region": "r00", "period": day(0), "count": count, "reported_at": reported_at})
        return stream.client.all(f"{stream.path}/counts")[0]["count"] == count

    assert stands(3, "2024-01-05T09:00")
    assert stands(5, "2024-01-05")
    assert stands(6, "2024-01-05T23:30")
    assert not stands(7, "2024-01-05T08:00")
    assert not stands(8, "2024-01-04")
    assert stands(9, "2024-01-05")
