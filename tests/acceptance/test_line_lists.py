"""Line lists, the fields kept for them, and who may see either."""

import csv
import gzip
import io
import json

import pytest

from tests.support.hospitals import FLU, ZIPS
from tests.support.messages import adt, bundle, condition
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import eventually, sql
from tests.support.shared_data import shared

KEPT, UNKEPT, NOTE = "=Ward-Quillfeather", "Surname-Thistledown", "Rang Mrs Oakenshield"
FEW = MONITOR | {"baseline": {"kind": "share", "warm_up": 3, "guard": 0, "dispersion": None}}


def case(name, number, region="r11", **more):
    return {"id": name, "time": day(number), "region": region, "surname": UNKEPT} | more


@pytest.fixture
def cases(client):
    """Twenty cases in one region on the last day."""
    stream = client.stream(GRID, kind="events", period="day", keep=["ward", "age"])
    stream.monitor(FEW)
    usual = [case(f"{r['id']}-{n}", n, r["id"]) for r in GRID for n in range(10)]
    stream.post([row for row in usual if row["id"] != "r11-9"])
    stream.settled()
    stream.strike = lambda: stream.post(
        [
            case(f"c{n}", 9, ward=KEPT, age=n, stratum="child" if n < 15 else "adult", source="lab")
            for n in range(20)
        ]
    )
    return stream


def test_an_investigator_sees_the_cases_and_which_are_new_to_them(client, cases):
    cases.strike()
    [alarm] = cases.alarms()
    path = f"/alarms/{alarm['id']}/cases"
    one, other = (client.with_key("investigator") for _ in range(2))
    first = one.ok("GET", path)
    assert first["cases"] == len(first["items"]) == alarm["cluster"]["observed"] == 20
    assert (first["added"], first["last_look"]) == (0, None)
    assert first["items"][0]["kept"] == {"ward": KEPT, "age": "0"}
    assert (first["items"][0]["region"], first["items"][0]["x"]) == ("r11", None)
    assert first["by_stratum"] == [{"value": "child", "cases": 15}, {"value": "adult", "cases": 5}]
    assert first["by_source"] == [{"value": "lab", "cases": 20}]

    changes = [case("c0", 9, retracted=True), case("c1", 9, age=40), case("late", 9)]
    cases.post([row | {"source": "lab"} for row in changes])
    cases.settled()
    second = one.all(path, limit=7)
    assert [line["id"] for line in second if line["new"]] == ["late"]
    assert {line["id"] for line in second} == {"late", *(f"c{n}" for n in range(1, 20))}
    saved = list(csv.DictReader(io.StringIO(one.get(f"/v1{path}?format=csv").text[1:])))
    assert [row["id"] for row in saved if row["new"].lower() == "true"] == ["late"]
    assert {row["ward"] for row in saved} == {f"'{KEPT}", ""}
    assert (one.ok("GET", path)["added"], other.ok("GET", path)["added"]) == (1, 0)

    looks = [entry for entry in client.all("/audit") if entry["key"] == one.key["id"]]
    assert [entry["action"] for entry in looks] == ["list_cases"] * 6


def test_marks_stay_until_the_investigator_clears_them(client, cases):
    cases.strike()
    [alarm] = cases.alarms()
    paths = f"/alarms/{alarm['id']}/cases", f"/outbreaks/{alarm['outbreak']}/cases"
    investigator = client.with_key("investigator")

    def post(*rows):
        cases.post([row | {"source": "lab"} for row in rows])
        cases.settled()

    def marked(path=paths[0], **query):
        found = investigator.ok("GET", path, **query)
        new = [line["id"] for line in found["items"] if line["new"]]
        return new, [departure["id"] for departure in found["departures"]], found["removed"]

    assert marked() == ([], [], 0)
    post(case("d1", 9), case("c0", 9, retracted=True))
    for path in paths:
        for extent in "cluster", "outbreak", "cluster":
            assert marked(path, extent=extent) == (["d1"], ["c0"], 1)
    post(case("d2", 9))
    saved = csv.DictReader(io.StringIO(investigator.get(f"/v1{paths[0]}?format=csv").text[1:]))
    assert [row["id"] for row in saved if row["new"].lower() == "true"] == ["d1", "d2"]

    post(case("d3", 9))  # which this key has not been shown
    investigator.ok("DELETE", f"{paths[1]}/marks")
    assert marked() == marked(extent="outbreak") == (["d3"], [], 0)


def test_kept_fields_and_notes_reach_no_reader_message_or_log(client, server, cases, receiver):
    hooks = [cases.subscribe(receiver, format=name) for name in ("standard", "slack", "teams")]
    cases.strike()
    [alarm] = cases.alarms()
    client.ok("POST", f"/alarms/{alarm['id']}/notes", {"text": NOTE})
    cases.post(case("one-more", 9, ward=KEPT))
    eventually(lambda: len(receiver.requests) == 4)
    refused = client.post(f"/v1{cases.path}/events", json=case("bad", 9, "nowhere", ward=KEPT))
    assert refused.status_code == 422

    reader, names = client.with_key("read"), {"stream": cases.name, "map": cases.name}
    answers = [
        reader.get(path.format(monitor="m", id=id_, **names), params=query)
        for path, methods in client.get("/openapi.json").json()["paths"].items()
        if "get" in methods
        for id_ in [alarm["outbreak" if "outbreaks" in path else "id"]]
        for query in ({}, {"format": "csv"}, {"format": "geojson"})
    ]
    assert sum(answer.is_success for answer in answers[::3]) > 30
    assert sum("text/csv" in answer.headers["content-type"] for answer in answers) >= 8
    everything = [answer.text for answer in answers] + [refused.text, server.log.read_text()]
    everything += [request.body.decode() for request in receiver.requests]
    everything += [str(client.all("/audit"))]
    everything += [str(client.all(f"/webhooks/{hook['id']}/deliveries")) for hook in hooks]
    assert [word for word in (KEPT, UNKEPT, NOTE) if word in "".join(everything)] == []
    assert client.ok("GET", f"/alarms/{alarm['id']}")["notes"][0]["text"] == NOTE


def kept_of(server, stream):
    ours = "WHERE stream_id = (SELECT id FROM streams WHERE name = :name) AND kept IS NOT NULL"
    query = f"SELECT kept FROM events {ours} UNION ALL SELECT kept FROM earlier_events {ours}"
    return [json.loads(kept) for (kept,) in sql(server, query, name=stream.name)]


def test_nothing_is_kept_unless_asked_and_what_is_no_longer_asked_is_erased(client, server):
    stream = client.stream(GRID, kind="events")
    config = {"kind": "events", "map": stream.name, "clock": "data"}
    stream.post(case("a", 0, ward=KEPT, age=3))
    assert kept_of(server, stream) == []
    client.ok("PUT", stream.path, config | {"keep": ["ward", "age"]})
    for age in 4, 5:
        stream.post(f"id,date,region,Ward,age\na,{day(0)},r11,{KEPT},{age}\n")
    assert kept_of(server, stream) == [{"ward": KEPT, "age": "5"}]
    client.ok("PUT", stream.path, config | {"keep": ["age"]})
    assert kept_of(server, stream) == [{"age": "5"}]


def test_fields_of_hospital_messages_are_kept(client, server):
    keep = ["PID-11.3", "PV1-19", "OBX:8661-1", "Condition.verificationStatus.coding.code"]
    stream = client.stream(ZIPS, kind="events", case_definition=FLU, keep=keep)
    sender = client.with_key("write", streams=[stream.name])
    assert sender.post("/v1/hl7", content=adt(visit="V7", complaint="cough")).is_success
    assert sender.post("/v1/fhir", content=bundle(condition())).is_success
    assert sorted(kept_of(server, stream), key=len) == [
        {keep[3]: "confirmed"},
        {"PID-11.3": "Town", "PV1-19": "V7", "OBX:8661-1": "cough"},
    ]
    client.ok("DELETE", stream.path)


def test_the_list_of_counts_is_of_cells(client):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.post(quiet(range(5)) + counts(5, r11=20))
    path = f"/alarms/{town.alarms()[0]['id']}/cases"
    assert [(c["region"], c["period"], c["count"]) for c in client.all(path)] == [
        ("r11", day(5), 20)
    ]
    town.post(counts(5, r11=26))
    town.settled()
    again = client.ok("GET", path)
    assert (again["cases"], again["added"], again["items"][0]["added"]) == (26, 6, 6)


@pytest.mark.slow
def test_headline_curve_and_line_list_agree_on_real_cases(embedded):
    with gzip.open(shared("data/tainan_dengue/events.csv.gz"), "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["report_date"] < "2015-08-04"]
    stream = embedded.client.stream()
    stream.post(
        [{name: row[name] for name in ("id", "lat", "lon")} | {"time": row["date"]} for row in rows]
    )
    for kind, threshold in ("knox_cusum", 3), ("surface", 2), ("multiscale", 4):
        stream.monitor({"detector": {"kind": kind}, "threshold": {"value": threshold}}, kind)
        alarms = stream.alarms(kind)
        assert alarms, kind
        for alarm in alarms:
            headline = alarm["overall"]["observed"]
            curve = stream.client.ok("GET", f"/alarms/{alarm['id']}/charts")["curve"]
            bars = zip(curve["observed"], curve["in_cluster"], strict=True)
            listed = stream.client.ok("GET", f"/alarms/{alarm['id']}/cases", extent="alarm")[
                "cases"
            ]
            assert (sum(n for n, within in bars if within), listed) == (headline, headline), kind
